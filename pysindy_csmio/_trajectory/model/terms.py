"""What a term is: a rate, times a direction over the cells of the coefficient matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Entries(NamedTuple):
    """A unit of `owners[i]` adds `weights[i]` times column `columns[i]` to `equations[i]`."""

    owners: np.ndarray
    equations: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @staticmethod
    def joined(parts: Sequence["Entries"]) -> "Entries":
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Terms:
    """The first terms are plain: one for each cell, equation by equation.

    Each later one is directed, and has a row of `cells` and of `weights`, padded with zeros.
    """

    shape: tuple[int, int]
    cells: np.ndarray = field(default_factory=lambda: np.zeros((0, 1), dtype=int))
    weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))

    @property
    def n_plain(self) -> int:
        return self.shape[0] * self.shape[1]

    def entries(self, terms: np.ndarray) -> Entries:
        """`terms` is sorted, and owners count within it."""
        n = int(np.searchsorted(terms, self.n_plain)) if len(self.cells) else len(terms)
        plain = Entries(np.arange(n), *np.divmod(terms[:n], self.shape[1]), np.ones(n))
        if n == len(terms):
            return plain
        cells = self.cells[terms[n:] - self.n_plain]
        weights = self.weights[terms[n:] - self.n_plain]
        used = np.nonzero(weights)
        equations, columns = np.divmod(cells[used], self.shape[1])
        return Entries.joined([plain, Entries(n + used[0], equations, columns, weights[used])])

    def columns(self, terms: np.ndarray) -> np.ndarray:
        """The library column of each term, or the first of several."""
        cells, is_directed = terms.copy(), terms >= self.n_plain
        cells[is_directed] = self.cells[terms[is_directed] - self.n_plain, 0]
        return cells % self.shape[1]

    def as_matrix(self, terms: np.ndarray, coef: np.ndarray) -> np.ndarray:
        matrix, (owners, equations, columns, weights) = np.zeros(self.shape), self.entries(terms)
        matrix[equations, columns] = coef[owners] * weights
        return matrix

    def from_matrix(self, matrix: np.ndarray) -> np.ndarray:
        """A coefficient for every term."""
        return np.append(matrix, matrix.ravel()[self.cells[:, 0]] / self.weights[:, 0])
