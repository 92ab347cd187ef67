"""Records that differ: random effects, which are integrated out of each record's Gram matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._common import matrix_root
from ..model import Deviation, Guess, Model
from .unknowns import Unknowns

# Spreads are in logarithms. One that has fallen to the least is none.
FIRST_SPREAD, LEAST_SPREAD = 0.2, 1e-4
SPREADS = np.geomspace(LEAST_SPREAD, 3.0, 24)
# Records that are alike gain this much by a spread in under 1% of fits.
SPREAD_PRICE = 6.0
# The most that a record's deviation moves in one iteration.
MAX_DEVIATION_STEP = 0.5
# The share of its step that a spread takes. Where two stand in for each other, more would cycle.
DAMPING = 0.5


def _least_of_parabolas(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spread at which each row of scores, one for each of `SPREADS`, is least; and its gain."""
    at = np.clip(scores.argmin(axis=1), 1, len(SPREADS) - 2)
    before, here, after = np.take_along_axis(scores, at[:, None] + [-1, 0, 1], axis=1).T
    shift = np.clip((before - after) / np.maximum(2 * (before + after - 2 * here), 1e-300), -1, 1)
    return SPREADS[at] * (SPREADS[1] / SPREADS[0]) ** shift, scores[:, 0] - scores.min(axis=1)


@dataclass(frozen=True)
class Hierarchy:
    """Deviations count in their `spreads`, and `now` has a row of them for each record.

    A unit of each changes its record's unknowns by a column of `loadings`, and the whitened values
    by a column of `effects`. Those have a row for each value, which is in one of the `records`.
    """

    keys: list[int]
    spreads: np.ndarray
    now: np.ndarray
    loadings: np.ndarray
    effects: np.ndarray
    records: np.ndarray

    @cached_property
    def _design(self) -> sparse.csr_array:
        """The `effects`, with columns of its own for each record."""
        n_values, width = self.effects.shape
        columns = self.records[:, None] * width + np.arange(width)
        parts = self.effects.ravel(), columns.ravel(), np.arange(n_values + 1) * width
        return sparse.csr_array(parts, (n_values, self.now.size))

    def _products(self, rows: np.ndarray) -> np.ndarray:
        """Of each record's effects with its `rows`."""
        return (self._design.T @ rows).reshape(*self.now.shape, rows.shape[1])

    @cached_property
    def covariances(self) -> np.ndarray:
        """Of each record's deviations, given the common values."""
        # A wild step can leave the prior's part below the rounding of the rest.
        information = np.nan_to_num(self._products(self.effects), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(information)
        return vectors / (1 + np.maximum(values, 0))[:, None] @ vectors.mT

    def marginal(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix of whitened `rows`, and the slopes of the deviations by their columns."""
        left = rows.reshape(-1, rows.shape[2]).copy()
        left[:, -1] -= self._design @ self.now.ravel()
        slopes = -self.covariances @ self._products(left)
        flat = slopes.reshape(-1, rows.shape[2])
        left += self._design @ flat
        return left.T @ left + flat.T @ flat, slopes

    def gram_of_contrasts(self, rows: np.ndarray) -> np.ndarray:
        """As `marginal`, with the mean of each deviation held.

        Otherwise a term would seem needless, since its deviations could stand in for it.
        """
        gram, slopes = self.marginal(rows)
        drifts = slopes.sum(axis=0)
        drifts[:, -1] -= self.now.sum(axis=0)
        return gram + drifts.T @ np.linalg.solve(self.covariances.sum(axis=0), drifts)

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

    def _scores(self, found: np.ndarray, slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """How the score would change if each spread alone took each of `SPREADS`.

        The common values move with it. Among few records, they take up much of each deviation.
        Another spread adds each record's slopes to the Gram matrix, with the `weights`. The axes
        are spreads, their trial values, records, and directions of the common values.
        """
        unseen = np.clip(self.covariances.diagonal(axis1=1, axis2=2).T, 1e-15, 1)[:, None]
        ratios = np.square(SPREADS / self.spreads[:, None])[..., None]
        volumes = unseen + ratios * (1 - unseen)
        weights, values = (1 - ratios) / volumes, found.T[:, None]
        # Few records are moved by the common values in as few directions.
        root = matrix_root(covariance)
        moves, sizes, _ = np.linalg.svd(slopes.swapaxes(0, 1) @ root, full_matrices=False)
        moves = (moves * sizes[:, None])[:, None]
        pulls = (weights * values)[..., None, :] @ moves
        precisions = np.eye(moves.shape[-1]) + moves.mT @ (weights[..., None] * moves)
        gains = (pulls @ np.linalg.solve(precisions, pulls.mT))[..., 0, 0]
        alone = (np.log(volumes) + weights * values**2).sum(axis=2)
        return alone + np.linalg.slogdet(precisions)[1] - gains

    def likelier(
        self, slopes: np.ndarray, change: np.ndarray, covariance: np.ndarray, are_free: bool
    ) -> dict[int, Deviation]:
        """The new deviations, and the spreads that the likelihood would go on to.

        If the records' values `are_free`, no spread shrinks.
        """
        if not self.keys:
            return {}
        found = slopes @ change
        spreads, gains = _least_of_parabolas(self._scores(found, slopes[..., :-1], covariance))
        is_on, is_weak = self.spreads > LEAST_SPREAD, gains < SPREAD_PRICE
        spreads = np.where(is_on, self.spreads * (spreads / self.spreads) ** DAMPING, spreads)
        spreads[is_weak & ~is_on] = LEAST_SPREAD
        if (is_weak & is_on).any():  # Two may stand in for each other, so one goes at a time.
            spreads[np.where(is_on, gains, np.inf).argmin()] = LEAST_SPREAD
        if are_free:
            spreads = np.maximum(spreads, FIRST_SPREAD)
        steps = np.clip((found - self.now) * self.spreads, -MAX_DEVIATION_STEP, MAX_DEVIATION_STEP)
        values = (self.now * self.spreads + steps) * (spreads > LEAST_SPREAD)
        spreads = np.maximum(spreads, LEAST_SPREAD).tolist()
        return {
            key: Deviation(*pair) for key, *pair in zip(self.keys, spreads, values.T, strict=True)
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
    effects = rows.reshape(-1, rows.shape[2])[:, :-1] @ loadings
    records = np.repeat(model.grid.record, rows.shape[1])
    return Hierarchy(every[at].tolist(), spreads, now, loadings, effects, records)
