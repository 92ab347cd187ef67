"""The denoised records, and the samples that they leave out."""

from typing import NamedTuple

import numpy as np

from ..data import spike_threshold
from ..estimate import Estimate, doubt_at, path_at

# In spreads, beyond that of the noise itself.
MAX_DOUBT = 0.1
# The points that a drawn path should have: in one record, and at most in all.
CURVE_POINTS = 300
MAX_CURVE_POINTS = 5000


class States(NamedTuple):
    """`path` and `outliers` have a row for each sample. `noise_levels` are deviations.

    `curves` has, for records with few samples, finer times since the start and the path at those.
    """

    path: np.ndarray
    outliers: np.ndarray
    noise_levels: np.ndarray
    curves: dict[int, tuple[np.ndarray, np.ndarray]]


def _known(estimate: Estimate, t: np.ndarray, path: np.ndarray) -> np.ndarray:
    doubt = doubt_at(estimate, t) / estimate.model.first.spreads[:, None]
    most = MAX_DOUBT + 2 * np.sqrt(estimate.guess.levels / estimate.model.first.spreads**2).max()
    return np.where((doubt > most).any(axis=0), np.nan, path)


def _curves(estimate: Estimate) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    records = estimate.model.grid.records
    times = records.split(records.t)
    fine = {
        k: np.interp(np.linspace(0, len(t) - 1, parts * (len(t) - 1) + 1), np.arange(len(t)), t)
        for k, t in enumerate(times)
        if (parts := min(CURVE_POINTS // len(t), MAX_CURVE_POINTS // len(records.t))) > 1
    }
    if not fine:
        return {}
    t = np.concatenate(list(fine.values()))
    paths = np.split(
        _known(estimate, t, path_at(estimate, t)).T, np.cumsum([*map(len, fine.values())])
    )
    return {k: (t - t[0], path) for (k, t), path in zip(fine.items(), paths, strict=False)}


def read_states(estimate: Estimate) -> States:
    model, path = estimate.model, path_at(estimate, estimate.model.grid.records.t)
    grid, records, levels = model.grid, model.grid.records, estimate.guess.levels

    def at_samples(values: np.ndarray) -> np.ndarray:
        return np.array([np.interp(records.t, grid.t, own) for own in values])

    variances = levels[:, None] * at_samples(model.noise.shape) / records.weights
    threshold = spike_threshold(int(np.count_nonzero(grid.weights)))
    is_far = (records.x.T - path) ** 2 > threshold**2 * (variances + model.min_noise[:, None])
    # A node that was cleared gave its suspects their weight back.
    dropped = (model.first.weights == 0) & (at_samples(grid.suspect) < 0.5)
    outliers = is_far & (dropped | (at_samples(model.noise.outliers) >= 0.5))
    return States(
        _known(estimate, records.t, path).T,
        outliers.T,
        np.where(model.counted.any(axis=1), np.sqrt(levels), np.nan),
        _curves(estimate),
    )
