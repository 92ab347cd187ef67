"""The step to the peak of the linearised posterior, within the bounds and the constraints."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls

from ..._search import SubsetProblem, coefficients, fit_jointly
from .unknowns import Unknowns


class Solution(NamedTuple):
    """In units of the prior's widths. The covariance knows of equalities, but not of bounds."""

    change: np.ndarray
    peak: np.ndarray
    covariance: np.ndarray
    log_volume: float


def _constrained(
    unknowns: Unknowns, precision: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None] | None:
    """The peak, and the rows of any equalities. Tolerances are relative, so it is no change."""
    linear, k = unknowns.model.prior.linear, len(gradient)
    norms = np.sqrt(precision.diagonal())
    units, free = unknowns.widths / norms, unknowns.lower < unknowns.upper
    gram, cross = precision / norms / norms[:, None], gradient / norms
    lower, upper = unknowns.lower / units, unknowns.upper / units
    problem = SubsetProblem(gram, cross, 0.0, np.zeros(k), ~free, lower, upper)
    if linear is not None:
        matrix = np.zeros((len(linear.lower), k))
        matrix[:, : len(unknowns.guess.terms)] = linear.matrix[:, unknowns.guess.terms].toarray()
        fit = fit_jointly(
            [problem], [tuple(range(k))], [1.0], linear._replace(matrix=matrix * units)
        )
        return fit and (
            fit.coef[0] / norms,
            (matrix * unknowns.widths)[linear.lower == linear.upper],
        )
    if not lower.any() and np.isinf(upper).all():  # Many rates are faster so.
        root = np.linalg.cholesky(gram + 1e-13 * np.eye(k))
        return nnls(root.T, solve_triangular(root, cross, lower=True), maxiter=50 * k)[
            0
        ] / norms, None
    return coefficients(problem, tuple(range(k))) / norms, None


def solve_step(unknowns: Unknowns, gram: np.ndarray) -> Solution | None:
    """None if the constraints rule the terms out."""
    widths, linear = unknowns.widths, unknowns.model.prior.linear
    now, free = unknowns.values / widths, unknowns.lower < unknowns.upper
    scales, identity = widths * free, np.eye(len(now))
    precision = gram[:-1, :-1] * scales * scales[:, None] + identity
    gradient = -gram[:-1, -1] * scales - now * free
    change, covariance, log_volume = gradient, identity, 0.0
    if len(now):
        root, solved, failed = dposv(precision, np.column_stack([gradient, identity]))
        if failed:
            return None
        change, covariance = solved[:, 0], solved[:, 1:] * free * free[:, None]
        log_volume = 2 * float(np.log(root.diagonal()).sum())
    down, up = ((bound - unknowns.values) / widths for bound in (unknowns.lower, unknowns.upper))
    if linear is None and ((down <= change) & (change <= up)).all():
        return Solution(change, now + change, covariance, log_volume)
    if (found := _constrained(unknowns, precision, gradient + precision @ now)) is None:
        return None
    peak, equalities = found
    if equalities is not None and equalities.size:
        rows = np.vstack([equalities, identity[~free]])
        plane = null_space(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300), 1e-12)
        covariance = plane @ np.linalg.solve(plane.T @ precision @ plane, plane.T)
    return Solution(peak - now, peak, covariance, log_volume)
