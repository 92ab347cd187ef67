"""The nodes of the path: fewer than the samples where those are dense, and more in gaps."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .first_path import FirstPath
from .inputs import RARE_JUMPS, Forcing, read_forcing, stage_inputs
from .measurements import Measurements
from .records import Records, piece_bounds, steps_between, typical_step

# These lengths are in units of the time in which the fastest state moves by its spread.
POOLED_STEP = 0.2
LONG_STEP = 0.3
# No first path can be trusted across a longer gap, so the record starts afresh after it.
LONGEST_GAP = 3.0
# Pooling leaves at least this many nodes, and this many in an average record.
MIN_NODES = 300
MIN_RECORD_NODES = 20
# Long steps get up to so many nodes.
MAX_BRIDGES = 5000


@dataclass(frozen=True)
class Grid:
    """Nodes run along the last axis. Where a value is missing, `measured` has the first path's.

    `suspect` marks values that the first path left out, and `unsure` the steps in which an input
    jumps at an unknown moment. `n_unused` counts the samples that have a gap on both sides.
    """

    t: np.ndarray
    last: np.ndarray
    measured: Measurements
    suspect: np.ndarray
    path: np.ndarray
    unsure: np.ndarray
    forcing: Forcing
    records: Records
    n_unused: int = 0
    _inputs: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def typical_step(self) -> float:
        return typical_step(self.steps)

    @cached_property
    def record(self) -> np.ndarray:
        return self.records.number_at(self.t)

    def inputs(self, substeps: int) -> np.ndarray:
        if substeps not in self._inputs:
            self._inputs[substeps] = stage_inputs(
                self.forcing, self.t, self.steps, substeps, bool(self.records.outputs)
            )
        return self._inputs[substeps]


def _gaps(steps: np.ndarray, rows: np.ndarray, first: FirstPath) -> np.ndarray:
    """The steps across which the path starts afresh."""
    gaps = steps > max(LONGEST_GAP / first.rate, 5 * typical_step(steps))
    if not gaps.any():
        return gaps
    # Steps that lengthen little by little were planned to follow the motion.
    gaps &= ~((1.05 * np.roll(steps, 1) < steps) & (steps < 5 * np.roll(steps, 1)))
    # A transient that has died down leaves a path that can be trusted for longer.
    paces = np.abs(first.slopes[:, rows] / first.spreads[:, None]).max(axis=0)
    return gaps & (steps * np.maximum(paces, np.roll(paces, -1)) > 1)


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


def _pooled(
    values: Measurements, first: FirstPath, rows: np.ndarray, starts: np.ndarray
) -> tuple[Measurements, np.ndarray]:
    """The mean of each pool of `rows`, less the first path, and whether it has only suspects."""
    counts = np.diff(starts, append=len(rows))

    def summed(own: np.ndarray) -> np.ndarray:
        return np.add.reduceat(own, starts, axis=1) if len(starts) < len(rows) else own

    def each(own: np.ndarray) -> np.ndarray:
        return np.repeat(own, counts, axis=1)

    # A pool keeps its suspects only if it has nothing else, and then a law may clear them.
    trusted = summed(first.weights[:, rows]) > 0
    weights = np.where(each(trusted), first.weights[:, rows], values.weights[:, rows])
    if values.widths.any():  # Equal or censored values have no useful mean, so one stands for all.
        is_centre = np.isin(np.arange(len(rows)), starts + (counts - 1) // 2)
        x = np.where(values.widths > 0, values.x, np.nan)[:, rows]
        is_flat = np.fmin.reduceat(x, starts, axis=1) == np.fmax.reduceat(x, starts, axis=1)
        weights *= is_centre | ~each(is_flat | (summed(values.censored[:, rows]) > 0))
    totals = summed(weights)
    shares = weights / each(np.where(totals > 0, totals, 1.0))

    def mean(own: np.ndarray, power: int = 1) -> np.ndarray:
        return summed(np.where(shares > 0, own[:, rows], 0.0) * shares**power)

    # Averaging residuals, and not values, keeps the path's curvature out of the mean.
    x = lower = upper = mean(values.x - first.path)
    if values.widths.any():
        lower = x - np.sqrt(mean((values.x - values.lower) ** 2, 2))
        upper = x + np.sqrt(mean((values.x - values.upper) ** 2, 2))
    given = np.where(totals > 0, mean(values.known, 2), np.inf)
    return Measurements(x, lower, upper, given, mean(values.share, 2)), ~trusted & (totals > 0)


def make_grid(records: Records, first: FirstPath, forcing: Forcing | None = None) -> Grid:
    """A `forcing` replaces the one that the inputs suggest, but does not move the nodes."""
    suggested, rate = read_forcing(records.t, records.last, records.u), first.rate
    forcing, values = forcing or suggested, records.measurements
    if records.is_map:
        none = first.extrapolated
        return Grid(records.t, records.last, values, none, first.path, none[0], forcing, records)
    is_lead = np.append(True, records.last[:-1]) & bool(records.outputs)
    rows = np.flatnonzero(~np.isnan(records.x).all(axis=1) | is_lead)
    t = records.t[rows]
    last = np.append(np.diff(records.number[rows]) != 0, True)
    last |= _gaps(steps_between(t, last), rows, first)
    n_unused = np.count_nonzero(last & np.append(True, last[:-1]))

    jumps = np.flatnonzero(suggested.jumps)
    is_rare = len(jumps) < RARE_JUMPS * len(records.t)
    exact = np.flatnonzero(values.exact[:, rows].any(axis=0) | is_lead[rows])
    apart = np.sort(np.r_[forcing.t[jumps], t[exact], t[exact - 1]])
    starts = _pools(t, last, apart, rate) if is_rare else np.arange(len(t))
    ends = np.append(starts[1:], len(t)) - 1
    pools, suspect = _pooled(values, first, rows, starts)
    centres = records.t[rows[(starts + ends) // 2]]
    times = _with_bridges(centres, last[ends], forcing.t[np.append(jumps, jumps + 1)], rate)
    places = np.searchsorted(times, centres)

    def spread_out(own: np.ndarray, fill: float = 0) -> np.ndarray:
        result = np.full((*own.shape[:-1], len(times)), fill, own.dtype)
        result[..., places] = own
        return result

    path = np.array([np.interp(times, records.t, own) for own in first.path])
    x, lower, upper = (path + spread_out(own) for own in (pools.x, pools.lower, pools.upper))
    return Grid(
        times,
        spread_out(last[ends]),
        Measurements(x, lower, upper, spread_out(pools.given, np.inf), spread_out(pools.share)),
        spread_out(suspect),
        path,
        np.isin(times, forcing.t[jumps]) & is_rare,
        forcing,
        records,
        int(n_unused),
    )
