"""The model language: Akzo Nobel beside SciPy's Radau, and the cost of a range at two sizes.

A time of looplab is the CPU time of one more run in a sweep, so it has the reading of the definition in it, and
not the start of the program.
"""

import json
import resource
import subprocess
import tempfile
import time
from typing import Any

from scipy.integrate import solve_ivp

Json = dict[str, Any]

PUBLISHED_Y1 = 0.1150794920661702
START = [0.444, 0.00123, 0, 0.007, 0]


def run(definition: Json) -> tuple[float, Json]:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(definition, file)
        file.flush()
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        text = subprocess.run(["build/looplab", "run", file.name], capture_output=True, check=True).stdout
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, json.loads(text)


def seconds(definition: Json, repeats: int) -> float:
    def sweep(count: int) -> float:
        study = {"type": "sweep", "vary": {"/seed": list(range(1, count + 1))}}
        return min(run({**definition, "study": study})[0] for _ in range(3))

    return (sweep(1 + repeats) - sweep(1)) / repeats


def akzo_nobel(equation: str) -> Json:
    terms = {
        "r1": "18.7*y1^4*sqrt(y2)",
        "r2": "0.58*y3*y4",
        "r3": "0.58/34.4*y1*y5",
        "r4": "0.09*y1*y4^2",
        "r5": "0.42*y6^2*sqrt(y2)",
    }
    states = {
        "y1": "-2*r1 + r2 - r3 - r4",
        "y2": "-0.5*r1 - r4 - 0.5*r5 + 3.3*(0.9/737 - y2)",
        "y3": "r1 - r2 + r3",
        "y4": "-r2 + r3 - 2*r4",
        "y5": "r2 - r3 + r5",
    }
    model = {"terms": terms, "states": states, "algebraic": {"y6": equation}}
    return {"plant": {"model": model, "initial": dict(zip(states, START))}, "time": {"duration": 180, "step": 1}}


def rates(_: float, y: list[float]) -> list[float]:
    """With y6 substituted, since SciPy takes no algebraic equation."""
    y1, y2, y3, y4, y5 = y
    root = max(y2, 0) ** 0.5
    r1, r2, r3, r4 = 18.7 * y1**4 * root, 0.58 * y3 * y4, 0.58 / 34.4 * y1 * y5, 0.09 * y1 * y4**2
    r5 = 0.42 * (115.83 * y1 * y4) ** 2 * root
    inflow = 3.3 * (0.9 / 737 - y2)
    return [-2 * r1 + r2 - r3 - r4, inflow - r1 / 2 - r4 - r5 / 2, r1 - r2 + r3, r3 - r2 - 2 * r4, r2 - r3 + r5]


def cascade(count: int, duration: float) -> Json:
    model = {
        "parameters": {"n": count},
        "inputs": {"feed": 1},
        "states": {"c[1]": "feed - c[1]", "c[i=2..n]": {"initial": 0.5, "rate": "c[i-1] - c[i]"}},
        "outputs": {"held": "sum(i=1..n, c[i])"},
    }
    return {"plant": {"model": model}, "time": {"duration": duration, "step": duration}}


began = time.process_time()
peer = solve_ivp(rates, (0, 180), START, "Radau", range(181), rtol=1e-9, atol=1e-15)
peer_seconds = time.process_time() - began
print(f"Akzo Nobel, Radau: {1000 * peer_seconds:.1f} ms, error {abs(peer.y[0, -1] / PUBLISHED_Y1 - 1):.0e}")
for label, equation in [("as published", "y6 = 115.83*y1*y4"), ("by iteration", "sinh(y6) = sinh(115.83*y1*y4)")]:
    error = abs(run(akzo_nobel(equation))[1]["series"]["y1"][-1] / PUBLISHED_Y1 - 1)
    assert error < 1e-6, error
    own = seconds(akzo_nobel(equation), 100)
    print(f"Akzo Nobel, {label}: {1000 * own:.2f} ms, error {error:.0e}, {peer_seconds / own:.0f} times as fast")

# The feed reaches the end of neither cascade, so both take the same steps.
for label, duration in [("reading", 1e-6), ("reading and simulating", 60)]:
    small, large = seconds(cascade(100, duration), 40), seconds(cascade(1000, duration), 4)
    print(f"Tanks, {label}: {1000 * small:.1f} ms for 100, {1000 * large:.1f} ms for 1,000, {large / small:.1f} times")
