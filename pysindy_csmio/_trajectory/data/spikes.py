"""Values that are too wild for a first path. Only a law can say that they are outliers."""

import numpy as np
from scipy.ndimage import median_filter

REACH = 4
# A spike is this many times further from the median than values near it are from each other.
PROMINENCE = 7.0


def wild_values(x: np.ndarray, noise: float, step: float) -> np.ndarray:
    """Hampel's test, on a scale on which a fall through several decades is a straight line."""
    medians = median_filter(x, 2 * REACH + 1, mode="mirror")
    if len(at := np.flatnonzero(far := (x - medians) ** 2 > 25 * noise)):
        centre = np.median(x)
        scale = np.median(np.abs(x - centre)) + step + 1e-300
        around = np.pad(x, REACH, "reflect")[at[:, None] + np.arange(2 * REACH + 1)]
        around, medians = (np.arcsinh((own - centre) / scale) for own in (around, medians[at]))
        typical = np.maximum(np.median(np.abs(np.diff(around)), axis=1), step / scale / 2)
        far[at] = np.abs(around[:, REACH] - medians) > PROMINENCE * typical
    return far
