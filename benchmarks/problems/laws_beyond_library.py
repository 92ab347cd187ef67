"""Laws that a polynomial library of degree 3 does not hold. A fit of any of them should warn.

Alternate laws form the two halves, as in `everyday`.
"""

from collections.abc import Callable

import numpy as np
from numpy import cos, exp, sin, sqrt, tanh

from .everyday_systems import Runs, solve

DEGREE = 3
# name: kind, right side, starts, duration, samples in a run, and how many states are recorded.
LAWS: dict[str, tuple[str, Callable, list, float, int, int]] = {
    "Michaelis-Menten": ("rational", lambda t, x: [-1.5 * x / (0.8 + x)], [(5,)], 7, 150, 1),
    "Hill switch": ("rational", lambda t, x: [2 * x**2 / (1 + x**2) - 0.7 * x], [(0.5,), (5,)], 14, 150, 1),
    "Holling prey": ("rational", lambda t, x, y: [x * (1 - x / 4) - x * y / (1 + x), 0.8 * x * y / (1 + x) - 0.4 * y], [(3, 0.5)], 50, 400, 2),
    "Monod growth": ("rational", lambda t, x, y: [0.9 * x * y / (1 + y) - 0.1 * x, -1.5 * x * y / (1 + y)], [(0.1, 8), (0.5, 4)], 10, 200, 2),
    "toggle switch": ("rational", lambda t, x, y: [3 / (1 + y**2) - x, 3 / (1 + x**2) - y], [(0.2, 0), (3.5, 4)], 12, 200, 2),
    "repressilator": ("rational", lambda t, x, y, z: [8 / (1 + z**3) - x, 8 / (1 + x**3) - y, 8 / (1 + y**3) - z], [(1, 2, 4)], 20, 300, 3),
    "pendulum": ("trigonometric", lambda t, x, y: [y, -4 * sin(x) - 0.2 * y], [(2.6, 0)], 15, 300, 2),
    "phase slip": ("trigonometric", lambda t, x: [1.2 - sin(x)], [(0,)], 14, 200, 1),
    "rotating hoop": ("trigonometric", lambda t, x, y: [y, sin(x) * (2 * cos(x) - 1) - 0.15 * y], [(2.5, 0)], 25, 300, 2),
    "two phases": ("trigonometric", lambda t, x, y: [0.3 + sin(y - x), -0.2 + 0.6 * sin(x - y)], [(0, 2.9), (2, -0.5)], 8, 150, 2),
    "Gompertz": ("other function", lambda t, x: [0.6 * x * np.log(20 / x)], [(0.3,)], 10, 150, 1),
    "draining tank": ("other function", lambda t, x: [-0.4 * sqrt(x)], [(4,)], 9, 120, 1),
    "neurons": ("other function", lambda t, x, y: [-x + tanh(2.5 * x - 2 * y), -y + tanh(2 * x + 0.5 * y)], [(1.5, -1)], 20, 300, 2),
    "Toda spring": ("other function", lambda t, x, y: [y, exp(-x) - 1 - 0.1 * y], [(3, 0)], 25, 300, 2),
    "quintic spring": ("degree too high", lambda t, x, y: [y, -x - 0.5 * x**5 - 0.1 * y], [(1.5, 0)], 20, 300, 2),
    "radiative cooling": ("degree too high", lambda t, x: [0.5 - 0.5 * x**4], [(2.2,), (0.1,)], 3, 150, 1),
    "subcritical Hopf": ("degree too high", lambda t, x: [-0.2 * x + x**3 - 0.5 * x**5], [(0.5,), (1.9,)], 10, 200, 1),
    "quartic damping": ("degree too high", lambda t, x, y: [y, -x + y * (1 - x**4)], [(0.3, 0)], 22, 400, 2),
    "Lorenz without z": ("hidden state", lambda t, x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], [(-8, 8, 27)], 5, 500, 2),
    "prey alone": ("hidden state", lambda t, x, y: [x - 0.5 * x * y, 0.3 * x * y - 0.8 * y], [(5, 1)], 20, 250, 1),
    "one of two springs": ("hidden state", lambda t, x, y, z, w: [y, -3 * x + z - 0.1 * y, w, x - 2 * z], [(1, 0, -0.2, 0)], 25, 400, 2),
    "epidemic without the exposed": ("hidden state", lambda t, x, y, z: [-0.9 * x * y, 0.3 * z - 0.2 * y, 0.9 * x * y - 0.3 * z], [(0.95, 0.05, 0), (0.8, 0, 0.2)], 40, 200, 2),
    "shaken spring": ("unrecorded input", lambda t, x, y: [y, -2 * x - 0.3 * y + 0.5 * sin(0.6 * t)], [(1.5, 0)], 30, 400, 2),
    "daily heating": ("unrecorded input", lambda t, x: [-0.5 * x + 1 + 0.4 * sin(1.5 * t)], [(6,)], 16, 200, 1),
    "seasonal prey": ("unrecorded input", lambda t, x, y: [x * (1 + 0.15 * sin(2 * t)) - 0.5 * x * y, 0.3 * x * y - 0.8 * y], [(5, 1)], 22, 300, 2),
    "drifting growth": ("unrecorded input", lambda t, x: [(0.9 - 0.06 * t) * x - 0.1 * x**2], [(0.3,), (8,)], 12, 150, 1),
}  # fmt: skip
OUTSIDE = list(LAWS)
DEVELOPMENT_OUTSIDE, REPORTED_OUTSIDE = OUTSIDE[::2], OUTSIDE[1::2]


def outside(name: str) -> Runs:
    """No coefficients are true, so `coef` is empty."""
    _, rhs, starts, end, n, n_recorded = LAWS[name]
    t = np.linspace(0, end, n)
    runs = [solve(lambda t, x: rhs(t, *x), start, t)[:, :n_recorded] for start in starts]
    return Runs(name, t, runs, None, DEGREE, np.empty((n_recorded, 0)))
