"""Every controller's defaults on the textbook plants of ../shared/gauntlet, at their own step and at a fifth of it."""

import json
import pathlib
import subprocess
import sys
import tempfile

ROOT = pathlib.Path(__file__).resolve().parents[2]
GAUNTLET = ROOT.parent / "shared" / "gauntlet"


def run(divisor: int) -> None:
    print(f"Steps divided by {divisor}" if divisor > 1 else "The plants' own steps", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for path in (GAUNTLET / "plants").glob("*.json"):
            plant = json.loads(path.read_text())
            plant["time"]["step"] /= divisor
            (pathlib.Path(folder) / path.name).write_text(json.dumps(plant))
        command = [sys.executable, "-B", str(GAUNTLET / "run"), str(ROOT / "build" / "looplab"), folder, *sys.argv[1:]]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    # A refusal gives its reason to the user, and the table counts it.
    print("\n".join(line for line in lines if not line.startswith("refused")), end="\n\n")


if (GAUNTLET / "run").exists():
    run(1)
    run(5)
else:
    print("skipped: ../shared/gauntlet is absent")
