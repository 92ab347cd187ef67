"""One equation's moments, scaled into a search problem, with what a term must earn there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .native import log_objective
from .problem import SubsetProblem, SubsetSolution, Support
from .score import Score
from .swap_search import swap_search

# Once the residual is small enough to be numerical error, which many columns can partly fit,
# a further term must cut it tenfold. A true term cuts it by far more.
CUT_BELOW_FLOOR = 10.0
# Uncapped, near-duplicates of the true terms would come free.
MAX_OVERLAP_DISCOUNT = 2.5
# A swap search is stuck if so many terms leave this share of the target, and all candidates
# leave less than this share of that.
STUCK_SIZE = 4
STUCK_RSS = 0.2


class Terms(NamedTuple):
    """What is known of one equation's candidates before the data, in the user's units.

    `seeds` are subsets from which a search should also start.
    """

    prices: np.ndarray
    required: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    base_price: float
    size: int | None
    max_size: int
    discount_overlap: bool
    seeds: tuple[Support, ...] = ()


@dataclass(frozen=True)
class Evidence:
    """One equation's search problem, and how its objective becomes a score.

    A scaled coefficient times `units` is in the user's units. `error_floor` is the RSS that
    numerical error could account for. `worth` is the score of a unit of `ln RSS`: the number
    of rows, or less where they are not independent.
    """

    problem: SubsetProblem
    units: np.ndarray
    target_norm: float
    n_effective: float
    worth: float
    base_price: float
    error_floor: float
    cut_below_floor: float = CUT_BELOW_FLOOR

    def rss(self, solution: SubsetSolution) -> float:
        return math.exp(solution.log_objective - self.problem.cost_of(solution.support))

    def score(self, by_size: Mapping[int, SubsetSolution]) -> Score:
        """A size is dearer once the best models of smaller sizes have reached the error floor."""
        prices, surcharge = {}, 0.0
        for size in range(min(by_size), max(by_size) + 2):
            prices[size] = float(size * self.base_price + surcharge)
            if size in by_size and self.error_floor > 0:
                below_floor = 1 / (1 + (self.rss(by_size[size]) / self.error_floor) ** 2)
                surcharge += self.worth * math.log(self.cut_below_floor) * below_floor
        return Score(self.problem, float(self.worth), float(self.base_price), prices)

    def scores(self, by_size: Mapping[int, SubsetSolution]) -> dict[int, float]:
        score = self.score(by_size)
        return {k: score.of_objective(by_size[k].log_objective, k) for k in sorted(by_size)}

    def best_size(self, by_size: Mapping[int, SubsetSolution]) -> int:
        scores = self.scores(by_size)
        return min(scores, key=scores.__getitem__)


def make_evidence(
    gram: np.ndarray, terms: Terms, n_effective: float, worth: float, error_floor: float = 0.0
) -> Evidence:
    """Scale a Gram matrix of columns and target to unit diagonal. The floor is in its units."""
    norms = np.sqrt(np.maximum(np.diag(gram), 0))
    norms[norms == 0] = 1.0
    scaled = gram / norms / norms[:, None]
    units = norms[-1] / norms[:-1]
    problem = SubsetProblem(
        gram=np.ascontiguousarray(scaled[:-1, :-1]),
        cross=scaled[-1, :-1].copy(),
        total=float(scaled[-1, -1]),
        costs=terms.prices / worth,
        required=terms.required,
        lower=terms.lower / units,
        upper=terms.upper / units,
    )
    floor = error_floor / norms[-1] ** 2
    return Evidence(problem, units, norms[-1], n_effective, worth, terms.base_price, floor)


def with_overlap_discount(evidence: Evidence, terms: Terms, is_hasty: bool) -> Evidence:
    """Make a column cheaper by the log of its share outside the span of the undoubted terms.

    This is the Occam factor of a Bayesian evidence. A term that the others mostly span adds
    little to the fit even with an ordinary coefficient, whereas an unrelated term that adds as
    little would need a coefficient tuned to nearly zero.
    """
    problem = evidence.problem
    strict = replace(evidence, base_price=2 * evidence.base_price)
    core = list(
        quick_choice(
            strict, terms._replace(size=None, max_size=terms.size or terms.max_size), is_hasty
        )
    )
    overlaps = problem.gram[core]
    spanned = np.einsum("ij,ij->j", overlaps, np.linalg.solve(overlaps[:, core], overlaps))
    log_share = np.log(np.clip(1 - spanned, np.exp(-MAX_OVERLAP_DISCOUNT), 1))
    costs = problem.costs + (log_share + MAX_OVERLAP_DISCOUNT) / evidence.worth
    base_price = evidence.base_price - MAX_OVERLAP_DISCOUNT
    return replace(evidence, problem=replace(problem, costs=costs), base_price=base_price)


def _is_stuck(problem: SubsetProblem, by_size: dict[int, SubsetSolution]) -> bool:
    """Whether cheap columns may have crowded out dear ones that pay only together."""
    best = by_size[min(max(by_size), min(by_size) + STUCK_SIZE)]
    rss = np.exp(best.log_objective - problem.cost_of(best.support))
    if not STUCK_RSS < rss < np.inf or len(np.unique(problem.costs)) < 2:
        return False
    dense = np.linalg.solve(problem.gram + 1e-10 * np.eye(problem.n_columns), problem.cross)
    return bool(problem.rss(dense) < STUCK_RSS * rss)


def starting_points(
    problem: SubsetProblem, terms: Terms, overshoot: int = 0, size_cost: float = 0.0
) -> dict[int, SubsetSolution]:
    """The swap search over the sizes in question; an error if a given size cannot be had."""
    largest = terms.max_size if terms.size is None else terms.size + overshoot
    by_size = swap_search(problem, largest, size_cost, terms.seeds)
    if _is_stuck(problem, by_size):
        for size, found in swap_search(replace(problem, costs=0 * problem.costs), largest).items():
            value = log_objective(problem, found.support)
            if size not in by_size or value < by_size[size].log_objective:
                by_size[size] = found._replace(log_objective=value)
    if not all(np.isfinite(solution.log_objective) for solution in by_size.values()):
        raise ValueError(
            "The constraints cannot be met: the required terms of an equation must be linearly "
            "independent on these rows, and they are not."
        )
    if terms.size is None:
        return by_size
    if terms.size not in by_size:
        raise ValueError(
            f"n_terms must not exceed the number of linearly independent columns open to an "
            f"equation, which is {max(by_size)} on these rows, got {terms.size}."
        )
    return {size: solution for size, solution in by_size.items() if size <= terms.size}


def quick_choice(evidence: Evidence, terms: Terms, is_hasty: bool = True) -> Support:
    """A good model without proof, from which to judge the noise.

    If it `is_hasty`, larger sizes are passed over once several in a row have not paid.
    """
    # Going a little past a given size lets the backward pass mend it.
    size_cost = evidence.base_price / evidence.worth if is_hasty and not terms.size else 0.0
    by_size = starting_points(evidence.problem, terms, 2, size_cost)
    return by_size[evidence.best_size(by_size) if terms.size is None else terms.size].support
