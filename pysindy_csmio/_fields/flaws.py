"""Values of a field that are wild or lost."""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import comb

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from .._common import MEDIAN_SQUARE
from .axes import is_short

# A spike stands out by this many times the noise and the scatter around it.
PROMINENCE = 5.0
# The neighbours along an axis through which a cubic is laid, to predict a value.
N_NEIGHBOURS = 7
MAX_CODES = 3
# Differences of two orders show noise alone if their variances agree to within this ratio.
WHITE_RATIO = 1.2
MAX_DIFFERENCE = 10
MIN_DIFFERENCES = 40
N_LINE_VALUES = 100_000
N_BRIDGING_STEPS = 40
# Neighbours along a short axis are far apart, so they say little of a gap.
SHORT_WEIGHT = 1e-3


def _beyond_median(line: Callable, at: np.ndarray, n: int, noise: float) -> np.ndarray:
    """This holds beside another spike, but not on a slope."""
    around = line(n - 1 - np.abs(n - 1 - np.abs(at + np.arange(-2, 3)[:, None])))
    heights = np.abs(around - np.median(around, axis=0))
    return np.asarray(heights[2] > PROMINENCE * np.maximum(noise, 2 * np.median(heights, axis=0)))


def _beyond_cubic(line: Callable, at: np.ndarray, n: int, noise: float) -> np.ndarray:
    """Far from the cubic through its neighbours, for how well those keep to it."""
    if n < (width := N_NEIGHBOURS + 1):
        return np.zeros(len(at), dtype=bool)
    first, powers = np.clip(at - width // 2, 0, n - width), np.vander(np.arange(width), 4)
    leaving = np.eye(width) - powers @ np.linalg.pinv(powers)
    left = leaving @ line(first + np.arange(width)[:, None])
    own = left[at - first, np.arange(len(at))] ** 2 / leaving.diagonal()[at - first]
    scatter = (np.square(left).sum(axis=0) - own) / (width - 5)
    return np.asarray(own > PROMINENCE**2 * np.maximum(noise**2, 4 * scatter))


def lone_spikes(values: np.ndarray, noise: float) -> np.ndarray:
    """Values that lie far beyond their neighbours, along every long axis, or all if none is."""
    axes = [a for a, n in enumerate(values.shape) if not is_short(n)] or range(values.ndim)
    box = [3 if a in axes else 1 for a in range(values.ndim)]
    at = np.nonzero(np.abs(values - ndimage.uniform_filter(values, box)) > PROMINENCE / 2 * noise)
    for a in axes:
        line, n = partial(_along_axis, values, at, a), values.shape[a]
        is_wild = _beyond_median(line, at[a], n, noise) | _beyond_cubic(line, at[a], n, noise)
        at = tuple(places[is_wild] for places in at)
    found = np.zeros(values.shape, dtype=bool)
    found[at] = True
    return found


def _along_axis(values: np.ndarray, at: tuple, axis: int, places: np.ndarray) -> np.ndarray:
    return np.asarray(values[(*at[:axis], places, *at[axis + 1 :])])


def without_codes(values: np.ndarray, distance: float) -> np.ndarray:
    """With NaN for a value such as 65535 that lies `distance` times as far out as any other."""
    sample = np.unique(values.flat[:: values.size // 10_000 + 1])
    if not len(sample := sample[~np.isnan(sample)]):
        return values
    distances, limit = np.abs(values - np.median(sample)), np.inf
    farthest = np.fmax.reduce(distances, axis=None)
    for _ in range(MAX_CODES):
        following = distances.max(where=distances < farthest, initial=0)
        if 0 < following < farthest / distance:
            limit = following
        farthest = following
    return values if limit == np.inf else np.where(distances > limit, np.nan, values)


def variance_between_gaps(measured: np.ndarray) -> float:
    """Of the noise, from differences of the values that were seen, or 0 if they do not show it.

    They do once higher ones give no less. If the best must stride over regular gaps, they are
    taken anyway: nothing else shows the noise then, and signal only adds to them.
    """
    found = []
    for a, stride in product(range(measured.ndim), (1, 2, 3)):
        lines, last = np.moveaxis(measured, a, -1), np.inf
        lines = lines[:: lines.size // N_LINE_VALUES + 1]
        for order in range(2, MAX_DIFFERENCE + 1, 2):
            lines = (
                lines[..., 2 * stride :]
                - 2 * lines[..., stride:-stride]
                + lines[..., : -2 * stride]
            )
            if len(seen := lines[~np.isnan(lines)]) < MIN_DIFFERENCES:
                break
            variance = np.median(seen**2) / MEDIAN_SQUARE / comb(2 * order, order)
            is_white = last < WHITE_RATIO * variance
            found.append((variance, is_white or stride > 1))
            if is_white:
                break
            last = variance
    lowest = min(found, default=(0.0,))[0]
    shown = [variance for variance, is_shown in found if is_shown]
    return float(
        min((variance for variance in shown if variance < WHITE_RATIO * lowest), default=0)
    )


def bridged(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The nearest values, then the least third differences."""

    def roughness(field: np.ndarray) -> np.ndarray:
        total = 0.0
        for a, n in enumerate(field.shape):
            weight = SHORT_WEIGHT if is_short(n) else 1.0
            ends = [(3 * (a == b),) * 2 for b in range(field.ndim)]
            total = total - weight * np.diff(np.pad(np.diff(field, 3, a), ends), 3, a)[missing]
        return np.asarray(total)

    def of_change(change: np.ndarray) -> np.ndarray:
        work[missing] = change
        return roughness(work)

    values = values[tuple(ndimage.distance_transform_edt(missing, None, False, True))]
    least, most = values.min(), values.max()
    pull, work = roughness(values), np.zeros(values.shape)
    system = LinearOperator((len(pull),) * 2, of_change, dtype=float)
    values[missing] -= cg(system, pull, rtol=1e-8, maxiter=N_BRIDGING_STEPS)[0]
    return values.clip(least, most, out=values)
