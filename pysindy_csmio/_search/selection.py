"""Choosing one equation's terms by evidence."""

from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import numpy as np

from .evidence import Evidence, Terms, starting_points
from .native import TIE_BREAK, coefficients, log_objective
from .problem import Limits, Solver, SubsetProblem, SubsetSolution, Support
from .score import Score

# A residual this small leaves nothing that a Gram matrix could assign to further terms.
PERFECT_FIT = 1e-13


class Selection(NamedTuple):
    """The best subset of each size, with unpenalised objectives, and the size chosen."""

    by_size: dict[int, SubsetSolution]
    size: int
    alpha: float
    cv_errors: dict[int, float] | None = None

    @property
    def chosen(self) -> SubsetSolution:
        return self.by_size[self.size]


@dataclass
class Search:
    """A solver with its limits: `limits` for a size that is chosen, `given` for one given."""

    solver: Solver
    limits: Limits
    given: Limits

    def cancel(self) -> None:
        self.limits.cancel()
        self.given.cancel()

    def solve(self, problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
        solution = self.solver(problem, start, limits)
        return solution._replace(support=_prefer_first_twins(problem, solution.support))


def _prefer_first_twins(problem: SubsetProblem, support: Support) -> Support:
    """Among identical columns, rounding must not choose: take the cheaper, then the earlier."""
    lengths, own = np.sqrt(problem.gram.diagonal()), list(support)
    parallel = np.abs(problem.gram[own]) > (1 - 1e-13) * lengths * lengths[own, None]
    if np.count_nonzero(parallel) <= len(own):
        return support
    is_free = np.isinf(problem.lower) & np.isinf(problem.upper) & ~problem.required
    columns = []
    for j, alike in zip(support, parallel, strict=True):
        twins = np.flatnonzero(alike & is_free & is_free[j])
        costs = problem.costs[twins] + TIE_BREAK * twins
        columns.append(int(twins[costs.argmin()]) if len(twins) else j)
    return tuple(sorted(columns)) if len(set(columns)) == len(support) else support


def without_ridge(
    problem: SubsetProblem, ridged: SubsetProblem, solution: SubsetSolution
) -> SubsetSolution:
    """The same subset, status and gap, valued by the least squares that the refit will do."""
    if ridged is problem:
        return solution
    rss = problem.rss(coefficients(problem, solution.support))
    value = float(np.log(rss)) + problem.cost_of(solution.support)
    bound = solution.log_bound - solution.log_objective + value
    return solution._replace(log_objective=value, log_bound=bound)


def _select_at(evidence: Evidence, terms: Terms, search: Search, alpha: float) -> Selection:
    problem = evidence.problem
    ridged = problem.with_ridge(alpha / evidence.n_effective)
    # A search that is sure to finish needs no better start.
    overshoot = 0 if comb(problem.n_columns, terms.size or 0) < search.given.nodes / 100 else 2
    by_size = {
        size: without_ridge(problem, ridged, start)
        for size, start in starting_points(ridged, terms, overshoot).items()
    }
    solved: list[int] = []

    def solve(size: int, limits: Limits) -> None:
        solution = search.solve(ridged, by_size[size].support, limits)
        by_size[size] = without_ridge(problem, ridged, solution)
        solved.append(size)

    if terms.size is not None:
        solve(terms.size, search.given)
        return Selection({terms.size: by_size[terms.size]}, terms.size, alpha)

    # Prove every size up to one past the best. Sizes past one that ran out of budget would run
    # out too, so among those only the best gets a search.
    exhausted, scores = False, evidence.scores(by_size)
    for size in sorted(by_size):
        best = min(scores, key=scores.__getitem__)
        if size > best + 1 or (size - 2 in by_size and _is_perfect(evidence, by_size[size - 2])):
            break
        if size == best or not exhausted:
            start = by_size[size].support
            solve(size, search.limits)
            scores = scores if by_size[size].support == start else evidence.scores(by_size)
            exhausted |= by_size[size].status in ("node_limit", "time_limit")
    perfect = [size for size in sorted(by_size) if _is_perfect(evidence, by_size[size])]
    by_size = {k: s for k, s in by_size.items() if not perfect or k <= perfect[0] + 1}
    while (best := evidence.best_size(by_size)) not in solved:
        solve(best, search.limits)
    return Selection(by_size, best, alpha)


def _is_perfect(evidence: Evidence, solution: SubsetSolution) -> bool:
    return evidence.rss(solution) < PERFECT_FIT


def select_by_evidence(
    evidence: Evidence, terms: Terms, search: Search, alphas: tuple[float, ...]
) -> Selection:
    """The best-scoring model, over the sizes in question and the ridge weights."""
    selections = [_select_at(evidence, terms, search, alpha) for alpha in alphas]
    if len(selections) == 1:
        return selections[0]
    return min(selections, key=lambda s: evidence.scores(s.by_size)[s.size])


def deciding_score(evidence: Evidence, selection: Selection) -> Score:
    """The score by which `selection` won. Its ridge ranks subsets of one size, but not sizes."""
    score = evidence.score(selection.by_size)
    if selection.alpha == 0:
        return score
    ridged = evidence.problem.with_ridge(selection.alpha / evidence.n_effective)
    refunds = {
        size: score.worth * (log_objective(ridged, best.support) - best.log_objective)
        for size, best in selection.by_size.items()
    }
    prices = {size: score.size_prices[size] - refund for size, refund in refunds.items()}
    return replace(score, problem=ridged, size_prices=prices)
