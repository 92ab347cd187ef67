"""The covariance of weak residuals. It is banded, as each test function overlaps few others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from .axes import along, outer
from .library import Derivative

# By variable and by derivative of the test function, the factor with which noise enters.
Adjoint = Mapping[Derivative, np.ndarray]
# Added to the diagonal, as a share of it.
JITTER = 1e-9
BLOCK = 10


def _blocks(supports: np.ndarray, pairs: tuple[np.ndarray, ...]) -> Iterator[tuple]:
    """The pairs of a few test functions at a time, with the points at which those are not zero."""
    for own in np.array_split(np.arange(len(supports)), len(supports) // BLOCK or 1):
        points, is_own = np.flatnonzero(supports[own].any(axis=0)), np.isin(pairs[0], own)
        yield pairs[0][is_own], pairs[1][is_own], slice(points[0], points[-1] + 1)


class Bumps:
    """Products of one function along each axis. `rows[a][k]` integrates a k-th derivative."""

    def __init__(self, rows: list[list[np.ndarray]]) -> None:
        self.rows, self.shape = rows, tuple(len(own[0]) for own in rows)
        self.count = prod(self.shape)
        # The longest axis runs slowest, which makes the band narrowest.
        self._order = np.argsort(self.shape)[::-1]
        self._places = np.empty(self.shape, dtype=np.int32)
        self._places.transpose(self._order).flat[:] = np.arange(self.count)
        supports = [np.abs(own).sum(axis=0) for own in rows]
        self._pairs = [np.nonzero(own @ own.T) for own in supports]
        self._blocks = [list(_blocks(*own)) for own in zip(supports, self._pairs, strict=True)]
        first, second = (
            self._places[np.ix_(*own)].ravel() for own in zip(*self._pairs, strict=True)
        )
        self._width = int((first - second).max()) + 1
        self._cells = np.minimum(first, second) * self._width + np.abs(first - second)

    def of(self, field: np.ndarray, orders: Sequence[int] | None = None) -> np.ndarray:
        orders = orders or [0] * field.ndim
        return self.flat(along([own[k] for own, k in zip(self.rows, orders, strict=True)], field))

    def flat(self, tested: np.ndarray) -> np.ndarray:
        return tested.transpose(self._order).ravel()

    def back(self, weights: np.ndarray, orders: Sequence[int]) -> np.ndarray:
        """The transpose of `of`."""
        matrices = [own[k].T for own, k in zip(self.rows, orders, strict=True)]
        return along(matrices, weights[self._places])

    def _summed(self, axis: int, parts: list[tuple[tuple, np.ndarray, np.ndarray]]) -> np.ndarray:
        """Over the grid, up to this axis. Parts with the same derivatives along it share a sum."""
        if axis < 0:
            return np.asarray(sum(first * second for _, first, second in parts))
        groups, total = defaultdict(list), 0.0
        for part in parts:
            groups[part[0][axis]].append(part)
        own, before = self.rows[axis], (slice(None),) * axis
        for (a, b), group in groups.items():
            inner = self._summed(axis - 1, group)
            pieces = [
                along([None] * axis + [own[a][i, at] * own[b][j, at]], inner[(*before, at)])
                for i, j, at in self._blocks[axis]
            ]
            total += np.concatenate(pieces, axis) if len(pieces) > 1 else pieces[0]
        return np.asarray(total)

    def local_covariance(self, deviations: np.ndarray, is_shared: Sequence[bool]) -> np.ndarray:
        """Of errors in the tests, which overlap as the tests do where an axis `is_shared`."""
        correlations = []
        for (plain, *_), pairs, shared in zip(self.rows, self._pairs, is_shared, strict=True):
            units = plain / np.linalg.norm(plain, axis=1, keepdims=True)
            correlations.append((units @ units.T if shared else np.eye(len(units)))[pairs])
        first, second = (deviations[np.ix_(*own)] for own in zip(*self._pairs, strict=True))
        return (first * second * outer(correlations)).ravel()

    def root(
        self, adjoint: Adjoint, variances: Sequence[np.ndarray], more: Any = 0.0
    ) -> np.ndarray:
        """The lower Cholesky factor, in LAPACK's band form. `more` is a `local_covariance`."""
        scaled = {key: factor * variances[key.variable] for key, factor in adjoint.items()}
        parts = [
            (tuple(zip(a.orders, b.orders, strict=True)), scaled[a], adjoint[b] / (1 + (a == b)))
            for a, b in combinations_with_replacement(sorted(adjoint), 2)
            if a.variable == b.variable
        ]
        half = self._summed(len(self.shape) - 1, parts).ravel() + more / 2
        band = np.bincount(self._cells, half, self.count * self._width).reshape(self.count, -1).T
        band[0] *= 2 + 2 * JITTER
        return cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)


def whitened(root: np.ndarray, values: np.ndarray, trans: str = "N") -> np.ndarray:
    return dtbtrs(root, values, "L", trans)[0] if values.size else values  # LAPACK would crash.
