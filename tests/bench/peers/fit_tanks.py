"""The plain cascaded tanks, fitted by SciPy's least_squares over solve_ivp. Prints the result as JSON.

The pump's voltage jumps at each sample, so each interval is integrated on its own, in one step if that will do.
"""

import json
import sys
import time
from math import sqrt

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

STEP = 4.0
pump, level = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=(0, 2), unpack=True)


def rates(_, x, u, k1, k3, k4):
    between = k1 * sqrt(max(x[0], 0))
    return k4 * u - between, between - k3 * sqrt(max(x[1], 0))


def residuals(unknowns):
    gains, x = unknowns[:3].tolist(), unknowns[3:]
    levels = [x[1]]
    for u in pump[:-1].tolist():
        x = solve_ivp(rates, (0, STEP), x, args=(u, *gains), first_step=STEP, rtol=1e-6).y[:, -1]
        levels.append(x[1])
    return levels - level


start = time.perf_counter()
fit = least_squares(residuals, [0.05, 0.05, 0.05, 5, 5], bounds=(0, np.inf), x_scale="jac")
print(json.dumps({"seconds": time.perf_counter() - start, "rmse": sqrt(np.mean(fit.fun**2))}))
