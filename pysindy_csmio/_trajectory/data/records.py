"""Measured records, end to end on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

# Replicates are put this share of the shortest step apart, which makes them ordinary samples.
REPLICATE_STEP = 1e-7


@dataclass(frozen=True)
class Records:
    """A row for each sample. NaN in `x` is a missing value, and `last` marks the end of a record.

    `velocities` maps a state to the unmeasured state that is its derivative. `resolution` is the
    rounding error of the times as they were given. The law of a map gives the next state itself.

    `hidden` has the other states that are never measured, each with the range it is expected in.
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

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def measured(self) -> list[int]:
        unmeasured = {*self.velocities.values(), *self.hidden}
        return [a for a in range(self.x.shape[1]) if a not in unmeasured]

    @cached_property
    def known(self) -> np.ndarray:
        """The values that are exact: those that are the only one of their state in a record."""
        seen = ~np.isnan(self.x)
        if seen[:, self.measured].all() and not self.hidden:
            return np.zeros_like(seen)
        counts = np.add.reduceat(seen, np.flatnonzero(np.append(True, self.last[:-1])), dtype=int)
        # A lone row says nothing of the law, and may be what is left of a measured record.
        return seen & ((counts == 1) & (counts.max(axis=1, keepdims=True) > 1))[self.number]

    @cached_property
    def number(self) -> np.ndarray:
        """The record that each row is in."""
        return np.cumsum(self.last) - self.last

    @cached_property
    def rounding(self) -> np.ndarray:
        """The variance of each state's rounding error, by the closest of its values that differ."""
        gaps = np.diff(np.sort(self.x[:: len(self.x) // 1000 + 1], axis=0), axis=0)
        finest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        return np.where((gaps == 0).any(axis=0) & (finest < np.inf), finest**2 / 12, 0.0)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Anything that has a row for each sample, as a part for each record."""
        return np.split(rows, np.flatnonzero(self.last)[:-1] + 1)

    def without(self, values: np.ndarray) -> "Records":
        """`values` are rows, or a mask."""
        x = self.x.copy()
        x[values] = np.nan
        return replace(self, x=x)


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


def with_hidden_spread(rows: np.ndarray, records: Records) -> np.ndarray:
    """Rows of variables, with each unmeasured state all over its range, to judge columns by."""
    for state, (least, most) in records.hidden.items():
        shares = (np.random.default_rng(state).permutation(len(rows)) + 0.5) / len(rows)
        rows[:, state] = least + (most - least) * shares
    return rows
