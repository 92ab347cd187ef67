"""What the answer does when it is run forward without kicks, and the coefficients that run best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._result import Escape
from ..data import piece_bounds
from ..estimate import Estimate, refit, run_forward
from ..model import KINDS, Law, Library

# A run has escaped once it is this many ranges outside the fitted path. Chaos stays inside, and
# a randomly driven state settles there.
ESCAPE = 3.0
# Past the records, growth may be the law's own, so only a blow-up counts.
BLOW_UP = 1e6
# In spreads: how far apart a nudge of the start carries chaotic runs.
CHAOS = 1.0
# A law describes its records without kicks if its run misses them by less than this many spreads.
CLOSE_RUN = 0.1
# Coefficients give way to those of the best run only if it has under this share of their miss.
BETTER_RUN = 0.8


class FreeRun(NamedTuple):
    """`misses` has each state's rms miss of its measurements, as a share of its spread."""

    misses: np.ndarray
    escape: Escape | None
    is_chaotic: bool = False

    @property
    def miss(self) -> float:
        return np.inf if self.escape else float(np.sqrt(np.nanmean(self.misses**2)))


def _first_escape(
    estimate: Estimate, run: np.ndarray, reach: float, is_later: bool
) -> Escape | None:
    grid, path = estimate.model.grid, estimate.guess.path
    least, most = path.min(axis=1, keepdims=True), path.max(axis=1, keepdims=True)
    ranges = np.maximum(most - least, estimate.model.first.spreads[:, None])
    outside = np.nan_to_num(np.maximum(least - run, run - most) / ranges, nan=np.inf)
    if not len(nodes := np.flatnonzero(outside.max(axis=0) > reach)):
        return None
    node, records = nodes[0], grid.records
    row = np.searchsorted(records.t, grid.t[node], "right") - 1
    first, last = (records.t[bound[row]] for bound in piece_bounds(records.last))
    time = grid.t[node] - first + (last - first if is_later else 0.0)
    state = int(outside[:, node - 1 : node + 1].clip(max=1e100).sum(axis=1).argmax())
    return Escape(state, int(records.number[row]), float(time), is_later)


def _runs(
    estimate: Estimate, starts: list[np.ndarray], reach: float, is_later: bool
) -> tuple[np.ndarray, Escape | None]:
    """A run from the first nodes of each of `starts`, in one pass, and any escape of the first."""
    model, guess, grid, count = estimate.model, estimate.guess, estimate.model.grid, len(starts)
    inputs = np.tile(grid.inputs(guess.substeps), count)
    common = model.law(guess)

    def law_at(nodes: np.ndarray) -> tuple[Library, Law]:
        return model.law(guess, nodes % len(grid.t)) if guess.deviations else common

    ends = run_forward(law_at, np.hstack(starts), np.tile(grid.steps, count), inputs, model.budget)
    runs = np.array(np.hsplit(ends, count))
    return runs, _first_escape(estimate, runs[0], reach, is_later)


def free_run(estimate: Estimate) -> FreeRun:
    """From the fitted starts. Starts that are off by the noise show whether it is chaotic."""
    model, guess, spreads = estimate.model, estimate.guess, estimate.model.first.spreads[:, None]
    unknown = FreeRun(np.full(len(spreads), np.nan), None, is_chaotic=True)
    if model.grid.records.is_map:
        return unknown
    runs, escape, trusted = np.array([guess.path] * 3), None, estimate.trusted
    if estimate.kicked.any():  # Otherwise the path is its own run.
        shape = guess.noise.shape(model.sizes(guess.path, guess.kicks))
        noise = np.sqrt(estimate.levels[:, None] * shape) / spreads
        noise[~model.counted.any(axis=1)] = noise.max(axis=0)
        starts = [guess.path + side * noise * spreads for side in (0, 1, -1)]
        runs, escape = _runs(estimate, starts, ESCAPE, False)
        if model.budget.was_late:
            return unknown
    squares = np.where(trusted, (runs[0] - model.grid.measured.x) ** 2, 0).sum(axis=1)
    misses = np.sqrt(squares / trusted.sum(axis=1)) / spreads[:, 0]
    return FreeRun(misses, escape, not (np.abs(runs[1] - runs[2]) < CHAOS * spreads).all())


def later_escape(estimate: Estimate) -> Escape | None:
    """On from the end of each record, through the same inputs again."""
    grid = estimate.model.grid
    ends = estimate.guess.path[:, piece_bounds(grid.last)[1]]
    return None if grid.records.is_map else _runs(estimate, [ends], BLOW_UP, True)[1]


def best_running(estimate: Estimate) -> tuple[Estimate, FreeRun]:
    """The estimate, or the same terms refitted without kicks if they then run much better.

    Kicks that stand for a flaw of the law make the likelihood favour the next step over the run.
    """
    model, run = estimate.model, free_run(estimate)
    if run.is_chaotic or not estimate.kicked.any():
        return estimate, run
    levels = np.maximum(estimate.levels, (CLOSE_RUN * model.first.spreads) ** 2)
    plain = replace(model, colour=0.0, kinds=KINDS[:1], kicked=np.zeros_like(model.kicked))
    mix = np.tile(KINDS[0], (len(levels), 1)).astype(float)
    noise = replace(estimate.guess.noise, levels=levels, mix=mix)
    trial = refit(plain, replace(estimate.guess, noise=noise, kicks=model.min_kicks))
    if trial and (other := free_run(trial)).miss < min(CLOSE_RUN, BETTER_RUN * run.miss):
        return trial, other
    return estimate, run
