"""Which library columns are products of others, read from the numbers alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import inner_kernel, kernel
from .._inputs import spread_rows

# Relative error allowed in "equal up to scale": loose enough for a library built in float32.
TOLERANCE = 2e-6
N_KEY_ROWS = 6
EDGE_SHARE = 0.1


@dataclass(frozen=True)
class Products:
    """Column j is `scales[j]` times the product of the columns `factors[j]`.

    A column that is no product is its own only factor. `original[j]` is the first column of
    which j is a multiple. `distinct` leaves out zero columns and multiples of earlier ones.
    """

    factors: list[tuple[int, ...]]
    scales: np.ndarray
    constant: np.ndarray
    distinct: np.ndarray
    original: np.ndarray
    sample: np.ndarray
    has_edges: bool = False

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.array([len(factors) for factors in self.factors])

    @cached_property
    def first_copies(self) -> list[int]:
        """For each column, the first that is equal to it, and not just a multiple."""
        firsts, groups = list(range(len(self.original))), dict[int, list[int]]()
        for j in np.flatnonzero(self.original != firsts).tolist():
            group = groups.setdefault(int(self.original[j]), [int(self.original[j])])
            equal = np.isclose(self.scales[group], self.scales[j], 10 * TOLERANCE, 0)
            if (equal := equal | self._is_switched(j)).any():
                firsts[j] = group[equal.argmax()]
            else:
                group.append(j)
        return firsts

    def _is_switched(self, column: int) -> bool:
        """The powers of an input that is on or off are one term, whatever its height."""
        return bool(np.mean(self.sample[:, column] == 0) > EDGE_SHARE)

    def multiples(self, column: int, among: np.ndarray) -> list[int]:
        """The columns of the mask `among` that are multiples of `column`, but not equal to it.

        If the rows are a grid that `has_edges`, a few of them may differ.
        """
        if not self.has_edges and np.count_nonzero(self.original == self.original[column]) == 1:
            return []
        own = self.sample[:, column]
        if len(largest := np.argsort(-np.abs(own))[:5]) < 5 or self._is_switched(column):
            return []
        ratios = np.sort(self.sample[largest] / own[largest, None], axis=0)
        near = np.flatnonzero(
            among & (np.diff(ratios, axis=0) < 1e-4 * np.abs(ratios[2]))[1:3].any(axis=0)
        )
        values, expected = self.sample[:, near], ratios[2, near] * own[:, None]
        differ = np.abs(values - expected) > 1e-4 * np.abs(expected)
        is_multiple = differ.sum(axis=0) <= EDGE_SHARE * len(own) * self.has_edges
        return near[is_multiple & (np.abs(ratios[2, near] - 1) > 1e-4)].tolist()

    @cached_property
    def variables(self) -> np.ndarray:
        """The columns from which the others are built."""
        return np.flatnonzero((self.degrees == 1) & self.distinct & ~self.constant)


@inner_kernel
def _proportional(column: np.ndarray, first: np.ndarray, second: np.ndarray, peak: int) -> bool:
    """Whether `column`, which is 1 at row `peak`, is a multiple of `first * second`."""
    scale = first[peak] * second[peak]
    for i in range(len(column)):
        if abs(column[i] * scale - first[i] * second[i]) > TOLERANCE * abs(column[i] * scale):
            return False
    return scale != 0.0


@kernel
def _find_twins(columns: np.ndarray, keys: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """For columns sorted by key, the first one that each is a multiple of."""
    twins = np.arange(len(keys))
    ones = np.ones(columns.shape[1])
    start = 0
    for j in range(len(keys)):
        while keys[start] < keys[j] - TOLERANCE:
            start += 1
        for i in range(start, j):
            if twins[i] == i and _proportional(columns[j], columns[i], ones, peaks[j]):
                twins[j] = i
                break
    return twins


@kernel
def _find_pairs(
    columns: np.ndarray, keys: np.ndarray, peaks: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """For columns sorted by key, two others of no higher rank whose product each is, or -1."""
    p = len(keys)
    pairs = np.full((p, 2), -1)
    for j in range(p):
        top = p - 1
        for first in range(p):
            wanted = keys[j] - keys[first]
            while top >= first and keys[top] > wanted + TOLERANCE:
                top -= 1
            if top < first or pairs[j, 0] >= 0:
                break
            # Keys collide in bulk only where columns are mostly zero; a few tries are enough.
            for second in range(top, max(first, top - 16) - 1, -1):
                if keys[second] < wanted - TOLERANCE:
                    break
                if j in (first, second) or max(ranks[first], ranks[second]) > ranks[j]:
                    continue
                if _proportional(columns[j], columns[first], columns[second], peaks[j]):
                    pairs[j, 0], pairs[j, 1] = first, second
                    break
    return pairs


def _keys(columns: np.ndarray) -> np.ndarray:
    """One number per column that ignores its scale and adds when columns multiply."""
    densest = np.argsort(-np.count_nonzero(columns, axis=0), kind="stable")[:N_KEY_ROWS]
    magnitudes = np.abs(columns[:, densest])
    weights = np.sqrt(np.arange(len(densest)))
    return np.log(np.where(magnitudes > 0, magnitudes, 1.0)) @ (weights - weights.mean()) / 4


def product_rows(n_rows: int) -> np.ndarray:
    """With the first, where a fast transient may be all that tells two columns apart."""
    return np.union1d(spread_rows(n_rows), 0)


def read_products(sample: np.ndarray) -> Products:
    """Read the structure from a sample of unweighted library rows."""
    p = sample.shape[1]
    peaks = np.abs(sample).argmax(axis=0)
    heights = sample[peaks, np.arange(p)]
    columns = np.ascontiguousarray((sample / np.where(heights == 0, 1.0, heights)).T)
    constant = np.all(np.abs(columns - 1) <= TOLERANCE, axis=1)
    keys = _keys(columns)

    order = np.argsort(keys, kind="stable")
    order = order[heights[order] != 0]
    group = np.arange(p)
    group[order] = order[_find_twins(columns[order], keys[order], peaks[order])]
    _, earliest, member_of = np.unique(group, return_index=True, return_inverse=True)
    original = earliest[member_of]
    distinct = (original == np.arange(p)) & (heights != 0)

    order = order[distinct[order] & ~constant[order]]
    # Products may be circular, as x = x^2 * (1 / x). Then a column's factors must precede it.
    for ranks in (np.zeros_like(order), order):
        pairs = _find_pairs(columns[order], keys[order], peaks[order], ranks)
        pending = {int(j): order[two] for j, two in zip(order, pairs, strict=True) if two[0] >= 0}
        factors: list[tuple[int, ...]] = [(j,) for j in range(p)]
        while ready := [j for j, (a, b) in pending.items() if not {a, b} & pending.keys()]:
            for j in ready:
                a, b = pending.pop(j)
                factors[j] = tuple(sorted(factors[a] + factors[b]))
        if not pending:
            break
    factors = [factors[j] for j in original]
    built = np.array([math.prod(sample[peaks[j], v] for v in factors[j]) for j in range(p)])
    scales = heights / np.where(built == 0, 1.0, built)
    return Products(factors, scales, constant, distinct, original, sample)
