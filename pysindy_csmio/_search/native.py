"""The native solver: exact branch and bound on the Gram matrix."""

from dataclasses import replace

import numpy as np

from .._common import clock
from . import kernels
from .problem import GRAM_RESOLUTION, MIN_PIVOT, Limits, SubsetProblem, SubsetSolution, Support

# Nodes between looks at the clock and at Ctrl-C: some tens of milliseconds.
NODES_PER_SLICE = 20_000_000
# Price per column position, which sends ties to the earlier column and changes nothing else.
TIE_BREAK = 1e-11


def _without_fixed(problem: SubsetProblem) -> SubsetProblem:
    """Move fixed terms into the target, which keeps the search's bounds tight.

    Their columns stay in place, orthogonal to everything.
    """
    fixed = problem.required & (problem.lower == problem.upper)
    if not np.count_nonzero(fixed):
        return problem
    coef = np.where(fixed, problem.lower, 0.0)
    return replace(
        problem,
        gram=problem.gram * np.outer(~fixed, ~fixed) + np.diag(fixed),
        cross=np.where(fixed, 0.0, problem.cross - problem.gram @ coef),
        total=problem.rss(coef),
        lower=np.where(fixed, -np.inf, problem.lower),
        upper=np.where(fixed, np.inf, problem.upper),
    )


def kernel_arrays(problem: SubsetProblem, order: np.ndarray | None = None) -> kernels.Arrays:
    """The problem in the one set of types that the kernels are compiled for."""
    places = np.arange(problem.n_columns) if order is None else order
    problem = _without_fixed(problem if order is None else problem.restricted(order))
    return kernels.Arrays(
        np.array(problem.gram, dtype=float, order="C"),
        np.array(problem.cross, dtype=float),
        float(problem.total),
        problem.costs + TIE_BREAK * places,
        np.array(problem.lower, dtype=float),
        np.array(problem.upper, dtype=float),
        problem.bounded,
        int(np.count_nonzero(problem.required)),
        GRAM_RESOLUTION,
        MIN_PIVOT,
        float(problem.occam),
        np.ones(problem.n_columns) if problem.information is None else problem.information,
    )


def required_first(problem: SubsetProblem, support: Support) -> np.ndarray:
    return np.array(sorted(support, key=lambda j: not problem.required[j]), dtype=np.int64)


def coefficients(problem: SubsetProblem, support: Support) -> np.ndarray:
    """The bounded least-squares fit on `support`, with zeros in the other columns."""
    columns, coef = np.array(support, dtype=np.int64), np.zeros(problem.n_columns)
    values, arrays = np.zeros(len(columns)), kernel_arrays(problem, columns)
    kernels.box_least_squares(arrays, np.arange(len(columns)), values)
    if arrays.bounded or arrays.n_required:
        values = np.clip(values, problem.lower[columns], problem.upper[columns])
    coef[columns] = values
    return coef


def log_objective(problem: SubsetProblem, support: Support) -> float:
    return float(np.log(problem.rss(coefficients(problem, support)))) + problem.cost_of(support)


def solve_native(problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
    """Find the best subset of `start`'s size, or the best found within the limits."""
    deadline = clock() + limits.seconds
    arrays = kernel_arrays(problem)
    support = required_first(problem, start)
    best = kernels.swap_until_stable(arrays, support)
    if len(support) - arrays.n_required < 2:
        # With at most one column to choose, the swaps have tried them all.
        return _solution(problem, support, np.inf, "optimal")

    order = kernels.forward_order(arrays, support)
    arrays = kernel_arrays(problem, order)
    stack = _root(arrays, len(support))
    slack = -float(np.log1p(-limits.gap))
    depth, nodes, stop = 0, 0, None
    while depth >= 0 and stop is None:
        if limits.cancelled:
            raise KeyboardInterrupt
        if clock() >= deadline:
            stop = "time_limit"
        elif nodes >= limits.nodes:
            stop = "node_limit"
        else:
            quota = int(np.ceil(min(NODES_PER_SLICE, limits.nodes - nodes)))
            depth, best, work = kernels.advance(arrays, stack, depth, best, slack, quota)
            nodes += work

    bound = best - slack if slack else np.inf
    if stop is not None:
        # Branches before the current one of the first free level are finished.
        level = min(depth, arrays.n_required, max(len(support) - 3, 0))
        bound = min(bound, stack.bounds[level, max(stack.path[level], level) :].min())
    status = stop or ("gap_limit" if slack else "optimal")
    return _solution(problem, order[stack.best], bound, status)


def _root(arrays: kernels.Arrays, size: int) -> kernels.Stack:
    p, levels = len(arrays.cross), size - 1
    stack = kernels.Stack(
        schur=np.empty((levels, p, p)),
        cross=np.empty((levels, p)),
        rss=np.full(levels, arrays.total),
        cost=np.zeros(levels),
        bounds=np.full((levels, p), np.inf),
        path=np.full(size, -1),
        best=np.arange(size),
    )
    stack.schur[0], stack.cross[0] = arrays.gram, arrays.cross
    kernels.bound_branches(arrays, stack, 0, 0)
    return stack


def _solution(
    problem: SubsetProblem, columns: np.ndarray, bound: float, status: str
) -> SubsetSolution:
    support = tuple(sorted(columns.tolist()))
    value = log_objective(problem, support)
    return SubsetSolution(support, value, min(float(bound), value), status)
