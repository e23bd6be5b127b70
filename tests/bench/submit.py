"""From submission to result over HTTP, for the four-tank PID example (12,000 steps), against SciPy's solve_ivp
stepping the same loop at its default, looser tolerances. The two must agree on the levels."""

import json
import math
import statistics
import subprocess
import tempfile
import time
import urllib.request

from scipy.integrate import solve_ivp


def fetch(url, body=None):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, body) as answer:
        return json.load(answer)


def clip(value, low, high):
    return min(max(value, low), high)


def scipy_levels(definition, model):
    p = {name: entry["value"] for name, entry in model["parameters"].items()} | definition["plant"]["parameters"]
    step, loops = definition["time"]["step"], definition["controller"]["loops"]
    areas = [p[f"S{i}"] for i in (1, 2, 3, 4)]
    outlets = [p[f"a{i}"] * math.sqrt(2 * p["g"]) for i in (1, 2, 3, 4)]
    share_a, share_b = p["gamma_a"], p["gamma_b"]

    def rates(_, h, qa, qb):
        o1, o2, o3, o4 = (outlet * math.sqrt(max(level, 0)) for outlet, level in zip(outlets, h))
        flows = (o3 - o1 + share_a * qa, o4 - o2 + share_b * qb, (1 - share_b) * qb - o3, (1 - share_a) * qa - o4)
        return [flow / area for flow, area in zip(flows, areas)]

    pumps = [model["inputs"][loop["input"]] for loop in loops]
    integrals = [pump["initial"] for pump in pumps]
    levels = [[state["initial"] for state in model["states"].values()]]
    for sample in range(round(definition["time"]["duration"] / step)):
        t, applied = sample * step, []
        for i, (loop, pump) in enumerate(zip(loops, pumps)):
            setpoint = [value for start, value in definition["setpoints"][loop["output"]]["steps"] if start <= t][-1]
            error = setpoint - levels[-1][i]
            command = integrals[i] + loop["kp"] * error
            applied.append(clip(command, pump["min"], pump["max"]))
            gain = loop["kp"] * error * step / loop["ti"]
            windup = (command - applied[i]) * 2 * step / loop["ti"]
            integrals[i] += gain - clip(windup, min(0, gain), max(0, gain))
        levels.append(solve_ivp(rates, (t, t + step), levels[-1], args=applied).y[:, -1])
    return levels


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def compare(url):
    definition = fetch(f"{url}/v1/examples/four-tanks-pid")
    body = json.dumps(definition).encode()
    runs = [timed(lambda: fetch(f"{url}/v1/experiments?wait=60", body)) for _ in range(15)]
    assert all(experiment["status"] == "succeeded" for _, experiment in runs)
    ours = statistics.median(seconds for seconds, _ in runs)
    download, series = timed(lambda: fetch(f"{url}/v1/experiments/{runs[0][1]['id']}/series"))

    model = fetch(f"{url}/v1/plants/four_tanks")
    theirs, levels = min((timed(lambda: scipy_levels(definition, model)) for _ in range(3)), key=lambda run: run[0])
    gap = max(abs(level[i] - series["series"][f"h{i + 1}"][k]) for k, level in enumerate(levels) for i in range(4))
    assert gap < 1e-4, f"the levels differ by {gap} m"

    print(f"looplab, submission to result (median of 15)  {1000 * ours:8.1f} ms")
    print(f"  then every series, parsed by Python         {1000 * download:8.1f} ms")
    print(f"SciPy solve_ivp (best of 3)                   {1000 * theirs:8.1f} ms")
    print(f"ratio 1/{theirs / ours:.0f} (target: under 1/20); the levels agree within {gap:.1e} m")


with tempfile.TemporaryDirectory() as folder:
    command = ["build/looplab", "serve", "--port", "0", "--data", folder, "--log", "errors"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            compare(server.stdout.readline().split()[-1])
        finally:
            server.terminate()
