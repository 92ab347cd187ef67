"""The denoised records, and the samples that they leave out."""

from typing import NamedTuple

import numpy as np

from ..estimate import Estimate, deviations_at, doubt_at, outliers_at, path_at

# In spreads, beyond that of the noise itself.
MAX_DOUBT = 0.1
# The points that a drawn path should have: in one record, and at most in all.
CURVE_POINTS = 300
MAX_CURVE_POINTS = 5000


class States(NamedTuple):
    """`path`, `outliers` and `deviations` of the noise have a row for each sample.

    `curves` has, for records with few samples, finer times since the start and the path at those.
    """

    path: np.ndarray
    outliers: np.ndarray
    deviations: np.ndarray
    curves: dict[int, tuple[np.ndarray, np.ndarray]]


def _known(estimate: Estimate, t: np.ndarray, path: np.ndarray) -> np.ndarray:
    doubt = doubt_at(estimate, t) / estimate.model.first.spreads[:, None]
    most = MAX_DOUBT + 2 * np.sqrt(estimate.levels / estimate.model.first.spreads**2).max()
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
    ends = np.cumsum([*map(len, fine.values())])
    paths = np.split(_known(estimate, t, path_at(estimate, t)).T, ends)
    return {k: (t - t[0], path) for (k, t), path in zip(fine.items(), paths, strict=False)}


def read_states(estimate: Estimate) -> States:
    t = estimate.model.grid.records.t
    path = path_at(estimate, t)
    return States(
        _known(estimate, t, path).T,
        outliers_at(estimate, path).T,
        deviations_at(estimate, path).T,
        _curves(estimate),
    )
