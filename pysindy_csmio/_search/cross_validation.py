"""Choosing one equation's size and ridge weight by the paper's cross-validation."""

from dataclasses import replace

import numpy as np

from .evidence import Evidence, Terms, starting_points
from .native import coefficients
from .problem import SubsetProblem
from .selection import Search, Selection, without_ridge
from .swap_search import swap_search

Fold = tuple[np.ndarray, np.ndarray]
"""The Gram matrices, of columns and target, of a fold's training and validation rows."""


def alpha_grid(
    evidence: Evidence, n_rows: int, n_library_columns: int, n_alphas: int
) -> tuple[float, ...]:
    """The paper's grid: evenly spaced logarithms, down from the largest `|Theta.T @ y|`."""
    largest = n_rows * np.abs(evidence.problem.cross).max(initial=0)
    ratio = 1e-4 if n_rows > n_library_columns else 1e-2
    return tuple((largest * np.geomspace(ratio, 1, n_alphas)).tolist())


def _scaled_like(evidence: Evidence, gram: np.ndarray) -> SubsetProblem:
    scales = np.append(evidence.units, 1.0) / evidence.target_norm
    scaled = gram * scales * scales[:, None]
    return replace(
        evidence.problem, gram=scaled[:-1, :-1], cross=scaled[-1, :-1], total=scaled[-1, -1]
    )


def select_by_cv(
    evidence: Evidence, terms: Terms, search: Search, alphas: tuple[float, ...], folds: list[Fold]
) -> Selection:
    """The size and ridge weight with the least validation error, solved again on all rows."""
    problem, n_rows = evidence.problem, evidence.n_effective
    available = starting_points(problem, terms)
    sizes = [terms.size] if terms.size is not None else [k for k in available if k > 0] or [0]
    errors = np.zeros((len(sizes), len(alphas)))
    stops = set()
    for train, test in folds:
        training, validation = _scaled_like(evidence, train), _scaled_like(evidence, test)
        for j, alpha in enumerate(alphas):
            ridged = training.with_ridge(alpha / n_rows)
            starts = swap_search(ridged, sizes[-1])
            for i, size in enumerate(sizes):
                if size not in starts:
                    errors[i, j] = np.inf
                    continue
                solution = search.solve(ridged, starts[size].support, search.given)
                stops.add(solution.status)
                errors[i, j] += validation.rss(coefficients(ridged, solution.support))

    best_size, best_alpha = np.unravel_index(errors.argmin(), errors.shape)
    by_size = {}
    for size, row in zip(sizes, errors, strict=True):
        ridged = problem.with_ridge(alphas[row.argmin()] / n_rows)
        start = swap_search(ridged, size).get(size, available[size])
        solution = without_ridge(problem, ridged, search.solve(ridged, start.support, search.given))
        # A choice that rests on unfinished folds is not proven either.
        unfinished = sorted(stops & {"node_limit", "time_limit"})
        by_size[size] = solution._replace(status=unfinished[-1]) if unfinished else solution
    totals = errors.min(axis=1) * evidence.target_norm**2
    cv_errors = dict(zip(sizes, totals.tolist(), strict=True))
    return Selection(by_size, sizes[best_size], alphas[best_alpha], cv_errors)
