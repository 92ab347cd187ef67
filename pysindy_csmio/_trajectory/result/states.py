"""The denoised records, and the samples that they leave out."""

from typing import NamedTuple

import numpy as np

from ..data import spike_threshold
from ..estimate import Estimate, path_at_samples


class States(NamedTuple):
    """`path` and `outliers` have a row for each sample. `noise_levels` are deviations."""

    path: np.ndarray
    outliers: np.ndarray
    noise_levels: np.ndarray


def read_states(estimate: Estimate) -> States:
    model, path = estimate.model, path_at_samples(estimate)
    grid, records, levels = model.grid, model.grid.records, estimate.guess.levels

    def at_samples(values: np.ndarray) -> np.ndarray:
        return np.array([np.interp(records.t, grid.t, own) for own in values])

    variances = levels[:, None] * at_samples(model.noise.shape) / records.weights
    threshold = spike_threshold(int(np.count_nonzero(grid.weights)))
    is_far = (records.x.T - path) ** 2 > threshold**2 * (variances + model.min_noise[:, None])
    # A node that was cleared gave its suspects their weight back.
    dropped = (model.first.weights == 0) & (at_samples(grid.suspect) < 0.5)
    outliers = is_far & (dropped | (at_samples(model.noise.outliers) >= 0.5))
    return States(path.T, outliers.T, np.sqrt(levels))
