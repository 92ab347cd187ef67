"""Matrices that act along one axis of a grid."""

from collections.abc import Sequence
from functools import reduce
from math import factorial

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solve
from scipy.ndimage import gaussian_filter1d

SPLINE_DEGREE = 5
# Points on each side in a stencil, for derivatives of low order.
REACH = 4
# The most points of a short axis. It would have too few smooth test functions.
MOST_SHORT = 15
# Of the projection on a working grid. It takes under 0.1% from what the test functions see.
STIFFNESS = 1e-3


def along(matrices: Sequence[np.ndarray | None], values: np.ndarray) -> np.ndarray:
    """A matrix, or None, for each axis."""
    for axis, matrix in enumerate(matrices):
        if matrix is None:
            continue
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        flat = values.reshape(np.prod(before, dtype=int), values.shape[axis], -1)
        product = matrix @ flat if after else flat[..., 0] @ matrix.T
        values = product.reshape(*before, -1, *after)
    return values


def outer(factors: list[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, factors)


def stencils(x: np.ndarray, at: np.ndarray, order: int = 0, reach: int = REACH) -> np.ndarray:
    """From values at `x` to a derivative at the points `at`, by local polynomials."""
    width = min(2 * (reach + order // 3) + 1, len(x))
    nearest = np.interp(at, x, np.arange(len(x))).round().astype(int)
    near = np.clip(nearest - width // 2, 0, len(x) - width)[:, None] + np.arange(width)
    spans = np.ptp(x[near], axis=1, keepdims=True)
    powers = ((x[near] - at[:, None]) / spans)[:, None] ** np.arange(width)[:, None]
    weights = np.linalg.solve(powers, np.eye(width)[order]) * factorial(order) / spans**order
    matrix = np.zeros((len(at), len(x)))
    np.put_along_axis(matrix, near, weights, axis=1)
    return matrix


def is_short(n_points: int) -> bool:
    """Whether an axis has too few points to be smoothed, or to carry smooth test functions."""
    return n_points <= MOST_SHORT


def is_smooth(x: np.ndarray) -> bool:
    """Whether the steps are even or change slowly. On others, stencils would amplify noise."""
    steps = np.diff(x)
    return bool((np.abs(np.diff(steps, 2)) < 0.05 * steps[1:-1]).all())


def working_points(x: np.ndarray, count: int) -> np.ndarray:
    """Smoothly spaced, and dense where `x` is."""
    steps = np.diff(x) if is_smooth(x) else gaussian_filter1d(np.diff(x), len(x) / 16)
    even = np.append(0, np.cumsum(steps)) / steps.sum() * (x[-1] - x[0]) + x[0]
    return stencils(np.arange(len(x), dtype=float), np.linspace(0, len(x) - 1, count)) @ even


def projection(interpolation: np.ndarray) -> np.ndarray:
    """The least-squares inverse. A slight penalty on roughness bridges gaps."""
    rough = np.diff(np.eye(interpolation.shape[1]), SPLINE_DEGREE + 1, axis=0)
    return solve(interpolation.T @ interpolation + STIFFNESS * rough.T @ rough, interpolation.T)


def shares(x: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How much of each value at `x` falls to each of the `points`."""
    return BSpline.design_matrix(x.clip(*points[[0, -1]]), np.pad(points, 1, "edge"), 1).toarray().T


def noise_factors(reduction: np.ndarray) -> np.ndarray:
    """The variance that a projection leaves of unit noise, in the band of the test functions."""
    kept, plain = (gaussian_filter1d(own, 1.2, 0) for own in (reduction, np.eye(len(reduction))))
    return np.square(kept).sum(axis=1) / np.square(plain).sum(axis=1)
