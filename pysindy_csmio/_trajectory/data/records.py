"""Measured records, end to end on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Records:
    """A row for each sample. NaN in `x` is a missing value, and `last` marks the end of a record.

    `velocities` maps a state to the unmeasured state that is its derivative. `resolution` is the
    rounding error of the times as they were given. The law of a map gives the next state itself.
    """

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    weights: np.ndarray
    last: np.ndarray
    velocities: dict[int, int] = field(default_factory=dict)
    resolution: float = 0.0
    is_map: bool = False

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_between(self.t, self.last)

    @cached_property
    def measured(self) -> list[int]:
        return [a for a in range(self.x.shape[1]) if a not in self.velocities.values()]


def steps_between(t: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The time from each row to the next, which is zero where a record ends."""
    return np.where(last, 0.0, np.diff(t, append=t[-1]))


def one_clock(times: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Increasing times for records in a row, and where each record ends."""
    steps = np.concatenate([np.append(np.diff(t), 0.0) for t in times])
    last = steps == 0
    steps[last] = np.median(steps[~last])
    return np.append(0.0, np.cumsum(steps[:-1])), last


def piece_bounds(last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first and the last row of its piece."""
    ends = np.flatnonzero(last)
    lengths = np.diff(ends, prepend=-1)
    return np.repeat(ends - lengths + 1, lengths), np.repeat(ends, lengths)
