"""Sums of products of columns and targets: all that a search needs of the rows."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._common import map_in_blas_threads
from .data import Data

# Targets whose columns add up to no more than this share one pass over the rows.
SHARED_COLUMNS = 128


def batches(columns: Mapping[int, np.ndarray]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Group the targets that are best read together, with the union of their columns."""
    targets: list[int] = []
    union = np.empty(0, dtype=int)
    for target, own in columns.items():
        merged = np.union1d(union, own)
        if targets and len(merged) > max(SHARED_COLUMNS, len(union)):
            yield targets, union
            targets, merged = [], own
        targets.append(target)
        union = merged
    if targets:
        yield targets, union


class Sums(NamedTuple):
    """Inner products among some columns and some targets."""

    columns: np.ndarray
    targets: list[int]
    gram: np.ndarray
    cross: np.ndarray
    totals: np.ndarray

    def of(self, target: int, columns: np.ndarray) -> np.ndarray:
        """The Gram matrix of `columns` followed by the target."""
        i, own = self.targets.index(target), np.searchsorted(self.columns, columns)
        matrix = np.empty((len(own) + 1, len(own) + 1))
        matrix[:-1, :-1] = self.gram[np.ix_(own, own)]
        matrix[-1, :-1] = matrix[:-1, -1] = self.cross[i, own]
        matrix[-1, -1] = self.totals[i]
        return matrix


def sum_products(data: Data, targets: list[int], columns: np.ndarray) -> Sums:
    def over(rows: slice) -> list[np.ndarray]:
        # Values that are not finite get a proper error once the sums have shown them.
        with np.errstate(all="ignore"):
            block = data.weigh(rows, data.read(rows, columns))
            y = data.weigh(rows, data.targets[rows, targets]).T
            return [block.T @ block, y @ block, np.einsum("ij,ij->i", y, y)]

    runs = data.runs(columns)
    parts = map_in_blas_threads(over, runs) if len(columns) <= SHARED_COLUMNS else map(over, runs)
    with np.errstate(all="ignore"):
        return Sums(columns, targets, *reduce(lambda a, b: list(map(np.add, a, b)), parts))


def plain_moments(data: Data, columns: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """For each target, the Gram matrix of its columns followed by the target itself."""
    moments: dict[int, np.ndarray] = {}
    for targets, union in batches(columns):
        sums = sum_products(data, targets, union)
        moments |= {target: sums.of(target, columns[target]) for target in targets}
    return moments


def residuals(data: Data, coef: np.ndarray, targets: list[int]) -> np.ndarray:
    """Weighted residuals, a column for each of `targets`; `coef` has a row for each."""
    used = np.flatnonzero(coef.any(axis=0))
    result = np.array(data.weighted_targets(targets), order="C")
    for rows, block in data.blocks(used):
        result[rows] -= block @ coef[:, used].T
    return result


def library_products(data: Data, vectors: np.ndarray) -> np.ndarray:
    """`vectors.T @ weighted library`, in one pass for all vectors."""
    products = np.zeros((vectors.shape[1], data.n_columns))
    for rows, block in data.blocks():
        products += vectors[rows].T @ block
    return products
