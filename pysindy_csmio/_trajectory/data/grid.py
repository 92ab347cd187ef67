"""The nodes of the path: fewer than the samples where those are dense, and more in gaps."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .first_path import FirstPath
from .inputs import Drive, read_drive, stage_inputs
from .records import Records, piece_bounds, steps_between

# These lengths are in units of the time in which the fastest state moves by its spread.
POOLED_STEP = 0.2
LONG_STEP = 0.3
# No first path can be trusted across a longer gap, so the record starts afresh after it.
LONGEST_GAP = 3.0
# Pooling leaves at least this many nodes, and this many in an average record.
MIN_NODES = 300
MIN_RECORD_NODES = 20
# Jumps of an input in more than this share of the steps are taken to fall on the samples.
RARE_JUMPS = 0.05
# In spreads.
MAX_SPIKE = 30.0


@dataclass(frozen=True)
class Grid:
    """Nodes run along the last axis. `x` is the first path wherever `weights` is zero.

    `suspect` marks values that look like spikes, and `unsure` the steps in which an input jumps
    at an unknown moment.
    """

    t: np.ndarray
    last: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    suspect: np.ndarray
    path: np.ndarray
    unsure: np.ndarray
    drive: Drive
    records: Records
    _inputs: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def typical_step(self) -> float:
        return float(np.median(self.steps[~self.last]))

    def inputs(self, substeps: int) -> np.ndarray:
        if substeps not in self._inputs:
            self._inputs[substeps] = stage_inputs(self.drive, self.t, self.steps, substeps)
        return self._inputs[substeps]


def _pools(t: np.ndarray, last: np.ndarray, rate: float) -> np.ndarray:
    """The first sample of each pool."""
    steps = steps_between(t, last)
    typical = np.median(steps[~last])
    length = min(POOLED_STEP / rate, steps.sum() / max(MIN_NODES, MIN_RECORD_NODES * last.sum()))
    if length < 2 * typical:
        return np.arange(len(t))
    since_start = (t - t[piece_bounds(last)[0]]) / typical + 0.5
    pool = since_start // (length // (2 * typical) * 2 + 1)  # An odd number has a centre.
    return np.flatnonzero(np.append(True, last[:-1] | (np.diff(pool) != 0)))


def _with_bridges(t: np.ndarray, last: np.ndarray, needed: np.ndarray, rate: float) -> np.ndarray:
    """The times, with more in long steps and at those that are `needed`."""
    steps = steps_between(t, last)
    longest = max(LONG_STEP / rate, 1.5 * np.median(steps[~last]))
    parts = np.maximum(np.ceil(steps / longest), 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    before = np.searchsorted(t, needed, "right") - 1
    needed = needed[(before >= 0) & ~last[before]]
    return np.union1d(np.repeat(t, parts) + within * np.repeat(steps / parts, parts), needed)


def make_grid(records: Records, first: FirstPath) -> Grid:
    drive, rate = read_drive(records), first.rate
    if records.is_map:
        none = np.zeros(first.path.shape, dtype=bool)
        return Grid(
            records.t,
            records.last,
            first.path,
            first.weights,
            none,
            first.path,
            none[0],
            drive,
            records,
        )
    given = np.where(np.isnan(records.x.T), 0.0, records.weights)
    rows = np.flatnonzero(given.any(axis=0))
    t, record = records.t[rows], (np.cumsum(records.last) - records.last)[rows]
    last = np.append(np.diff(record) != 0, True)
    steps = steps_between(t, last)
    last |= steps > max(LONGEST_GAP / rate, 5 * np.median(steps[~last]))

    starts = np.arange(len(t)) if drive.jumps.any() else _pools(t, last, rate)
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

    jumps = np.flatnonzero(drive.jumps)
    pooled = records.t[centres]
    times = _with_bridges(pooled, last[ends], records.t[np.append(jumps, jumps + 1)], rate)
    places = np.searchsorted(times, pooled)

    def spread_out(values: np.ndarray) -> np.ndarray:
        result = np.zeros((*values.shape[:-1], len(times)), values.dtype)
        result[..., places] = values
        return result

    path = np.array([np.interp(times, records.t, own) for own in first.path])
    is_rare = len(jumps) < RARE_JUMPS * len(records.t)
    return Grid(
        times,
        spread_out(last[ends]),
        path + spread_out(means),
        spread_out(totals),
        spread_out(~trusted & (totals > 0)),
        path,
        np.isin(times, records.t[jumps]) & is_rare,
        drive,
        records,
    )
