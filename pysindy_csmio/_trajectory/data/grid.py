"""The nodes of the path: fewer than the samples where those are dense, and more in gaps."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import label

from .first_path import FirstPath
from .inputs import RARE_JUMPS, Drive, read_drive, stage_inputs
from .records import Records, piece_bounds, steps_between, typical_step

# These lengths are in units of the time in which the fastest state moves by its spread.
POOLED_STEP = 0.2
LONG_STEP = 0.3
# No first path can be trusted across a longer gap, so the record starts afresh after it.
LONGEST_GAP = 3.0
# Pooling leaves at least this many nodes, and this many in an average record.
MIN_NODES = 300
MIN_RECORD_NODES = 20
# Long steps around lone samples are slow sampling, and no gaps, if they lengthen gradually or most
# move the states by less than this many spreads. They get up to so many nodes, up to so far apart.
SLOW_MOVE = 0.5
MAX_BRIDGES = 5000
LONGEST_BRIDGE = 10.0
# In spreads.
MAX_SPIKE = 30.0


@dataclass(frozen=True)
class Grid:
    """Nodes run along the last axis. `x` is the first path wherever `weights` is zero.

    `suspect` marks values that look like spikes, `known` those that are exact, and `unsure` the
    steps in which an input jumps at an unknown moment. `n_unused` counts the samples that have a
    gap on both sides.
    """

    t: np.ndarray
    last: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    suspect: np.ndarray
    path: np.ndarray
    blind: np.ndarray
    known: np.ndarray
    unsure: np.ndarray
    drive: Drive
    records: Records
    n_unused: int = 0
    _inputs: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def typical_step(self) -> float:
        return typical_step(self.steps)

    def inputs(self, substeps: int) -> np.ndarray:
        if substeps not in self._inputs:
            self._inputs[substeps] = stage_inputs(self.drive, self.t, self.steps, substeps)
        return self._inputs[substeps]


def _gaps(steps: np.ndarray, path: np.ndarray, first: FirstPath) -> np.ndarray:
    """The steps across which the path starts afresh."""
    gaps, before = steps > max(LONGEST_GAP / first.rate, 5 * typical_step(steps)), np.roll(steps, 1)
    is_cut = gaps | (steps == 0)
    leaves_one = gaps & (np.roll(is_cut, 1) | np.roll(is_cut, -1))
    if not leaves_one.any() or steps[gaps].sum() * first.rate > MAX_BRIDGES * LONGEST_BRIDGE:
        return gaps
    runs = label(leaves_one)[0]
    moves = (np.abs(np.diff(path, append=path[:, -1:])) / first.spreads[:, None]).max(axis=0)
    is_slow = np.bincount(runs, moves < SLOW_MOVE) > np.bincount(runs) / 2
    is_gradual = np.bincount(runs, steps > 5 * before) == 0
    return gaps & ~(leaves_one & (is_slow | is_gradual)[runs])


def _pools(t: np.ndarray, last: np.ndarray, apart: np.ndarray, rate: float) -> np.ndarray:
    """The first sample of each pool. None goes on past a time in `apart`."""
    steps = steps_between(t, last)
    typical = typical_step(steps)
    length = min(POOLED_STEP / rate, steps.sum() / max(MIN_NODES, MIN_RECORD_NODES * last.sum()))
    if not 0 < 2 * typical <= length:
        return np.arange(len(t))
    since_start = (t - t[piece_bounds(last)[0]]) / typical + 0.5
    pool = since_start // (length // (2 * typical) * 2 + 1)  # An odd number has a centre.
    breaks = last[:-1] | (np.diff(np.searchsorted(apart, t)) > 0)
    return np.flatnonzero(np.append(True, breaks | (np.diff(pool) != 0)))


def _with_bridges(t: np.ndarray, last: np.ndarray, needed: np.ndarray, rate: float) -> np.ndarray:
    """The times, with more in long steps and at those that are `needed`."""
    steps = steps_between(t, last)
    longest = max(LONG_STEP / rate, min(1.5 * typical_step(steps), LONGEST_GAP / rate))
    longest = max(longest, steps[steps > 5 * longest].sum() / MAX_BRIDGES)
    parts = np.maximum(np.ceil(steps / longest), 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    before = np.searchsorted(t, needed, "right") - 1
    needed = needed[(before >= 0) & ~last[before]]
    return np.union1d(np.repeat(t, parts) + within * np.repeat(steps / parts, parts), needed)


def make_grid(records: Records, first: FirstPath, drive: Drive | None = None) -> Grid:
    """A `drive` replaces the one that the inputs suggest, but does not move the nodes."""
    suggested, rate = read_drive(records.t, records.last, records.u), first.rate
    drive = drive or suggested
    if records.is_map:
        path, none = first.path, first.blind
        return Grid(
            records.t,
            records.last,
            path,
            first.weights,
            none,
            path,
            none,
            none,
            none[0],
            drive,
            records,
        )
    given = np.where(np.isnan(records.x.T), 0.0, records.weights)
    rows = np.flatnonzero(given.any(axis=0))
    t = records.t[rows]
    last = np.append(np.diff(records.number[rows]) != 0, True)
    last |= _gaps(steps_between(t, last), first.path[:, rows], first)
    n_unused = np.count_nonzero(last & np.append(True, last[:-1]))

    jumps = np.flatnonzero(suggested.jumps)
    is_rare = len(jumps) < RARE_JUMPS * len(records.t)
    exact = np.flatnonzero(records.known[rows].any(axis=1))
    apart = np.sort(np.r_[drive.t[jumps], t[exact], t[exact - 1]])
    starts = _pools(t, last, apart, rate) if is_rare else np.arange(len(t))
    ends = np.append(starts[1:], len(t)) - 1
    centres = rows[(starts + ends) // 2]
    # A pool keeps its spikes only if it has nothing else, and then a model may clear them.
    trusted = np.add.reduceat(first.weights[:, rows], starts, axis=1) > 0
    weights = np.where(
        np.repeat(trusted, ends - starts + 1, 1), *(w[:, rows] for w in (first.weights, given))
    )
    totals = np.add.reduceat(weights, starts, axis=1)
    # Averaging residuals, and not values, keeps the path's curvature out of the mean.
    residuals = np.where(weights > 0, (records.x.T - first.path)[:, rows], 0.0)
    means = np.add.reduceat(weights * residuals, starts, axis=1) / np.where(totals > 0, totals, 1)

    # A wild value would pull on the path even with the little weight that an outlier keeps.
    reach = MAX_SPIKE * first.spreads[:, None]
    means = np.clip(means, -reach, reach)

    pooled = records.t[centres]
    times = _with_bridges(pooled, last[ends], drive.t[np.append(jumps, jumps + 1)], rate)
    places = np.searchsorted(times, pooled)

    def spread_out(values: np.ndarray) -> np.ndarray:
        result = np.zeros((*values.shape[:-1], len(times)), values.dtype)
        result[..., places] = values
        return result

    path = np.array([np.interp(times, records.t, own) for own in first.path])
    return Grid(
        times,
        spread_out(last[ends]),
        path + spread_out(means),
        spread_out(totals),
        spread_out(~trusted & (totals > 0)),
        path,
        first.blind[:, np.searchsorted(records.t, times, "right") - 1],
        spread_out(records.known[centres].T),
        np.isin(times, drive.t[jumps]) & is_rare,
        drive,
        records,
        int(n_unused),
    )
