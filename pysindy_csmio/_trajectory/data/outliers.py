"""Telling a spike from noise, and from a stretch that the path follows badly."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

# The chance that Gaussian noise gets any value of a fit flagged.
FALSE_ALARM = 0.02
# A spike also stands this far above the median of the values around it.
PROMINENCE = 5.0
NEIGHBOURS = 7
MEDIAN_REACH = 4


def spike_threshold(n_values: int) -> float:
    return float(-ndtri(FALSE_ALARM / (2 * n_values)))


def find_spikes(surprises: np.ndarray, n_values: int, known: np.ndarray) -> np.ndarray:
    """Which of one state's standardised residuals are spikes. The `known` ones pull on nothing."""
    sizes = np.abs(surprises)
    spikes = sizes > spike_threshold(n_values)
    if not len(at := np.flatnonzero(spikes)):
        return spikes
    around = at[:, None] + np.delete(np.arange(2 * NEIGHBOURS + 1), NEIGHBOURS)
    typical = np.median(np.pad(sizes, NEIGHBOURS, mode="reflect")[around], axis=1)
    # A spike that still has weight drags the path away from its neighbours, which are innocent.
    dragging = np.pad(np.where(known, 0.0, sizes), 1)
    is_peak = known[at] | (sizes[at] >= np.maximum(dragging[at], dragging[at + 2]))
    spikes[at] = is_peak & (sizes[at] > PROMINENCE * typical)
    return spikes


def far_from_median(x: np.ndarray, noise: float) -> np.ndarray:
    """Hampel's test. Unlike a smoother, a median is not disturbed by spikes that come close."""
    medians = median_filter(x, 2 * MEDIAN_REACH + 1, mode="mirror")
    far = (x - medians) ** 2 > PROMINENCE**2 * noise
    if len(at := np.flatnonzero(far)):
        around = np.pad(x, MEDIAN_REACH, "reflect")[at[:, None] + np.arange(2 * MEDIAN_REACH + 1)]
        typical = np.median(np.abs(around - medians[at, None]), axis=1)
        far[at] = np.abs(x - medians)[at] > 2 * PROMINENCE * typical
    return far


def bridged(t: np.ndarray, path: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """A path that went through `spikes`, led straight past them."""
    path = path.copy()
    for own, skipped in zip(path, spikes, strict=True):
        if skipped.any() and not skipped.all():
            own[skipped] = np.interp(t[skipped], t[~skipped], own[~skipped])
    return path
