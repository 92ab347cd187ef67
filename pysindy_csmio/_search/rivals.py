"""The subsets that come close to the best, by the score that chose it."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .constrained_fit import fit_jointly
from .kernels import Arrays, extensions
from .native import coefficients, kernel_arrays
from .problem import LinearConstraints, SubsetProblem, Support
from .score import Score
from .selection import PERFECT_FIT

# Models further behind the best than this, odds of 1 in 3000, have their neighbours left out.
WINDOW = 16.0
MAX_EXPANSIONS = 150
NEIGHBOURS_PER_MOVE = 16
# In a narrower window, which is asked only for the nearest rival.
CLOSE_NEIGHBOURS = 4


class Link(NamedTuple):
    """Constraints on the scaled coefficients of some equations, end to end.

    `weights` are those of their joint fit. Differences of their summed score count for an
    equation's share in `discounts`, where its rows are worth less than their number.
    """

    targets: list[int]
    weights: list[float]
    discounts: list[float]
    linear: LinearConstraints


def _neighbours(
    arrays: Arrays, support: Support, required: np.ndarray, count: int
) -> Iterator[tuple[Support, float]]:
    """The model itself, and those with a term added, dropped or swapped, with log objectives."""
    values = np.empty(len(required))
    for base in [support] + [
        tuple(i for i in support if i != j) for j in support if not required[j]
    ]:
        yield base, extensions(arrays, np.array(base, dtype=np.int64), np.inf, values)
        for j in values.argsort(kind="stable")[:count].tolist():
            yield tuple(sorted((*base, j))), values[j]


def explore(
    score: Score, starts: Iterable[Support], sizes: range, window: float = WINDOW
) -> dict[Support, float]:
    """Score subsets of the given sizes outwards from `starts`, the most promising first."""
    arrays = kernel_arrays(score.problem)._replace(min_rss=PERFECT_FIT)
    scores: dict[Support, float] = {}
    queue = sorted((-np.inf, start) for start in starts)
    best, count = np.inf, NEIGHBOURS_PER_MOVE if window >= WINDOW else CLOSE_NEIGHBOURS
    for _ in range(MAX_EXPANSIONS):
        if not queue or queue[0][0] > best + window:
            break
        for support, value in _neighbours(
            arrays, heapq.heappop(queue)[1], score.problem.required, count
        ):
            if len(support) in sizes and support not in scores and np.isfinite(value):
                scores[support] = score.of_objective(value, len(support))
                best = min(best, scores[support])
                heapq.heappush(queue, (scores[support], support))
    return scores


def nonzero_terms(problem: SubsetProblem, support: Support) -> Support:
    """`support` without the terms that a bound holds at zero."""
    if not problem.bounded:
        return support
    return tuple(np.flatnonzero(coefficients(problem, support)).tolist())


def score_linked(
    link: Link, scores: Sequence[Score], supports: Sequence[Support], own: int
) -> tuple[Support, float] | None:
    """Equation `own`'s nonzero terms under the link, and the score. None if it cannot be met."""
    fit = fit_jointly([score.problem for score in scores], supports, link.weights, link.linear)
    if fit is None:
        return None
    total = sum(
        score.of(support, max(score.problem.rss(coef), PERFECT_FIT))
        for score, support, coef in zip(scores, supports, fit.coef, strict=True)
    )
    return tuple(np.flatnonzero(fit.coef[own]).tolist()), link.discounts[own] * total
