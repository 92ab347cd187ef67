"""From the optima of each equation to the `Fit` that is reported."""

from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from .._inputs import Resolved, Settings
from .._result import EquationFit, Leftover, Misses, SizeFit
from .._search import (
    Evidence,
    Limits,
    Search,
    Selection,
    fit_jointly,
    log_objective,
    select_by_evidence,
    solve_cplex,
    solve_native,
)
from .refit import Estimate, linearise, refit
from .starts import law_of

# Bounds let the exact search pass over at least so many subsets for each node that it visits.
SUBSETS_PER_NODE = 10
MIN_OTHERS = 10


class Contest(NamedTuple):
    """The exact search in the linear model about an estimate."""

    estimate: Estimate
    candidates: np.ndarray
    evidence: Evidence
    selection: Selection

    @property
    def own(self) -> tuple[int, ...]:
        return tuple(np.searchsorted(self.candidates, self.estimate.support).tolist())


def _most_candidates(size: int, settings: Settings) -> int:
    """No more than the node budget can prove, as columns of fields look much alike."""
    counts = range(size + 1, settings.max_candidates + 1)
    most = SUBSETS_PER_NODE * settings.nodes_when_choosing
    return max([size, *(n for n in counts if n <= size + MIN_OTHERS or comb(n, size + 1) <= most)])


def contest(estimate: Estimate, allowed: np.ndarray, settings: Settings) -> Contest:
    """Among the terms, and the columns that would help most or could stand in for one."""
    columns, own = estimate.columns(allowed), np.isin(allowed, estimate.support)
    if len(allowed) > (most := _most_candidates(len(estimate.support), settings)):
        units = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        left = units - units[:, own] @ np.linalg.lstsq(units[:, own], units)[0]
        outside = np.square(left).sum(axis=0) + 1e-12
        gains = (estimate.residual @ left) ** 2 / outside / estimate.level - 3 * np.log(outside)
        merits = np.where(own, np.inf, gains - estimate.equation.terms.prices[allowed])
        kept = np.sort(np.argsort(-merits)[:most])
        allowed, columns = allowed[kept], columns[:, kept]
    evidence = estimate.wary_evidence(allowed, columns, estimate.level)
    search = Search(
        solve_cplex if settings.solver == "cplex" else solve_native,
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_choosing),
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_given),
    )
    terms = estimate.equation.of_columns(allowed)
    places = tuple(np.searchsorted(allowed, estimate.support).tolist())
    terms = terms._replace(max_size=min(terms.max_size, len(places) + 2), seeds=(places,))
    return Contest(estimate, allowed, evidence, select_by_evidence(evidence, terms, search, (0.0,)))


def decided(estimate: Estimate, allowed: np.ndarray, settings: Settings) -> Contest:
    """The exact search may overrule the climb once. A longer law must also refit better."""
    first = contest(estimate, allowed, settings)
    if (chosen := first.selection.chosen.support) == first.own:
        return first
    other = refit(estimate.equation, *law_of(first.candidates, first.evidence, chosen))
    if len(chosen) > len(first.own) and other.score > estimate.score:
        return first
    second = contest(other, allowed, settings)
    return second if second.selection.chosen.support == second.own else first


def variances(estimate: Estimate) -> np.ndarray:
    terms = estimate.equation.of_columns(estimate.support)
    free, result = terms.lower < terms.upper, np.zeros(len(estimate.support))
    norms = np.linalg.norm(estimate.own[:, free], axis=0) + 1e-300
    inverse = np.linalg.pinv(estimate.own[:, free] / norms, 1e-12)
    result[free] = estimate.level * np.square(inverse).sum(axis=1) / norms**2
    return result


def as_matrix(estimates: list[Estimate], values: list[np.ndarray]) -> np.ndarray:
    matrix = np.zeros((len(estimates), len(estimates[0].equation.terms.prices)))
    for row, estimate, own in zip(matrix, estimates, values, strict=True):
        row[list(estimate.support)] = own
    return matrix


def linked(estimates: list[Estimate], constraints: Resolved) -> tuple[list[Estimate], list]:
    """With the variances. A row of the constraints that is broken brings in all of its terms."""
    assert (linear := constraints.linear) is not None
    coef, matrix = as_matrix(estimates, [own.coef for own in estimates]), linear.matrix.toarray()
    sides, is_in = matrix @ coef.ravel(), coef.ravel() != 0
    rows = (sides < linear.lower) | (sides > linear.upper)
    for _ in matrix:
        is_in |= matrix[rows].any(axis=0) & constraints.allowed.ravel()
        rows |= (linear.lower == linear.upper) & matrix[:, is_in].any(axis=1)
    supports = [tuple(np.flatnonzero(own).tolist()) for own in is_in.reshape(coef.shape)]
    for _ in range(3):
        laws = zip(estimates, supports, coef, strict=True)
        estimates = [linearise(own.equation, terms, row[list(terms)]) for own, terms, row in laws]
        parts = [own.evidence(own.support, own.own) for own in estimates]
        joint = fit_jointly(
            [own.problem for own in parts],
            [tuple(range(len(own))) for own in supports],
            [part.target_norm**2 / own.level for part, own in zip(parts, estimates, strict=True)],
            linear._replace(matrix=matrix[:, is_in] * np.concatenate([own.units for own in parts])),
        )
        if joint is None:
            raise ValueError("The constraints cannot be met by the terms that the fields show.")
        values = [own * part.units for own, part in zip(joint.coef, parts, strict=True)]
        squares = [own * part.units**2 for own, part in zip(joint.variances, parts, strict=True)]
        coef = as_matrix(estimates, values)
    estimates = [replace(own, coef=new) for own, new in zip(estimates, values, strict=True)]
    return estimates, squares


def _lag(other: Estimate, chosen: Estimate) -> float:
    """A shorter law that fits better is close, even if its determinant kept it from winning."""
    if len(other.support) < len(chosen.support) and other.chi_square < chosen.chi_square:
        return 0.0
    return max(other.score - chosen.score - chosen.slack / 2, 0.0)


def equation_fit(found: Contest, others: list[Estimate], misses: Misses, r2: float) -> EquationFit:
    """`others` are the optima of other climbs."""
    estimate, own, sizes = found.estimate, found.own, found.selection.by_size
    terms, score = estimate.equation.terms, found.evidence.score(sizes)
    reference = score.of_objective(log_objective(score.problem, own), len(own))
    scores = found.evidence.scores(sizes)
    by_size = {
        k: SizeFit(best.support, max(scores[k] - reference, 0.0), None, best.status, best.gap)
        for k, best in sizes.items()
    }
    if len(own) not in by_size or by_size[len(own)].support != own:
        by_size[len(own)] = SizeFit(own, 0.0, None, "local", 0.0)
    by_size[len(own)] = by_size[len(own)]._replace(behind=0.0)
    refitted = {
        tuple(np.searchsorted(found.candidates, other.support).tolist()): _lag(other, estimate)
        for other in others
        if np.isin(other.support, found.candidates).all()
        and not set(other.support) >= set(estimate.support)
    }
    return EquationFit(
        candidates=found.candidates,
        score=score,
        by_size=dict(sorted(by_size.items())),
        size=len(own),
        size_given=terms.size is not None,
        rival_sizes=range(terms.max_size + 1)
        if terms.size is None
        else range(len(own), len(own) + 1),
        at_max_terms=terms.size is None and terms.max_size <= len(own) < len(found.candidates),
        noise="white",
        screening_settled=True,
        alpha=0.0,
        filtered_r2=(1 - estimate.kick_share**2) * bool(own),
        leftover=Leftover.ROUGH_FIELD if estimate.is_rough else Leftover.NOISE,
        refitted=refitted | {own: 0.0},
        misses=misses,
        r2=r2,
    )
