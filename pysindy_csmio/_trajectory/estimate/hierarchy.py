"""Records that differ: random effects, which are integrated out of each record's Gram matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model import Deviation, Guess, Model
from .unknowns import Unknowns

# Spreads are in logarithms. One that has fallen to the least is none.
FIRST_SPREAD, LEAST_SPREAD = 0.2, 1e-4
SPREADS = np.geomspace(2 * LEAST_SPREAD, 2.0, 200)
# Records that are alike gain this much by a spread in under 1% of fits.
SPREAD_PRICE = 6.0
# The most that a record's deviation moves in one iteration.
MAX_DEVIATION_STEP = 0.5
# The share of its step that a spread takes. Where records show it poorly, a whole one would cycle.
DAMPING = 0.5


def _by_record(model: Model, rows: np.ndarray) -> np.ndarray:
    """Nodes by states by columns, as records by their values by columns, padded with zeros."""
    record = model.grid.record
    places = np.arange(len(record)) - np.searchsorted(record, record)
    padded = np.zeros((model.grid.records.number[-1] + 1, places.max() + 1, *rows.shape[1:]))
    padded[record, places] = rows
    return padded.reshape(len(padded), padded.shape[1] * rows.shape[1], rows.shape[2])


@dataclass(frozen=True)
class Hierarchy:
    """Deviations count in their `spreads`, and `now` has a row of them for each record.

    A unit of each changes its record's unknowns by a column of `loadings`, and the whitened values
    by a column of `effects`.
    """

    model: Model
    keys: list[int]
    spreads: np.ndarray
    now: np.ndarray
    loadings: np.ndarray
    effects: np.ndarray

    @cached_property
    def covariances(self) -> np.ndarray:
        """Of each record's deviations, given the common values."""
        # A wild step can leave the prior's part below the rounding of the rest.
        values, vectors = np.linalg.eigh(
            np.nan_to_num(self.effects.mT @ self.effects, posinf=0, neginf=0)
        )
        return vectors / (1 + np.maximum(values, 0))[:, None] @ vectors.mT

    def marginal(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix of whitened `rows`, and the slopes of the deviations by their columns."""
        padded = _by_record(self.model, rows)
        padded[..., -1] -= (self.effects @ self.now[..., None])[..., 0]
        slopes = -self.covariances @ self.effects.mT @ padded
        left = np.concatenate([padded + self.effects @ slopes, slopes], axis=1)
        flat = left.reshape(-1, rows.shape[2])
        return flat.T @ flat, slopes

    def changes(self, slopes: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Each record's own, given the common `change`, which ends in 1."""
        return change + np.pad((slopes @ change - self.now) @ self.loadings.T, ((0, 0), (0, 1)))

    def record_covariances(self, slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Of each record's own unknowns, given the `covariance` of the common ones."""
        follows = np.eye(len(covariance)) + self.loadings @ slopes[..., :-1]
        return (
            follows @ covariance @ follows.mT + self.loadings @ self.covariances @ self.loadings.T
        )

    def cost(self, deviations: np.ndarray) -> float:
        """What they add to the score: their prior, their Occam factor and the spreads' prices."""
        volume = -np.linalg.slogdet(self.covariances)[1].sum()
        return float(
            np.square(deviations).sum()
            + volume
            + SPREAD_PRICE * np.sum(self.spreads > LEAST_SPREAD)
        )

    def likelier(
        self, slopes: np.ndarray, change: np.ndarray, covariance: np.ndarray
    ) -> dict[int, Deviation]:
        """The new deviations, and the spreads that the likelihood would go on to."""
        found, by_common = slopes @ change, slopes[..., :-1]
        variances = self.covariances + by_common @ covariance @ by_common.mT
        # The share of a deviation that its record shows. Records may differ widely in that.
        shown = np.clip(1 - variances.diagonal(axis1=1, axis2=2), 1e-15, 1 - 1e-12)
        seen = np.square(SPREADS[:, None, None] / self.spreads) * shown / (1 - shown)
        gains = (found**2 / shown / (1 - shown) * seen / (1 + seen) - np.log1p(seen)).sum(axis=1)
        spreads, gains = SPREADS[gains.argmax(axis=0)], gains.max(axis=0)
        is_on, is_weak = self.spreads > LEAST_SPREAD, gains < SPREAD_PRICE
        spreads = np.where(is_on, self.spreads * (spreads / self.spreads) ** DAMPING, spreads)
        spreads[is_weak & ~is_on] = LEAST_SPREAD
        if (is_weak & is_on).any():  # Two may stand in for each other, so one goes at a time.
            spreads[np.where(is_on, gains, np.inf).argmin()] = LEAST_SPREAD
        steps = np.clip((found - self.now) * self.spreads, -MAX_DEVIATION_STEP, MAX_DEVIATION_STEP)
        values = (self.now * self.spreads + steps) * (spreads > LEAST_SPREAD)
        spreads = np.maximum(spreads, LEAST_SPREAD).tolist()
        return {
            key: Deviation(*own) for key, *own in zip(self.keys, spreads, values.T, strict=True)
        }


def hierarchy_of(model: Model, guess: Guess, unknowns: Unknowns, rows: np.ndarray) -> Hierarchy:
    """`rows` are the whitened effects of the `unknowns`, and then the data."""
    every = np.append(guess.terms, -1 - unknowns.active)
    at, k = np.flatnonzero(np.isin(every, model.varying)), len(guess.terms)
    none = Deviation(FIRST_SPREAD, np.zeros(model.grid.records.number[-1] + 1))
    known = [guess.deviations.get(key, none) for key in every[at].tolist()]
    spreads = np.array([own.spread for own in known])
    now = np.reshape([own.values for own in known], (len(at), len(none.values))).T / spreads
    loadings = np.diag(np.append(guess.coef, model.prior.constants.units[unknowns.active]))
    # A record's constant moves alone, with no coefficient to make up for it.
    loadings[:k, k:] = unknowns.trades * loadings.diagonal()[k:]
    loadings = loadings[:, at] * spreads
    effects = _by_record(model, rows[..., :-1] @ loadings)
    return Hierarchy(model, every[at].tolist(), spreads, now, loadings, effects)
