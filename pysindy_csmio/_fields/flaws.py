"""Values of a field that are wild or lost."""

from itertools import product
from math import comb

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from .._common import MEDIAN_SQUARE

# A spike stands out by this many times the noise and the scatter around it.
PROMINENCE = 5.0
# A code lies this many times as far out as any true value, and takes under this share of a field.
CODE_DISTANCE = 10.0
MAX_CODED = 0.3
MAX_CODES = 3
# Differences of two orders show noise alone if their variances agree to within this ratio.
WHITE_RATIO = 1.2
MAX_DIFFERENCE = 10
MIN_DIFFERENCES = 200
N_LINE_VALUES = 100_000
N_BRIDGING_STEPS = 40


def lone_spikes(values: np.ndarray, noise: float) -> np.ndarray:
    """Values that lie far beyond both of their neighbours, along every axis."""
    at = np.nonzero(np.abs(values - ndimage.uniform_filter(values, 3)) > PROMINENCE / 2 * noise)
    for a, n in enumerate(values.shape):
        places = n - 1 - np.abs(n - 1 - np.abs(at[a] + np.arange(-2, 3)[:, None]))
        around = values[(*at[:a], places, *at[a + 1 :])]
        heights = np.abs(around - np.median(around, axis=0))
        is_wild = heights[2] > PROMINENCE * np.maximum(noise, 2 * np.median(heights, axis=0))
        at = tuple(own[is_wild] for own in at)
    found = np.zeros(values.shape, dtype=bool)
    found[at] = True
    return found


def without_codes(values: np.ndarray) -> np.ndarray:
    """With NaN for a value such as 65535 that is far from all others, even if it fills a frame."""
    sample = values.flat[:: values.size // 10_000 + 1]
    centre = np.median(sample[~np.isnan(sample)]) if not np.isnan(sample).all() else 0.0
    for _ in range(MAX_CODES):
        distances = np.abs(values - centre)
        farthest = np.fmax.reduce(distances, axis=None)
        is_far = distances > farthest / CODE_DISTANCE
        is_apart = distances.min(where=is_far, initial=np.inf) > farthest / 2
        others = distances.max(where=distances <= farthest / CODE_DISTANCE, initial=0)
        if not (is_apart and others > 0 and is_far.mean() < MAX_CODED):
            break
        values = np.where(is_far, np.nan, values)
    return values


def variance_between_gaps(measured: np.ndarray) -> float:
    """Of the noise, once higher differences of the values that were seen give no less. Else 0."""
    found, lowest = [], np.inf
    for a, stride in product(range(measured.ndim), (1, 2, 3)):
        lines = np.moveaxis(measured, a, -1)[..., ::stride]
        differences, last = lines[:: lines.size // N_LINE_VALUES + 1], np.inf
        for order in range(2, MAX_DIFFERENCE + 1, 2):
            differences = np.diff(differences, 2)
            if len(seen := differences[~np.isnan(differences)]) < MIN_DIFFERENCES:
                break
            variance = np.median(seen**2) / MEDIAN_SQUARE / comb(2 * order, order)
            lowest = min(lowest, variance)
            if last < WHITE_RATIO * variance:
                found.append(variance)
                break
            last = variance
    return float(min((level for level in found if level < WHITE_RATIO * lowest), default=0.0))


def bridged(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The nearest values, then the least third differences."""

    def roughness(field: np.ndarray) -> np.ndarray:
        total = 0.0
        for a in range(field.ndim):
            ends = [(3 * (a == b),) * 2 for b in range(field.ndim)]
            total = total - np.diff(np.pad(np.diff(field, 3, a), ends), 3, a)[missing]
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
