"""The fitted path between its nodes."""

from dataclasses import replace

import numpy as np

from ..data import stage_inputs
from .refit import Estimate
from .run import ends_of
from .weights import outlier_threshold

MAX_FILL_SUBSTEPS = 512
# Stages times samples whose inputs are held at once.
FILL_BLOCK = 200_000


def _carried(estimate: Estimate, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where the law takes each of `nodes` by its time. NaN where it blows up."""
    model, guess = estimate.model, estimate.guess
    grid, has_outputs = model.grid, bool(model.grid.records.outputs)
    start, steps = guess.path[:, nodes], times - grid.t[nodes]
    needed = np.clip(np.abs(steps) / grid.steps.max() * guess.substeps, 1, MAX_FILL_SUBSTEPS)
    needed = np.where(steps == 0, 0, 2 ** np.ceil(np.log2(needed)).astype(int))
    end = start.copy()
    for substeps in np.unique(needed[needed > 0]).tolist():
        rows = np.flatnonzero(needed == substeps)
        for part in np.array_split(rows, 4 * substeps * len(rows) // FILL_BLOCK + 1):
            inputs = stage_inputs(
                grid.forcing, grid.t[nodes[part]], steps[part], substeps, has_outputs
            )
            end[:, part] = ends_of(
                *model.law(guess, nodes[part]), start[:, part], steps[part], inputs
            )
    reach = 10 * np.ptp(guess.path, axis=1)[:, None] + model.first.spreads[:, None]
    return np.where(np.abs(end - start) < reach, end, np.nan)


def path_at(estimate: Estimate, t: np.ndarray) -> np.ndarray:
    """Each time follows the node before it, and takes a share of that step's miss."""
    grid = estimate.model.grid
    record, of_node = grid.records.number_at(t), grid.record
    before = np.maximum(np.searchsorted(grid.t, t, "right") - 1, 0)
    after = np.minimum(before + 1, len(grid.t) - 1)
    nodes = np.where(of_node[before] == record, before, after)
    path = _carried(estimate, nodes, t)
    is_inside = (of_node[before] == record) & (of_node[after] == record) & (before < after)
    if (between := is_inside & (grid.t[before] < t)).any():
        steps, places = np.unique(before[between], return_inverse=True)
        misses = estimate.guess.path[:, steps + 1] - _carried(estimate, steps, grid.t[steps + 1])
        shares = (t[between] - grid.t[steps][places]) / np.diff(grid.t)[steps][places]
        # Over a long gap errors grow, so most of the miss arises late.
        path[:, between] += misses[:, places] * shares ** np.where(grid.last[steps], 4, 1)[places]
    straight = np.array([np.interp(t, grid.t, own) for own in estimate.guess.path])
    return np.where(np.isfinite(path), path, straight)


def doubt_at(estimate: Estimate, t: np.ndarray) -> np.ndarray:
    """How far noise at the nearest node moves the path at times outside its record's nodes.

    A run backwards, or through chaos, soon loses all meaning. Infinite where it blows up.
    """
    grid, guess = estimate.model.grid, estimate.guess
    record, of_node = grid.records.number_at(t), grid.record
    first, last = np.searchsorted(of_node, record), np.searchsorted(of_node, record, "right") - 1
    doubt = np.where(first > last, np.inf, np.zeros((len(guess.path), 1)))
    is_early = t < grid.t[np.minimum(first, last)] - grid.typical_step
    if len(
        at := np.flatnonzero((first <= last) & (is_early | (t > grid.t[last] + grid.typical_step)))
    ):
        nodes, spreads = np.where(is_early, first, last)[at], estimate.model.first.spreads
        nudged = guess.path + (np.sqrt(estimate.levels / spreads**2).max() * spreads)[:, None]
        moved = replace(estimate, guess=replace(guess, path=nudged))
        change = np.abs(_carried(moved, nodes, t[at]) - _carried(estimate, nodes, t[at]))
        doubt[:, at] = np.where(np.isnan(change), np.inf, change)
    return doubt


def deviations_at(estimate: Estimate, path: np.ndarray) -> np.ndarray:
    """Of the noise of each sample, if the truth is on `path`."""
    model, noise = estimate.model, estimate.guess.noise
    values, roundings = model.grid.records.measurements, model.grid.records.roundings
    fitted = (
        noise.levels[:, None] * noise.shape(model.sizes(path, estimate.guess.kicks)) * values.share
    )
    least = (model.min_noise + roundings**2 / 12)[:, None]
    return np.sqrt(fitted + noise.excess[:, None] * values.given + least)


def outliers_at(estimate: Estimate, path: np.ndarray) -> np.ndarray:
    """The samples that are far from `path`, and that the first path or their node has left out."""
    model, grid, values = (
        estimate.model,
        estimate.model.grid,
        estimate.model.grid.records.measurements,
    )
    misses = np.maximum(values.lower - path, path - values.upper) / deviations_at(estimate, path)
    nearest = np.interp(grid.records.t, grid.t, np.arange(len(grid.t))).round().astype(int)
    # A node that was cleared gave its suspects their weight back.
    dropped = (model.first.weights == 0) & ~grid.suspect[:, nearest]
    is_far = misses > outlier_threshold(model.n_counted)
    return is_far & (dropped | estimate.guess.noise.outliers[:, nearest])
