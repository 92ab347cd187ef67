"""The fitted path between its nodes."""

import numpy as np

from ..data import stage_inputs
from .flow import ends_of
from .refit import Estimate

MAX_FILL_SUBSTEPS = 512
# Stages times samples whose inputs are held at once.
FILL_BLOCK = 200_000


def _carried(estimate: Estimate, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where the law takes each of `nodes` by its time. NaN where it blows up."""
    model, guess = estimate.model, estimate.guess
    grid, law = model.grid, model.law(guess.terms, guess.coef)
    start, steps = guess.path[:, nodes], times - grid.t[nodes]
    needed = np.clip(np.abs(steps) / grid.steps.max() * guess.substeps, 1, MAX_FILL_SUBSTEPS)
    needed = np.where(steps == 0, 0, 2 ** np.ceil(np.log2(needed)).astype(int))
    end = start.copy()
    for substeps in np.unique(needed[needed > 0]).tolist():
        rows = np.flatnonzero(needed == substeps)
        for part in np.array_split(rows, 4 * substeps * len(rows) // FILL_BLOCK + 1):
            inputs = stage_inputs(grid.drive, grid.t[nodes[part]], steps[part], substeps)
            end[:, part] = ends_of(model.library, law, start[:, part], steps[part], inputs)
    reach = 10 * np.ptp(guess.path, axis=1)[:, None] + model.first.spreads[:, None]
    return np.where(np.abs(end - start) < reach, end, np.nan)


def path_at_samples(estimate: Estimate) -> np.ndarray:
    """Each sample follows the node before it, and takes a share of that step's miss."""
    grid = estimate.model.grid
    records, t = grid.records, grid.records.t
    record = np.cumsum(records.last) - records.last
    of_node = record[np.searchsorted(t, grid.t, "right") - 1]
    before = np.maximum(np.searchsorted(grid.t, t, "right") - 1, 0)
    after = np.minimum(before + 1, len(grid.t) - 1)
    nodes = np.where(of_node[before] == record, before, after)
    path = _carried(estimate, nodes, t)
    between = (of_node[before] == record) & (of_node[after] == record) & (grid.t[before] < t)
    if (between := between & (before < after)).any():
        steps, places = np.unique(before[between], return_inverse=True)
        misses = estimate.guess.path[:, steps + 1] - _carried(estimate, steps, grid.t[steps + 1])
        shares = (t[between] - grid.t[steps][places]) / np.diff(grid.t)[steps][places]
        # Over a long gap errors grow, so most of the miss arises late.
        path[:, between] += misses[:, places] * shares ** np.where(grid.last[steps], 4, 1)[places]
    straight = np.array([np.interp(t, grid.t, own) for own in estimate.guess.path])
    return np.where(np.isfinite(path), path, straight)
