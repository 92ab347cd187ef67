"""Measured records, end to end on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._inputs import Limit
from .instrument import given_limits, rounding_step, suspected_limits
from .measurements import Measurements, read_measurements

# Replicates are put this share of the shortest step apart, which makes them ordinary samples.
REPLICATE_STEP = 1e-7


@dataclass(frozen=True)
class Records:
    """A row for each sample. NaN in `x` is a missing value, and `last` marks the end of a record.

    `velocities` maps a state to the unmeasured state that is its derivative. `resolution` is the
    rounding error of the times as they were given. The law of a map gives the next state itself.

    `hidden` has the other states that are never measured, each with the range it is expected in.
    `sigma` has known deviations, or NaN. `limits` are those that are known of some states, and an
    infinite one says that a pile of equal values on its side is no limit. `is_x0` marks the
    values that were given as starts.

    The columns of `outputs` are carried as states, but their equations give a value and no slope.
    No step leads to a record's first row, so there they must be missing.
    """

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    weights: np.ndarray
    last: np.ndarray
    velocities: dict[int, int] = field(default_factory=dict)
    resolution: float = 0.0
    is_map: bool = False
    hidden: dict[int, tuple[float, float]] = field(default_factory=dict)
    sigma: np.ndarray | float = np.nan
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    outputs: tuple[int, ...] = ()
    is_x0: np.ndarray | bool = False

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def measured(self) -> list[int]:
        unmeasured = {*self.velocities.values(), *self.hidden}
        return [a for a in range(self.x.shape[1]) if a not in unmeasured]

    @cached_property
    def lone(self) -> np.ndarray:
        """The values that are the only one of their state in a record."""
        seen = ~np.isnan(self.x)
        if seen.all():
            return ~seen
        counts = np.add.reduceat(seen, np.flatnonzero(np.append(True, self.last[:-1])), dtype=int)
        # A lone row says nothing of the law, and may be what is left of a measured record.
        return seen & ((counts == 1) & (counts.max(axis=1, keepdims=True) > 1))[self.number]

    @cached_property
    def number(self) -> np.ndarray:
        """The record that each row is in."""
        return np.cumsum(self.last) - self.last

    @cached_property
    def roundings(self) -> np.ndarray:
        """The step that each state was rounded to, or zero."""
        steps = np.zeros(self.x.shape[1])
        for state in () if self.is_map else self.measured:
            steps[state] = rounding_step(np.where(self.sigma == 0, np.nan, self.x)[:, state])
        return steps

    @cached_property
    def is_replicate(self) -> np.ndarray:
        """Whether each row has the time of the one before."""
        return np.roll(are_replicates(self.steps) & ~self.last, 1)

    @cached_property
    def is_start(self) -> np.ndarray:
        """Whether each row has its record's first time."""
        moments = np.cumsum(~self.is_replicate)
        return moments == moments[piece_bounds(self.last)[0]]

    @cached_property
    def met_limits(self) -> list[tuple[int, Limit]]:
        """Those that were given, and those that are suspected on other sides, with their states."""
        found = list[tuple[int, Limit]]()
        for state in () if self.is_map else self.measured:
            x, ends = self.x[:, state], self.limits.get(state, (np.nan, np.nan))
            step = self.roundings[state]
            piles = suspected_limits(x, self.u, self.last, self.is_start, step)
            found += [(state, own) for own in given_limits(x, ends, step)]
            found += [(state, own) for own in piles if np.isnan(ends[own.side > 0])]
        return found

    @cached_property
    def measurements(self) -> Measurements:
        sigma = np.where(self.lone & np.isnan(self.sigma), 0.0, self.sigma).T.copy()
        is_x0 = np.broadcast_to(self.is_x0, self.x.shape).T
        return read_measurements(
            self.x.T.copy(),
            sigma,
            self.weights,
            self.roundings,
            self.met_limits,
            self.is_replicate,
            is_x0,
        )

    def number_at(self, t: np.ndarray) -> np.ndarray:
        return self.number[np.searchsorted(self.t, t, "right") - 1]

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Anything that has a row for each sample, as a part for each record."""
        return np.split(rows, np.flatnonzero(self.last)[:-1] + 1)


def steps_between(t: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The time from each row to the next, which is zero where a record ends."""
    return np.where(last, 0.0, np.diff(t, append=t[-1]))


def are_replicates(steps: np.ndarray) -> np.ndarray:
    """Which steps, those of zero among them, are far shorter than any other."""
    lengths = np.sort(steps[steps > 0])
    leaps = np.flatnonzero(lengths[:-1] < 100 * REPLICATE_STEP * lengths[1:])
    return steps <= (lengths[leaps[0]] if len(leaps) else 0.0)


def typical_step(steps: np.ndarray) -> float:
    real = steps[~are_replicates(steps)]
    return float(np.median(real)) if len(real) else 0.0


def one_clock(times: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Increasing times for records in a row, and where each record ends."""
    steps = np.concatenate([np.append(np.diff(t), 0.0) for t in times])
    last = np.concatenate([np.arange(len(t)) == len(t) - 1 for t in times])
    typical = typical_step(steps)
    resolution = 8 * np.spacing(steps.sum() + len(times) * typical)
    steps[steps == 0] = max(REPLICATE_STEP * steps[steps > 0].min(), resolution)
    steps[last] = typical
    return np.append(0.0, np.cumsum(steps[:-1])), last


def piece_bounds(last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first and the last row of its piece."""
    ends = np.flatnonzero(last)
    lengths = np.diff(ends, prepend=-1)
    return np.repeat(ends - lengths + 1, lengths), np.repeat(ends, lengths)


def windows(at: np.ndarray, number: np.ndarray, reach: int) -> np.ndarray:
    """The places around each of `at`, mirrored at the ends of its record, which has a `number`."""
    first, end = (np.searchsorted(number, number[at, None], side) for side in ("left", "right"))
    period = np.maximum(2 * (end - 1 - first), 1)
    offsets = (at[:, None] + np.arange(-reach, reach + 1) - first) % period
    return first + np.minimum(offsets, period - offsets)


def with_hidden_spread(rows: np.ndarray, records: Records) -> np.ndarray:
    """Rows of variables, with each unmeasured state all over its range, to judge columns by."""
    for state, (least, most) in records.hidden.items():
        shares = (np.random.default_rng(state).permutation(len(rows)) + 0.5) / len(rows)
        rows[:, state] = least + (most - least) * shares
    return rows
