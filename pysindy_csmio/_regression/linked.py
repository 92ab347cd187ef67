"""Equations under general linear constraints, solved as one mixed-integer problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs import Resolved
from .._search import (
    MAX_WEIGHT,
    Block,
    JointFit,
    Limits,
    LinearConstraints,
    Link,
    Score,
    SubsetSolution,
    fit_jointly,
    solve_mixed_integer,
)
from .equation import Outcome
from .shortlists import CANNOT_BE_MET

# A CPLEX node takes about as long as this many of the native search's.
NODE_COST = 5e4
# Noise levels within this factor of each other are pooled, which gives plain least squares.
SAME_NOISE = 4.0


class LinkedFit(NamedTuple):
    outcomes: list[Outcome]
    scores: list[Score]
    fit: JointFit
    link: Link


def _narrowed(outcome: Outcome, columns: np.ndarray) -> Outcome:
    """The outcome as seen from fewer candidates, which include its chosen ones."""
    keep = np.flatnonzero(np.isin(outcome.columns, columns))
    place = {int(old): new for new, old in enumerate(keep)}
    evidence, terms = outcome.evidence, outcome.terms
    evidence = replace(
        evidence, problem=evidence.problem.restricted(keep), units=evidence.units[keep]
    )
    by_size = {
        size: solution._replace(support=tuple(place[j] for j in solution.support))
        for size, solution in outcome.selection.by_size.items()
        if all(j in place for j in solution.support)
    }
    return Outcome(
        outcome.target,
        outcome.columns[keep],
        terms._replace(
            prices=terms.prices[keep],
            required=terms.required[keep],
            lower=terms.lower[keep],
            upper=terms.upper[keep],
        ),
        outcome.weighing._replace(evidence=evidence),
        outcome.selection._replace(by_size=by_size),
    )


def _scaled_rows(constraints: Resolved, outcomes: Sequence[Outcome]) -> LinearConstraints:
    assert constraints.linear is not None
    matrix, least, most = constraints.linear
    places = np.concatenate([o.target * constraints.allowed.shape[1] + o.columns for o in outcomes])
    rows = matrix[:, places].toarray() * np.concatenate([o.evidence.units for o in outcomes])
    lengths = np.linalg.norm(rows, axis=1)
    if ((lengths == 0) & ((least > 0) | (most < 0))).any():
        raise ValueError(CANNOT_BE_MET + "a linear constraint has no usable term left.")
    keep = lengths > 0
    lengths = lengths[keep]
    return LinearConstraints(
        rows[keep] / lengths[:, None], least[keep] / lengths, most[keep] / lengths
    )


def _weights(outcomes: Sequence[Outcome], rss: np.ndarray) -> np.ndarray:
    """One over each equation's noise variance, in the units of its scaled problem."""
    n = np.array([outcome.evidence.n_effective for outcome in outcomes])
    rss = np.maximum(rss, [outcome.evidence.error_floor for outcome in outcomes])
    if all(outcome.is_white for outcome in outcomes):
        squares = np.array([outcome.evidence.target_norm**2 for outcome in outcomes])
        if (rss * squares).max() < SAME_NOISE * (rss * squares).min():
            rss = (rss * squares).mean() / squares
    return n / rss


def _held_score(outcome: Outcome, weight: float) -> Score:
    """The equation's score with its noise level held, scaled so that its RSS has `weight`."""
    evidence, selection = outcome.evidence, outcome.selection
    # The weight is that of a likelihood; rows that count for less make every term dearer.
    n = float(evidence.n_effective)
    price = evidence.base_price / evidence.worth
    price += evidence.rss(selection.chosen) < evidence.error_floor
    problem = evidence.problem.with_ridge(selection.alpha / n)
    return Score(problem, n, float(n * price), level=n / weight)


def _block(outcome: Outcome, score: Score, by_cv: bool) -> Block:
    terms, selection = outcome.terms, outcome.selection
    is_fixed = by_cv or terms.size is not None
    return Block(
        score.problem,
        *score.quadratic(),
        selection.size if is_fixed else 0,
        selection.size if is_fixed else max(terms.max_size, selection.size),
        selection.chosen.support,
    )


def solve_linked(
    constraints: Resolved,
    outcomes: Sequence[Outcome],
    columns: Mapping[int, np.ndarray],
    limits: Limits,
    by_cv: bool,
) -> LinkedFit:
    """Choose terms and coefficients for all linked equations together.

    The noise levels are held fixed in a solve, which makes it quadratic. If the constraints
    turn out to raise the residuals much, it is repeated with the new levels.
    """
    outcomes = [_narrowed(o, np.union1d(columns[o.target], o.chosen_columns)) for o in outcomes]
    problems = [outcome.evidence.problem for outcome in outcomes]
    linear = _scaled_rows(constraints, outcomes)
    limits = replace(limits, nodes=limits.nodes / NODE_COST)
    rss = np.array([outcome.evidence.rss(outcome.selection.chosen) for outcome in outcomes])
    for _ in range(4):
        weights = _weights(outcomes, rss)
        capped = weights * min(1.0, MAX_WEIGHT / weights.min())
        capped = np.minimum(capped, MAX_WEIGHT)
        scores = [_held_score(o, float(w)) for o, w in zip(outcomes, capped, strict=True)]
        blocks = [_block(o, score, by_cv) for o, score in zip(outcomes, scores, strict=True)]
        result = solve_mixed_integer(blocks, linear, limits)
        supports = result.supports or []
        if not supports and result.status != "infeasible":
            raise RuntimeError(
                f"CPLEX reached its {result.status.replace('_', ' ')} before finding any model "
                "that meets the constraints. Raise time_limit or max_nodes."
            )
        fit = fit_jointly(problems, supports, weights.tolist(), linear) if supports else None
        if fit is None:
            raise ValueError(
                CANNOT_BE_MET + "no model among the candidates satisfies them with the numbers "
                "of terms that n_terms and max_terms permit."
            )
        before = rss
        rss = np.array([p.rss(coef) for p, coef in zip(problems, fit.coef, strict=True)])
        if (rss < 1.5 * before + 1e-13).all():
            break

    gap = np.clip(1 - result.bound / max(result.objective, 1e-300), 0, 1 - 1e-16)
    solved = []
    for outcome, support, own_rss in zip(outcomes, supports, rss, strict=True):
        value = float(np.log(own_rss)) + outcome.evidence.problem.cost_of(support)
        bound = value if result.status == "optimal" else value + float(np.log1p(-gap))
        by_size = {len(support): SubsetSolution(support, value, bound, result.status)}
        selection = outcome.selection._replace(by_size=by_size, size=len(support), cv_errors=None)
        solved.append(outcome._replace(selection=selection))
    assert fit is not None
    discounts = [float(o.evidence.worth / o.evidence.n_effective) for o in outcomes]
    link = Link([outcome.target for outcome in outcomes], weights.tolist(), discounts, linear)
    return LinkedFit(solved, scores, fit, link)
