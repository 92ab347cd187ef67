"""What each value says of the truth: a point or an interval, with known or fitted noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._inputs import Limit


@dataclass(frozen=True)
class Measurements:
    """A row for each measured column, and an entry for each sample or node.

    The truth plus noise lies from `lower` to `upper`, which are `x` unless that was rounded or met
    a limit. The noise has the `given` variance, plus `share` times the one that is fitted. So an
    exact value has neither, and a missing one is given an infinite variance.
    """

    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    given: np.ndarray
    share: np.ndarray

    @cached_property
    def seen(self) -> np.ndarray:
        return self.given < np.inf

    @cached_property
    def known(self) -> np.ndarray:
        """The given variances, with zero for a missing value."""
        return np.where(self.seen, self.given, 0.0)

    @cached_property
    def exact(self) -> np.ndarray:
        return (self.given == 0) & (self.share == 0) & ~self.censored

    @cached_property
    def widths(self) -> np.ndarray:
        return np.where(self.seen, self.upper - self.lower, 0.0)

    @cached_property
    def censored(self) -> np.ndarray:
        return self.widths == np.inf

    @cached_property
    def mean_known(self) -> np.ndarray:
        return self.known.sum(axis=1) / np.maximum(np.count_nonzero(self.known, axis=1), 1)

    @cached_property
    def weights(self) -> np.ndarray:
        """Rough precisions within each row, for use before any noise has been fitted."""
        variances = self.share + self.given / (self.mean_known[:, None] + 1e-300)
        return 1 / np.where(variances == 0, 1.0, variances)


def read_measurements(
    x: np.ndarray,
    sigma: np.ndarray,
    weights: np.ndarray,
    roundings: np.ndarray,
    limits: list[tuple[int, Limit]],
    is_replicate: np.ndarray,
    is_x0: np.ndarray,
) -> Measurements:
    """Changes `x` and `sigma`, which is NaN where it is to be fitted."""
    for column, limit in limits:  # A zero that stands for a low value has no deviation of its own.
        own, is_zero = sigma[column], limit.rows & (x[column] == 0) & ~is_x0[column]
        own[is_zero & (own == 0)] = np.fmin.reduce(own[own != 0], initial=np.nan)
    is_fitted, half = np.isnan(sigma), np.where(sigma == 0, 0.0, roundings[:, None] / 2)
    lower, upper = x - half, x + half
    for column, limit in limits:
        ends = (limit.bound, np.inf) if limit.side > 0 else (-np.inf, limit.bound)
        # An exact value may lie past a limit. One that lies on it was clipped all the same.
        is_clipped = (x[column] == limit.value) & limit.is_passing & ~is_x0[column]
        at = limit.rows & ((sigma[column] != 0) | is_clipped)
        x[column, at], lower[column, at], upper[column, at] = limit.bound, *ends
    # Noise never repeats a value, and rounding not all of them. A copy is no second measurement.
    change = np.abs(x - np.roll(x, 1, axis=1))[:, is_replicate]
    is_copy, all_repeat = np.zeros(x.shape, dtype=bool), ~(change > 0).any(axis=1, keepdims=True)
    is_copy[:, is_replicate] = (change == 0) & (all_repeat | (lower == upper)[:, is_replicate])
    seen = ~np.isnan(x) & ~is_copy
    given = np.where(seen, np.where(is_fitted, 0.0, sigma**2), np.inf)
    return Measurements(x, lower, upper, given, seen * is_fitted / weights)
