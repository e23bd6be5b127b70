"""Fits second-order or first-order channels with dead time to a log, by SciPy's least_squares.

Reads {"t", "inputs", "y", "lags"} as JSON, where "lags" is the number of lags of each input's channel. The response is
a sum of closed-form step responses. It starts from several guesses, and prints the best fit and the time it took.
"""

import itertools
import json
import sys
import time

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Vector = NDArray[np.float64]

log = json.load(sys.stdin)
t, y = np.array(log["t"]), np.array(log["y"])
changes = [np.diff(u, prepend=u[0]) for u in log["inputs"]]
channels = [(change, count) for change, count in zip(changes, log["lags"]) if count]


def step_response(age: Vector, lags: Vector) -> Vector:
    if len(lags) == 1:
        return 1 - np.exp(-age / lags[0])
    slow, fast = max(lags) * (1 + 1e-7), min(lags)
    return 1 - (slow * np.exp(-age / slow) - fast * np.exp(-age / fast)) / (slow - fast)


def residuals(values: Vector) -> Vector:
    """The values are the offset, and then the gain, the delay and the lags of each channel."""
    output, at = np.full_like(t, values[0]), 1
    for change, count in channels:
        rows = np.nonzero(change)[0]
        age = np.maximum(t[:, None] - t[rows] - values[at + 1], 0)
        output += values[at] * step_response(age, values[at + 2:at + 2 + count]) @ change[rows]
        at += 2 + count
    return output - y


started = time.process_time()
lower = [-np.inf, *(bound for _, count in channels for bound in [-np.inf, 0, *[0.01] * count])]
fits = []
for lag, delay in itertools.product([50, 200], [2, 20]):
    guess = [y[0], *(value for _, count in channels for value in [0.3, delay, lag, lag / 5][: 2 + count])]
    fits.append(least_squares(residuals, guess, bounds=(lower, np.inf), x_scale="jac"))
best = min(fits, key=lambda fit: fit.cost)
percent = 100 * (1 - np.linalg.norm(best.fun) / np.linalg.norm(y - y.mean()))
print(json.dumps({"percent": percent, "values": list(best.x[1:]), "seconds": time.process_time() - started}))
