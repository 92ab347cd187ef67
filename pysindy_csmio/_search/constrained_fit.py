"""Least squares for several equations at once, under linear constraints and bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.optimize import nnls

from .problem import LinearConstraints, SubsetProblem, Support

TOLERANCE = 1e-9


class JointFit(NamedTuple):
    """Per equation, over its candidates: coefficients, and their variances for unit weights."""

    coef: list[np.ndarray]
    variances: list[np.ndarray]


def _on_plane(
    gram: np.ndarray, cross: np.ndarray, rows: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The optimum with `rows @ x = sides`, and directions from it that each cost one unit."""
    start, basis = np.zeros(len(cross)), np.eye(len(cross))
    if rows.size:
        start, basis = np.linalg.lstsq(rows, sides, rcond=1e-12)[0], null_space(rows, 1e-12)
    values, vectors = np.linalg.eigh(basis.T @ gram @ basis)
    directions = basis @ vectors / np.sqrt(np.maximum(values, 1e-14))
    return start + directions @ (directions.T @ (cross - gram @ start)), directions


def _solve(
    gram: np.ndarray, cross: np.ndarray, constraints: LinearConstraints
) -> tuple[np.ndarray, np.ndarray] | None:
    lengths = np.linalg.norm(constraints.matrix, axis=1)
    lengths[lengths == 0] = 1.0
    rows, sides = constraints.matrix / lengths[:, None], constraints.upper / lengths
    equal = constraints.lower == constraints.upper
    x, directions = _on_plane(gram, cross, rows[equal], sides[equal])
    size = np.abs(x).max(initial=0) or 1.0
    excess = np.where(equal, 0.0, rows @ x - sides) / size
    if excess.max(initial=0) > 1e-14 and len(x):
        # Lawson and Hanson: the nearest feasible point is a non-negative least-squares problem,
        # whose nonzero entries mark the inequalities that hold with equality.
        system = np.vstack([-(rows[~equal] @ directions).T, excess[~equal]])
        active = equal.copy()
        active[~equal] = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(rows))[0] > 0
        x, _ = _on_plane(gram, cross, rows[active], sides[active])
    misfit = rows @ x - sides
    allowance = TOLERANCE * (np.abs(rows) @ np.abs(x) + np.abs(sides)) + 1e-14 * size
    if (np.where(equal, np.abs(misfit), misfit) > allowance).any():
        return None
    return np.where(np.abs(x) > 1e-13 * size, x, 0.0), np.square(directions).sum(axis=1)


def fit_jointly(
    problems: Sequence[SubsetProblem],
    supports: Sequence[Support],
    weights: Sequence[float],
    linear: LinearConstraints,
) -> JointFit | None:
    """Minimise the weighted sum of RSS on the supports, or return None if that is infeasible.

    `linear` acts on the problems' coefficients end to end; its rows are `==` or `<=`.
    """
    parts = [p.restricted(np.array(s, dtype=int)) for p, s in zip(problems, supports, strict=True)]
    starts = np.cumsum([0] + [problem.n_columns for problem in problems])
    places = np.concatenate(
        [at + np.array(s, int) for at, s in zip(starts, supports, strict=False)]
    )
    # In these units every equation has the same weight.
    stretch = np.repeat(np.sqrt(weights), [part.n_columns for part in parts])
    lower = np.concatenate([part.lower for part in parts])
    upper = np.concatenate([part.upper for part in parts])
    identity, fixed = np.eye(len(places)), lower == upper
    has_upper, has_lower = np.isfinite(upper), np.isfinite(lower) & ~fixed
    rows = LinearConstraints(
        np.vstack([linear.matrix[:, places], identity[has_upper], -identity[has_lower]]) / stretch,
        np.r_[linear.lower, np.where(fixed, lower, -np.inf)[has_upper], [-np.inf] * sum(has_lower)],
        np.r_[linear.upper, upper[has_upper], -lower[has_lower]],
    )
    gram = block_diag(*(part.gram for part in parts)).reshape(len(places), len(places))
    solution = _solve(gram, np.concatenate([part.cross for part in parts]) * stretch, rows)
    if solution is None:
        return None
    coef, variances = np.zeros(starts[-1]), np.zeros(starts[-1])
    coef[places] = np.clip(solution[0] / stretch, lower, upper)
    variances[places] = np.where(fixed, 0.0, solution[1] / stretch**2)
    return JointFit(np.split(coef, starts[1:-1]), np.split(variances, starts[1:-1]))
