"""What one field shows before any law is tried: its spectrum and its noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._common import MEDIAN_SQUARE
from .axes import is_short
from .flaws import bridged, lone_spikes, variance_between_gaps

# The least noise, in spreads, and that by which the band of a clean field is found.
LEAST_NOISE = 1e-4
FAINT = 0.01
N_FILLING_ROUNDS = 5
N_SPIKE_ROUNDS = 4


def cosines(values: np.ndarray) -> np.ndarray:
    return fft.dctn(values, norm="ortho")


def filtered(coefficients: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return fft.idctn(coefficients * gains, norm="ortho", overwrite_x=True)


def fine_variance(coefficients: np.ndarray) -> float:
    """Of white noise, from the cosines that are fine along every long axis, or all if none is."""
    has_long = not all(map(is_short, coefficients.shape))
    firsts = (1 if has_long and is_short(n) else n // 2 for n in coefficients.shape)
    corner = coefficients[tuple(slice(first, None) for first in firsts)]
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


def _without_spikes(measured: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What is missing or wild, the bridged values, and their cosines.

    Spikes raise the noise that they are judged by, so large ones may hide small ones.
    """
    missing = np.isnan(measured)
    values = bridged(measured, missing) if missing.any() else measured
    typical = np.median(np.abs(np.diff(values.ravel()[:: values.size // 1000 + 1])))
    coefficients, faintest = cosines(values), max(FAINT * typical, 1e-9 * size)
    for _ in range(N_SPIKE_ROUNDS):
        noise = max(np.sqrt(fine_variance(coefficients)), faintest)
        spikes = lone_spikes(values, noise) & ~missing
        is_second_look = typical < noise and not spikes.any()
        if is_second_look:
            spikes = lone_spikes(values, max(typical, faintest)) & ~missing
        if not spikes.any():
            break
        mended = bridged(measured, missing | spikes)
        left = np.sqrt(fine_variance(mended_cosines := cosines(mended)))
        if is_second_look and left > noise / 2:  # Lone counts in the dark, say.
            break
        missing, values, coefficients = missing | spikes, mended, mended_cosines
        if left > 0.9 * noise:
            break
    return missing, values, coefficients


def filled(measured: np.ndarray, least: float) -> Filled:
    """A gap takes the denoised value, and the values that were seen weigh the more for it."""
    size = float(np.nanmax(np.abs(measured))) or 1.0
    missing, values, coefficients = _without_spikes(measured, size)
    variance, holes, seen = fine_variance(coefficients), np.zeros_like(missing), 1.0
    spread = max(float(values.std(where=~missing)), 1e-9 * size)
    least = max(least, (LEAST_NOISE * spread) ** 2)
    if missing.any():
        holes = ndimage.grey_opening(missing, _window(missing))
        seen = 1 - missing[~holes].mean()
        # Bridges hide the finest noise, and all of it if the gaps are regular.
        known = variance_between_gaps(np.where(missing, np.nan, measured)) / seen
        for _ in range(N_FILLING_ROUNDS):
            values = filtered(coefficients, wiener_gains(coefficients, max(variance, least, known)))
            values += np.where(missing, 0, measured - values) / seen
            variance = fine_variance(coefficients := cosines(values))
        variance = max(variance / (1 - holes.mean()), known)
    band = bands(coefficients, max(variance, least, (FAINT * spread) ** 2))
    level = float(np.sqrt(variance * seen))
    return Filled(values, spread, max(variance, least), level, band, holes)
