"""From a few starts to terms that are the best subset of their own linear model."""

from collections.abc import Iterator

import numpy as np

from .._common import clock
from .._search import Support, make_evidence, quick_choice, starting_points, swap_search
from .axes import outer
from .library import Derivative
from .refit import KICK_FREEDOM, Equation, Estimate, best_coefficients, refit

MAX_ROUNDS = 6
N_STARTS = 3
MAX_START_SIZE = 7
TOLERANCE = 2.0


def _named(candidates: np.ndarray, support: Support) -> Support:
    return tuple(candidates[list(support)].tolist())


def _smooth_rows(equation: Equation, candidates: np.ndarray) -> np.ndarray:
    """The columns and the target on the denoised fields, without whitening."""
    (k, orders), parts = equation.target, []
    for form in equation.forms:
        columns = form.tested(candidates.tolist(), [0 * own for own in form.rest])
        # Where the grid is fine, what noise is left in a derivative would swamp all other rows.
        cells = outer([np.gradient(x) / np.diff(x).max() for x in form.patch.axes])
        weights = form.tests.of(cells**2) / form.tests.of(np.ones(cells.shape))
        rows = np.column_stack([columns, form.tests.of(form.smooth[k], orders)])
        parts.append(weights[:, None] * rows)
    return np.vstack(parts)


def _least_squares(
    equation: Equation, candidates: np.ndarray, rows: np.ndarray, count: int
) -> Iterator[tuple[Support, np.ndarray]]:
    """The best few sizes."""
    terms, gram = equation.of_columns(candidates), rows.T @ rows
    evidence = make_evidence(gram, terms, 1, 2 * KICK_FREEDOM, 1e-4 * gram[-1, -1])
    most = min(terms.max_size, terms.required.sum() + MAX_START_SIZE)
    by_size = starting_points(evidence.problem, terms._replace(max_size=most))
    scores = evidence.scores(by_size)
    sizes = sorted((n for n in scores if n or len(scores) == 1), key=scores.__getitem__)
    for size in sizes[:count] if terms.size is None else [terms.size]:
        yield _named(candidates, own := by_size[size].support), best_coefficients(evidence, own)


def _starts(equation: Equation, candidates: np.ndarray) -> Iterator[tuple[Support, np.ndarray]]:
    """Least squares underrates derivatives, which keep some noise, so they get a start alone."""
    rows, columns = _smooth_rows(equation, candidates), equation.forms[0].columns
    yield from _least_squares(equation, candidates, rows, N_STARTS)
    is_bare = [[type(own) for own in columns[j]] == [Derivative] for j in candidates]
    is_bare |= equation.terms.required[candidates]
    if is_bare.any() and equation.terms.size is None:
        yield from _least_squares(equation, candidates[is_bare], rows[:, [*is_bare, True]], 1)


def _dense_start(equation: Equation, candidates: np.ndarray) -> tuple[Support, np.ndarray]:
    """All terms of one factor. Where several nearly cancel, no small start shows them."""
    columns, terms = equation.forms[0].columns, equation.terms
    is_simple = np.array([len(columns[j]) < 2 for j in candidates], dtype=bool)
    own = candidates[is_simple | terms.required[candidates]]
    rows = _smooth_rows(equation, own)
    evidence = make_evidence(rows.T @ rows, equation.of_columns(own), 1, KICK_FREEDOM)
    by_size = swap_search(evidence.problem, terms.max_size)
    support = by_size[max(by_size)].support
    return _named(own, support), best_coefficients(evidence, support)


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
    optima = [_climb(equation, candidates, own, seen) for own in _starts(equation, candidates)]
    if (
        min(filter(None, optima), key=lambda own: own.score).excess > 0
        and equation.terms.size is None
    ):
        optima.append(_climb(equation, candidates, _dense_start(equation, candidates), seen))
    best, *others = sorted(filter(None, optima), key=lambda own: own.score)
    return [_without_solver_errors(best), *others]
