"""The next states of a map that is clipped at a limit."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._inputs import Data, Limit
from .._result import Clipping
from .study import Study

N_DRAWS = 25
# Draws that pass the limit by less than this share of the spread show an orbit that ends there.
MIN_EXCESS = 1e-5


def _unclipped(data: Data, target: int, columns: np.ndarray, limits: list[Limit]) -> np.ndarray:
    """Stochastic EM: clipped values are drawn from the truncated normal about the full fit."""
    rows = data.weigh(slice(None), data.read(slice(None), columns))
    basis, sizes, _ = np.linalg.svd(rows / np.linalg.norm(rows, axis=0), full_matrices=False)
    basis = basis[:, sizes > 1e-10 * sizes[0]]
    weights = np.ones(data.n_rows) if data.root_weights is None else data.root_weights
    y, rng = data.targets[:, target] * weights, np.random.default_rng(0)
    fits = []
    for _ in range(N_DRAWS):
        fits.append(y @ basis)
        fitted = basis @ fits[-1]
        level = np.linalg.norm(y - fitted) / np.sqrt(max(len(y) - basis.shape[1], 1)) + 1e-300
        for value, side, at, *_ in limits:
            beyond = log_ndtr(side * (fitted[at] - value * weights[at]) / level)
            draws = ndtri_exp(beyond - rng.exponential(size=len(beyond)))
            y[at] = fitted[at] - side * level * draws
    # The last draw keeps its scatter, but not its own error in the fit.
    return (y + basis @ (np.mean(fits[N_DRAWS // 2 :], axis=0) - y @ basis)) / weights


def without_clipping(study: Study, columns: dict[int, np.ndarray]) -> tuple[Study, list[Clipping]]:
    """The study with those targets drawn anew, and all limits that were allowed for."""
    data, targets, found = study.data, None, list[Clipping]()
    for target, limits in study.structure.limits.items():
        if target in study.structure.next_states:
            given = data.targets[:, target]
            y = _unclipped(data, target, columns[target], limits)
            if not MIN_EXCESS * given.std() < np.abs(y - given).max() < np.inf:
                continue
            targets = data.targets.copy() if targets is None else targets
            targets[:, target] = y
        found += [
            Clipping(target, own.value, int(own.rows.sum())) for own in limits if own.is_passing
        ]
    if targets is None:
        return study, found
    inputs = replace(study.inputs, data=replace(data, targets=targets), whole=None)
    return replace(study, inputs=inputs), found
