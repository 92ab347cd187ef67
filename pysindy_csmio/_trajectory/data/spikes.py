"""Values that are too wild for a first path. Only a law can say that they are outliers."""

import numpy as np
from scipy.ndimage import median_filter

REACH = 4
# A spike is this many times further from the median than values near it are from each other.
PROMINENCE = 7.0


def wild_values(x: np.ndarray, is_start: np.ndarray, noise: float, step: float) -> np.ndarray:
    """Hampel's test. But for peaks, on a scale on which a fall through decades is straight."""
    medians = median_filter(x, 2 * REACH + 1, mode="mirror")
    if len(at := np.flatnonzero(far := (x - medians) ** 2 > 25 * noise)):
        around = np.pad(x, REACH, "reflect")[at[:, None] + np.arange(2 * REACH + 1)]
        is_peak = (np.diff(around[:, REACH - 1 : REACH + 2]).prod(axis=1) < 0) & ~is_start[at]
        centre = np.median(x)
        scales = np.where(is_peak, np.ptp(x), np.median(np.abs(x - centre)) + step + 1e-300)
        around = np.arcsinh((around - centre) / scales[:, None])
        typical = np.maximum(np.sort(np.abs(np.diff(around)))[:, REACH - 1], step / scales / 2)
        typical *= np.where(is_start[at], 2, 1)  # A fast transient stands out too.
        far[at] = np.abs(around[:, REACH] - np.median(around, axis=1)) > PROMINENCE * typical
    if far.any():  # Spikes that come close hide each other.
        far[~far] = wild_values(x[~far], is_start[~far], noise, step)
    return far
