"""What one field shows before any law is tried: its spectrum, its noise, spikes and gaps."""

from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from .._common import MEDIAN_SQUARE

# The least noise, in spreads, and that by which the band of a clean field is found.
LEAST_NOISE = 1e-4
FAINT = 0.01
# A spike stands out by this many times the noise and the scatter around it.
PROMINENCE = 5.0
N_BRIDGING_STEPS = 40
N_FILLING_ROUNDS = 5
# Differences of two orders show noise alone if their variances agree to within this ratio.
WHITE_RATIO = 1.2
MAX_DIFFERENCE = 10
MIN_DIFFERENCES = 200
N_LINE_VALUES = 100_000
# A code lies this many times as far out as any true value, and takes under this share of a field.
CODE_DISTANCE = 10.0
MAX_CODED = 0.3
MAX_CODES = 3


def cosines(values: np.ndarray) -> np.ndarray:
    return fft.dctn(values, norm="ortho")


def filtered(coefficients: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return fft.idctn(coefficients * gains, norm="ortho", overwrite_x=True)


def fine_variance(coefficients: np.ndarray) -> float:
    """Of white noise, from the cosines that are fine along every axis."""
    corner = coefficients[tuple(slice(n // 2, None) for n in coefficients.shape)]
    return float(np.median(corner**2) / MEDIAN_SQUARE)


def _window(values: np.ndarray) -> int:
    """The side of a box of 25 values or more."""
    return 5 if values.ndim == 2 else 3


def _power(coefficients: np.ndarray) -> np.ndarray:
    squares = np.square(coefficients)
    squares.flat[0] = 0  # An offset says nothing of its neighbours.
    return ndimage.uniform_filter(squares, _window(squares), output=squares)


def wiener_gains(coefficients: np.ndarray, variance: float) -> np.ndarray:
    power = np.maximum(_power(coefficients), variance)
    gains = (1 - 1.5 * variance / power) * (power > 2.5 * variance)
    gains.flat[0] = 1
    return gains


def bands(coefficients: np.ndarray, variance: float) -> np.ndarray:
    """For each axis, how many cosines hold most of the loud ones, and most of their power."""
    power = _power(coefficients)
    is_loud, found = power > 4 * variance, np.zeros((2, power.ndim), dtype=int)
    for a in range(power.ndim):
        others = tuple(b for b in range(power.ndim) if b != a)
        for row, own in zip(
            found, (is_loud.sum(others), power.sum(others, where=is_loud)), strict=True
        ):
            row[a] = np.searchsorted(own.cumsum(), 0.9 * own.sum())
    return found + [[4], [1]]


def _spikes(values: np.ndarray, noise: float) -> np.ndarray:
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


def _variance_between_gaps(measured: np.ndarray) -> float:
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


def _bridged(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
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


class Filled(NamedTuple):
    """A field without gaps, whose noise has the mean `variance` outside its `holes`.

    `bands` are those of its signal. `level` is the deviation of one measurement.
    """

    values: np.ndarray
    spread: float
    variance: float
    level: float
    bands: np.ndarray
    holes: np.ndarray


def filled(measured: np.ndarray, least: float) -> Filled:
    """A gap takes the denoised value, and the values that were seen weigh the more for it."""
    missing, size = np.isnan(measured), float(np.nanmax(np.abs(measured))) or 1.0
    values = _bridged(measured, missing) if missing.any() else measured
    variance = fine_variance(coefficients := cosines(values))
    typical = np.median(np.abs(np.diff(values.ravel()[:: values.size // 1000 + 1])))
    for noise in (np.sqrt(variance), min(np.sqrt(variance), typical)):  # Spikes raise the first.
        if (spikes := _spikes(values, max(noise, FAINT * typical, 1e-9 * size))).any():
            break
    holes, seen = np.zeros_like(missing), 1.0
    if spikes.any():
        values = _bridged(measured, missing := missing | spikes)
        variance = fine_variance(coefficients := cosines(values))
    spread = max(float(values.std(where=~missing)), 1e-9 * size)
    least = max(least, (LEAST_NOISE * spread) ** 2)
    if missing.any():
        holes = ndimage.grey_opening(missing, _window(missing))
        seen = 1 - missing[~holes].mean()
        # Bridges hide the finest noise, and all of it if the gaps are regular.
        known = _variance_between_gaps(np.where(missing, np.nan, measured)) / seen
        for _ in range(N_FILLING_ROUNDS):
            values = filtered(coefficients, wiener_gains(coefficients, max(variance, least, known)))
            values += np.where(missing, 0, measured - values) / seen
            variance = fine_variance(coefficients := cosines(values))
        variance = max(variance / (1 - holes.mean()), known)
    band = bands(coefficients, max(variance, least, (FAINT * spread) ** 2))
    level = float(np.sqrt(variance * seen))
    return Filled(values, spread, max(variance, least), level, band, holes)
