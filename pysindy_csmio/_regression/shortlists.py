"""The candidates of linked equations, few enough for the free edition of CPLEX."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._inputs import Resolved
from .._search import FREE_EDITION_LIMIT, extensions, kernel_arrays
from .equation import Outcome

# Up to this many candidates in all, CPLEX is quick enough to be given every one.
SMALL_PROBLEM = 40
SPARE_CANDIDATES = 4

CANNOT_BE_MET = "The constraints cannot be met: "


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
            CANNOT_BE_MET + "no coefficients satisfy the linear constraints together with the "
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


def _tied(matrix: sparse.csr_array, chosen: np.ndarray, longest: int) -> list[np.ndarray]:
    """The flat places of each row that holds a chosen term."""
    rows = np.split(matrix.indices, matrix.indptr[1:-1])
    return [row for row in rows if len(row) <= longest and chosen[row].any()]


def shortlists(constraints: Resolved, outcomes: Sequence[Outcome]) -> dict[int, np.ndarray]:
    """Candidates for the joint problem: each equation's own choice, the terms tied to those or
    needed for feasibility, and a few runners-up."""
    assert constraints.linear is not None
    allowed, matrix = constraints.allowed, constraints.linear.matrix
    listed, ranks = np.zeros(allowed.shape, dtype=bool), np.full(allowed.shape, np.inf)
    for outcome in outcomes:
        listed[outcome.target, outcome.chosen_columns] = True
        order = _runners_up(outcome)
        ranks[outcome.target, order] = np.arange(len(order))
    flat = listed.reshape(-1)
    # A candidate takes two variables and one constraint. Some room is kept for later changes.
    most = min(FREE_EDITION_LIMIT // 2, FREE_EDITION_LIMIT - matrix.shape[0] - len(outcomes)) - 20
    # A long row, such as a sum over a whole equation, would tie every term to every other.
    tied = [row[allowed.flat[row]] for row in _tied(matrix, flat, max(2 * len(outcomes), 8))]
    is_crowded = len(np.union1d(np.flatnonzero(flat), np.concatenate([[], *tied]))) > most
    for row in tied:
        if not is_crowded:
            flat[row] = True
        elif flat[row].sum() == 1 < len(row) and flat.sum() < most:
            # A lone term needs a partner. More than the likeliest would put a proof out of reach.
            others = row[~flat[row]]
            flat[others[ranks.flat[others].argmin()]] = True
    flat[_needed_to_be_feasible(constraints, flat)] = True
    listed &= allowed
    spare = np.clip((most - flat.sum()) // len(outcomes), 0, 1 if is_crowded else SPARE_CANDIDATES)
    take_all = sum(len(outcome.columns) for outcome in outcomes) <= SMALL_PROBLEM
    listed |= ranks < (np.inf if take_all else spare)
    return {outcome.target: np.flatnonzero(listed[outcome.target]) for outcome in outcomes}
