"""Values that are too wild for a first path. Only a law can say that they are outliers."""

import numpy as np
from scipy.ndimage import median_filter

REACH = 4
# A spike is this many times further from the median than the values around it.
PROMINENCE = 10.0


def wild_values(x: np.ndarray, noise: float, step: float) -> np.ndarray:
    """Hampel's test, on a scale on which a fall through several decades is a straight line."""
    medians = median_filter(x, 2 * REACH + 1, mode="mirror")
    far = (x - medians) ** 2 > (PROMINENCE / 2) ** 2 * noise
    if len(at := np.flatnonzero(far)):
        centre = np.median(x)
        scale = np.median(np.abs(x - centre)) + step + 1e-300
        around = np.pad(x, REACH, "reflect")[at[:, None] + np.arange(2 * REACH + 1)]
        sizes = np.abs(
            np.arcsinh((around - centre) / scale) - np.arcsinh((medians[at, None] - centre) / scale)
        )
        far[at] = sizes[:, REACH] > PROMINENCE * np.maximum(
            np.median(sizes, axis=1), step / scale / 2
        )
    return far
