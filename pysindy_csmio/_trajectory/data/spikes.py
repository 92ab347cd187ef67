"""Values that are too wild for a first path. Only a law can say that they are outliers."""

import numpy as np
from scipy.ndimage import median_filter

from .records import Records, windows

REACH = 4
# A spike is this many times further from the median than values near it are from each other.
PROMINENCE = 7.0


def wild_values(
    records: Records, x: np.ndarray, rows: np.ndarray, noise: float, step: float
) -> np.ndarray:
    """Hampel's test. But for peaks, on a scale on which a fall through decades is straight."""
    x, is_start = x[rows], records.is_start[rows]
    far = ((x - median_filter(x, 2 * REACH + 1, mode="mirror")) ** 2 > 25 * noise) | is_start
    around = x[windows(at := np.flatnonzero(far), records.number[rows], REACH)]
    is_peak = (np.diff(around[:, REACH - 1 : REACH + 2]).prod(axis=1) < 0) & ~is_start[at]
    centre = np.median(sample := x[:: len(x) // 1000 + 1])
    scales = np.where(is_peak, np.ptp(x), np.median(np.abs(sample - centre)) + step + 1e-300)
    far[at] = (x[at] - np.median(around, axis=1)) ** 2 > 25 * noise
    around = np.arcsinh((around - centre) / scales[:, None])
    typical = np.maximum(np.sort(np.abs(np.diff(around)))[:, REACH - 1], step / scales / 2)
    typical *= np.where(is_start[at], 2, 1)  # A fast transient stands out too.
    heights = around[:, REACH - 1 : REACH + 2] - np.median(around, axis=1, keepdims=True)
    shoulders = (heights * np.sign(heights[:, [1]])).min(axis=1)  # A true peak has two.
    far[at] &= np.abs(heights[:, 1]) > PROMINENCE * np.maximum(typical, shoulders * is_peak)
    return rows[far]
