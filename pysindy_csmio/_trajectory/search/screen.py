"""A shortlist for each equation, from a library that is too wide to whiten.

The likelihood's gradient by the kicks gives that by any term, so one product with the library
on the denoised path screens all terms of all equations.
"""

import numpy as np
from scipy.linalg import orth

from ..estimate import Estimate
from ..model import BASE_PRICE, Model, Prior

# Each equation takes this many columns by forward selection, beside its constant and own state.
FORWARD_STEPS = 3
# The equations share so many of the most promising columns.
N_PROMISING = 100
# Nodes are skipped to keep the library on the path under this many values.
MAX_SCREENED_VALUES = 20_000_000


def _best(merits: np.ndarray, count: int) -> np.ndarray:
    """A mask of the largest in each row."""
    mask, count = np.zeros(merits.shape, dtype=bool), min(count, merits.shape[1])
    np.put_along_axis(mask, np.argpartition(-merits, count - 1, axis=1)[:, :count], True, axis=1)
    return mask & (merits > -np.inf)


class _Screen:
    """Forward selection of plain terms for all equations at once. `chosen` is a mask of cells."""

    def __init__(
        self, model: Model, points: np.ndarray, targets: np.ndarray, chosen: np.ndarray
    ) -> None:
        prior, shape = model.prior, model.prior.terms.shape
        at = np.flatnonzero(~model.grid.last)
        at = at[:: len(at) * shape[1] // MAX_SCREENED_VALUES + 1]
        weights = np.sqrt(model.grid.steps[at])
        values = model.library.values(points[:, at], np.arange(shape[1]))
        self.columns = np.nan_to_num(values, copy=False)
        self.columns *= weights
        self.lengths = np.sqrt(np.einsum("ij,ij->i", self.columns, self.columns)) + 1e-300
        self.columns /= self.lengths[:, None]
        self.targets = targets[:, at] * weights
        self.open, self.chosen = _cells(prior, is_screened(prior)), chosen.copy()
        self._bases = [
            orth(self.columns[mask].T).T if mask.any() else self.columns[:0] for mask in chosen
        ]
        self._left, self._spanned = self.targets.copy(), np.zeros(shape)
        self._take(self._bases)

    def _take(self, added: list[np.ndarray]) -> None:
        squares = np.square(np.vstack(added) @ self.columns.T)
        overlaps = np.split(squares, np.cumsum([*map(len, added)]))
        for equation, basis in enumerate(added):
            self._left[equation] -= basis @ self._left[equation] @ basis
            self._spanned[equation] += overlaps[equation].sum(axis=0)

    def gains(self) -> np.ndarray:
        gains = np.square(self._left @ self.columns.T) / np.maximum(1 - self._spanned, 1e-9)
        return np.where(self.open & ~self.chosen, gains, -np.inf)

    def step(self, gains: np.ndarray) -> None:
        best, added = _best(gains, 1), []
        self.chosen |= best
        for equation, mask in enumerate(best):
            column, basis = self.columns[mask], self._bases[equation]
            new = column - column @ basis.T @ basis
            added.append(new / (np.linalg.norm(new) + 1e-300))
            self._bases[equation] = np.vstack([basis, added[-1]])
        self._take(added)


def is_screened(prior: Prior) -> np.ndarray:
    """Terms with constants or directions are always searched."""
    return prior.allowed & ~prior.is_joint


def _cells(prior: Prior, values: np.ndarray) -> np.ndarray:
    return values[: prior.terms.n_plain].reshape(prior.terms.shape)


def _always(prior: Prior) -> np.ndarray:
    """The required terms, and each equation's constant and own state."""
    is_cheap = (prior.degrees == 0) | (prior.prices < BASE_PRICE)
    return _cells(prior, prior.required | is_cheap) & _cells(prior, is_screened(prior))


def shortlist(estimate: Estimate) -> np.ndarray:
    model, prior, points = estimate.model, estimate.model.prior, estimate.linearised.points
    d, kept = len(estimate.guess.path), prior.allowed & (prior.is_joint | prior.required)
    kept[estimate.guess.terms] = True
    screen = _Screen(
        model,
        points[len(points) // 2],
        estimate.smoothed.kick_gradient[:d],
        _cells(prior, kept & is_screened(prior)),
    )
    gains = screen.gains()
    linear_gains, more = np.where(_cells(prior, prior.degrees) <= 1, gains, -np.inf), _always(prior)
    # Equations that still take kicks share a second helping.
    for served in (np.ones(d, dtype=bool), estimate.kicked):
        count = max(N_PROMISING // max(served.sum(), 1), 1)
        more |= served[:, None] & (_best(gains, count) | _best(linear_gains, max(count // 2, 1)))
    for step in range(FORWARD_STEPS):
        screen.step(screen.gains() if step else gains)
    _cells(prior, kept)[more | screen.chosen] = True
    return np.flatnonzero(kept)


def screened_start(model: Model) -> np.ndarray:
    """A coefficient for every term, from a small regression on the first path's slopes.

    A generous one starts worse, since its false terms bend the path.
    """
    prior, grid, first = model.prior, model.grid, model.first
    slopes = np.array([np.interp(grid.t, grid.records.t, slope) for slope in first.slopes])
    screen = _Screen(model, np.vstack([grid.path, grid.inputs(1)[0]]), slopes, _always(prior))
    for _ in range(FORWARD_STEPS):
        screen.step(screen.gains())
    coef = np.zeros(len(prior.allowed))
    for row, mask, target in zip(_cells(prior, coef), screen.chosen, screen.targets, strict=True):
        scaled = np.linalg.lstsq(screen.columns[mask].T, target, rcond=1e-8)[0]
        row[mask] = scaled / screen.lengths[mask]
    return coef
