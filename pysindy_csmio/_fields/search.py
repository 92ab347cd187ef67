"""From a few starts to terms that are the best subset of their own linear model."""

from collections.abc import Iterator

import numpy as np

from .._common import clock
from .._search import Support, make_evidence, quick_choice, swap_search
from .refit import KICK_FREEDOM, Equation, Estimate, best_coefficients, refit

MAX_ROUNDS = 6
N_STARTS = 3
TOLERANCE = 2.0


def _named(candidates: np.ndarray, support: Support) -> Support:
    return tuple(candidates[list(support)].tolist())


def _starts(equation: Equation, candidates: np.ndarray) -> Iterator[tuple[Support, np.ndarray]]:
    """Plain least squares on the denoised fields, with the best few sizes."""
    k, orders = equation.target
    rows = np.vstack(
        [
            np.column_stack(
                [
                    form.tested(candidates.tolist(), [0 * own for own in form.rest]),
                    form.tests.of(form.smooth[k], orders),
                ]
            )
            for form in equation.forms
        ]
    )
    terms, gram = equation.of_columns(candidates), rows.T @ rows
    evidence = make_evidence(gram, terms, 1, 2 * KICK_FREEDOM, 1e-4 * gram[-1, -1])
    by_size = swap_search(
        evidence.problem, terms.size or min(terms.max_size, terms.required.sum() + 7)
    )
    scores = evidence.scores(by_size)
    sizes = sorted((n for n in scores if n or len(scores) == 1), key=scores.__getitem__)
    for size in [max(scores)] if terms.size is not None else sizes[:N_STARTS]:
        yield _named(candidates, own := by_size[size].support), best_coefficients(evidence, own)


def _climb(
    equation: Equation,
    candidates: np.ndarray,
    start: tuple[Support, np.ndarray],
    seen: set[Support],
) -> Estimate | None:
    """None if it runs into an earlier climb."""
    (support, coef), path = start, list[Estimate]()
    for _ in range(MAX_ROUNDS):
        if support in seen or (seen and clock() > equation.deadline):
            break
        seen.add(support)
        estimate = refit(equation, support, coef, TOLERANCE)
        evidence = estimate.evidence(candidates, estimate.columns(candidates.tolist()))
        path.append(estimate)
        chosen = quick_choice(evidence, equation.of_columns(candidates))
        support, coef = _named(candidates, chosen), best_coefficients(evidence, chosen)
    supports = [own.support for own in path]
    if not path or (support in seen and support not in supports):
        return None
    cycle = path[supports.index(support) :] if support in supports else path
    return min(cycle, key=lambda own: own.score)


def _without_solver_errors(estimate: Estimate) -> Estimate:
    """Drop the terms that a solver's truncation explains as well."""
    equation, terms = estimate.equation, np.array(estimate.support, dtype=int)
    evidence = estimate.wary_evidence(terms, estimate.own, estimate.level)
    kept = quick_choice(evidence, equation.of_columns(terms), False) if len(terms) else ()
    if len(kept) == len(terms):
        return estimate
    return refit(equation, _named(terms, kept), best_coefficients(evidence, kept), TOLERANCE)


def noise_ratio(estimate: Estimate, candidates: np.ndarray) -> float:
    """The variance that even a few more terms would leave, over that of the noise."""
    evidence = estimate.evidence(candidates, estimate.columns(candidates.tolist()))
    by_size = swap_search(evidence.problem, len(estimate.support) + 3)
    richer = by_size[max(by_size)].support
    start = _named(candidates, richer), best_coefficients(evidence, richer)
    least = min(refit(estimate.equation, *start, TOLERANCE).chi_square, estimate.chi_square)
    return least / estimate.equation.count


def search(equation: Equation, candidates: np.ndarray) -> list[Estimate]:
    """Where the climbs end, the best first."""
    seen: set[Support] = set()
    summits = [_climb(equation, candidates, own, seen) for own in _starts(equation, candidates)]
    best, *others = sorted(filter(None, summits), key=lambda own: own.score)
    return [_without_solver_errors(best), *others]
