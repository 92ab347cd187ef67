"""The score of a subset of candidates that are each a group of columns.

A candidate is a term at some values of its constants. Its first column is the term's, and the
others are its derivatives by those constants, which lets them move a little.
"""

from typing import NamedTuple

import numpy as np

from ..._common import inner_kernel, kernel


class Groups(NamedTuple):
    """A subset's value is the log objective of `SubsetProblem`, plus `offset`.

    `members` are each candidate's columns, padded with -1. The first's coefficient must not
    oppose `signs`, and each other's gains nothing past `reaches` times that size. Candidates of one
    of `terms` are neighbours, and no subset has two that are in `conflict`.
    """

    gram: np.ndarray
    cross: np.ndarray
    information: np.ndarray
    members: np.ndarray
    costs: np.ndarray
    signs: np.ndarray
    reaches: np.ndarray
    terms: np.ndarray
    conflict: np.ndarray
    total: float
    offset: float
    occam: float


@inner_kernel
def _solve_last(
    g: Groups, columns: np.ndarray, first: int, end: int, root: np.ndarray, projection: np.ndarray
) -> float:
    """Add rows `first` to `end` to a Cholesky factor, and give their Occam factor."""
    cost = 0.0
    for i in range(first, end):
        projection[i] = g.cross[columns[i]]
        for j in range(i + 1):
            value = g.gram[columns[i], columns[j]]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
                projection[i] -= root[i, j] * projection[j]
            else:
                root[i, i] = np.sqrt(max(value, 1e-13))
                cost += g.occam * np.log(max(value * g.information[columns[i]], 1.0))
        projection[i] /= root[i, i]
    return cost


@inner_kernel
def _overreach(
    g: Groups,
    candidate: int,
    first: int,
    end: int,
    size: int,
    root: np.ndarray,
    projection: np.ndarray,
    coef: np.ndarray,
) -> float:
    """Solve for a candidate's coefficients, given later ones. Gives the gain out of reach."""
    for i in range(end - 1, first - 1, -1):
        value = projection[i]
        for j in range(i + 1, size):
            value -= root[j, i] * coef[j]
        coef[i] = value / root[i, i]
    lost = 0.0
    for i in range(first + 1, end):
        excess = abs(coef[i]) - g.reaches[candidate, i - first] * abs(coef[first])
        lost += (excess * root[i, i]) ** 2 if excess > 0 else 0.0
    return lost


@inner_kernel
def _append(g: Groups, candidate: int, columns: np.ndarray, size: int) -> int:
    for column in g.members[candidate]:
        if column >= 0:
            columns[size] = column
            size += 1
    return size


@kernel
def group_extensions(
    g: Groups, base: np.ndarray, values: np.ndarray, coef: np.ndarray
) -> tuple[float, bool]:
    """The value of `base`, whether it is sound, and into `coef` its columns' coefficients.

    `values` gets that of `base` plus each term's best sound candidate, and is otherwise infinite.
    """
    room = len(coef)
    columns, edges = np.empty(room, np.int64), np.zeros(len(base) + 1, np.int64)
    root, projection = np.empty((room, room)), np.empty(room)
    cost, rss = g.offset, g.total
    for i in range(len(base)):
        edges[i + 1] = _append(g, base[i], columns, edges[i])
        cost += g.costs[base[i]]
    size = edges[-1]
    cost += _solve_last(g, columns, edges[0], size, root, projection)
    for i in range(size):
        rss -= projection[i] * projection[i]
    best = -1
    for c in range(len(values)):
        values[c], is_open = np.inf, True
        for other in base:
            is_open &= not g.conflict[other, c]
        if not is_open:
            continue
        end = _append(g, c, columns, size)
        value, left = cost + g.costs[c] + _solve_last(g, columns, size, end, root, projection), rss
        for i in range(size, end):
            left -= projection[i] * projection[i]
        value += np.log(max(left, 1e-15) + _overreach(g, c, size, end, end, root, projection, coef))
        if coef[size] * g.signs[c] < 0:
            continue
        if best >= 0 and g.terms[best] == g.terms[c]:
            if values[best] <= value:
                continue
            values[best] = np.inf
        values[c], best = value, c
    is_sound = True
    for i in range(len(base) - 1, -1, -1):
        rss += _overreach(g, base[i], edges[i], edges[i + 1], size, root, projection, coef)
        is_sound &= coef[edges[i]] * g.signs[base[i]] >= 0
    return cost + np.log(max(rss, 1e-15)), is_sound
