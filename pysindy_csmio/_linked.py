"""Equations under general linear constraints, solved as one mixed-integer problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ._constrained_fit import JointFit, fit_jointly
from ._constraints import Resolved
from ._cplex import MAX_WEIGHT, Block, solve_mixed_integer
from ._equation import Outcome
from ._kernels import extensions
from ._native import kernel_arrays
from ._problem import Limits, LinearConstraints, SubsetSolution

# Up to this many candidates in all, CPLEX is quick enough to be given every one.
SMALL_PROBLEM = 40
# The Community Edition allows 1000 variables, and a candidate takes two.
FREE_EDITION_CANDIDATES = 480
SPARE_CANDIDATES = 4
# A CPLEX node takes about as long as this many of the native search's.
NODE_COST = 5e4
# Noise levels within this factor of each other are pooled, which gives plain least squares.
SAME_NOISE = 4.0

_CANNOT_BE_MET = "The constraints cannot be met: "


class LinkedFit(NamedTuple):
    """`linear` acts on the outcomes' scaled coefficients end to end."""

    outcomes: list[Outcome]
    fit: JointFit
    weights: list[float]
    linear: LinearConstraints


def linked_targets(constraints: Resolved) -> list[int]:
    if constraints.linear is None:
        return []
    return np.unique(constraints.linear.matrix.indices // constraints.allowed.shape[1]).tolist()


def _needed_to_be_feasible(constraints: Resolved, listed: np.ndarray) -> np.ndarray:
    """Flat places that some feasible point uses, preferring those already `listed`."""
    assert constraints.linear is not None
    matrix, least, most = constraints.linear
    places = np.unique(matrix.indices)
    matrix = matrix[:, places]
    scale = abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.diags_array(1 / scale) @ matrix
    allowed = constraints.allowed.flat[places]
    lower = np.where(allowed, constraints.lower.flat[places], 0.0)
    upper = np.where(allowed, constraints.upper.flat[places], 0.0)
    # Each coefficient is a positive part less a negative one, and their sum is minimised.
    result = milp(
        np.tile(np.where(listed[places], 0.0, 1.0), 2),
        constraints=LinearConstraint(sparse.hstack([matrix, -matrix]), least / scale, most / scale),
        bounds=Bounds(np.maximum(np.r_[lower, -upper], 0), np.maximum(np.r_[upper, -lower], 0)),
    )
    if result.status == 2:
        raise ValueError(
            _CANNOT_BE_MET + "no coefficients satisfy the linear constraints together with the "
            "bounds and the allowed terms."
        )
    return places[:0] if result.x is None else places[result.x.reshape(2, -1).any(axis=0)]


def _runners_up(outcome: Outcome) -> np.ndarray:
    """Library columns that would best join the model, or replace one of its terms."""
    arrays = kernel_arrays(outcome.evidence.problem)
    support = np.array(outcome.selection.chosen.support, dtype=np.int64)
    values = np.empty(len(outcome.columns))
    ranks: list[np.ndarray] = []
    for base in [support] + [np.delete(support, place) for place in range(len(support))]:
        extensions(arrays, base, np.inf, values)
        values[support] = np.inf
        ranks.append(values.argsort(kind="stable").argsort() + (0.5 if ranks else 0.0))
    order = np.min(ranks, axis=0).argsort(kind="stable")
    return outcome.columns[order[~np.isin(order, support)]]


def shortlists(constraints: Resolved, outcomes: Sequence[Outcome]) -> dict[int, np.ndarray]:
    """Candidates for the joint problem: each equation's own choice, the terms tied to those or
    needed for feasibility, and a few runners-up."""
    assert constraints.linear is not None
    listed = np.zeros(constraints.allowed.shape, dtype=bool)
    for outcome in outcomes:
        listed[outcome.target, outcome.chosen_columns] = True
    flat, matrix = listed.reshape(-1), constraints.linear.matrix
    # A long row, such as a sum over a whole equation, would tie every term to every other.
    short = np.diff(matrix.indptr) <= max(2 * len(outcomes), 8)
    flat[matrix[np.flatnonzero(short & (abs(matrix) @ flat > 0))].indices] = True
    flat[_needed_to_be_feasible(constraints, flat)] = True
    listed &= constraints.allowed
    spare = int(
        np.clip((FREE_EDITION_CANDIDATES - flat.sum()) // len(outcomes), 0, SPARE_CANDIDATES)
    )
    take_all = sum(len(outcome.columns) for outcome in outcomes) <= SMALL_PROBLEM
    for outcome in outcomes:
        listed[outcome.target, _runners_up(outcome)[: None if take_all else spare]] = True
    return {outcome.target: np.flatnonzero(listed[outcome.target]) for outcome in outcomes}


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
        raise ValueError(_CANNOT_BE_MET + "a linear constraint has no usable term left.")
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


def _block(outcome: Outcome, weight: float, by_cv: bool) -> Block:
    evidence, terms, selection = outcome.evidence, outcome.terms, outcome.selection
    # The weight is that of a likelihood; rows that count for less make every term dearer.
    prices = (evidence.problem.costs + evidence.base_price / evidence.worth) * evidence.n_effective
    if evidence.rss(selection.chosen) < evidence.error_floor:
        prices = prices + evidence.n_effective
    is_fixed = by_cv or terms.size is not None
    return Block(
        evidence.problem.with_ridge(selection.alpha / evidence.n_effective),
        weight,
        prices,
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
        blocks = [_block(o, float(w), by_cv) for o, w in zip(outcomes, capped, strict=True)]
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
                _CANNOT_BE_MET + "no model among the candidates satisfies them with the numbers "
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
    return LinkedFit(solved, fit, weights.tolist(), linear)
