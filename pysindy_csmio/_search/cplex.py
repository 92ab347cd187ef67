"""The CPLEX solver, through docplex: the paper's mixed-integer quadratic program."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .native import coefficients, log_objective
from .problem import (
    GRAM_RESOLUTION,
    Limits,
    LinearConstraints,
    SubsetProblem,
    SubsetSolution,
    Support,
)

# The paper's B, on coefficients of scaled columns.
COEFFICIENT_BOUND = 1000.0
# Beyond this weight on a unit target's RSS, CPLEX's tolerances decide the answer.
MAX_WEIGHT = 1e10

# The most variables, and the most constraints, in the Community Edition.
FREE_EDITION_LIMIT = 1000

# CPLEX's status codes. 102 is "optimal within the gap that was allowed".
_STOPS = {101: "optimal", 102: "gap_limit", 105: "node_limit", 107: "time_limit"}
_STOPS_WITHOUT_SOLUTION = {106: "node_limit", 108: "time_limit"}
_INFEASIBLE = (103, 119)
_ABORTED = (113, 114)
_PRIMAL_SIMPLEX = 1


class Block(NamedTuple):
    """One equation's share of the objective: `weight * RSS` plus the chosen columns' prices."""

    problem: SubsetProblem
    weight: float
    prices: np.ndarray
    min_size: int
    max_size: int
    start: Support


class MixedIntegerResult(NamedTuple):
    """`supports` is None if there is no solution, and the status says why."""

    supports: list[Support] | None
    objective: float
    bound: float
    status: str


def require_cplex(reason: str) -> None:
    try:
        import cplex  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"{reason} needs the CPLEX runtime, which is not installed. Run `pip install cplex` "
            '(the free Community Edition), or use solver="native", which handles everything but '
            "general linear constraints."
        ) from error


def _least_rss(problem: SubsetProblem) -> float:
    """The RSS with every column and no bounds, under which no subset can get."""
    values, vectors = np.linalg.eigh(problem.gram)
    keep = values > 1e-14 * values.max(initial=0)
    explained = np.sum((problem.cross @ vectors[:, keep]) ** 2 / values[keep])
    return max(problem.total - explained, GRAM_RESOLUTION)


class _Part(NamedTuple):
    """A block's coefficients are `origin + moves`, and its objective is `constant + cost`."""

    origin: np.ndarray
    moves: list
    chosen: list
    cost: Any
    constant: float


def _add_block(model: Any, block: Block) -> _Part:
    """Measured from the start's coefficients, the objective has no large terms that cancel."""
    problem, p = block.problem, block.problem.n_columns
    origin = coefficients(problem, block.start)
    reach = np.maximum(problem.lower, 0) - np.minimum(problem.upper, 0) + COEFFICIENT_BOUND
    lower, upper = np.maximum(problem.lower, -reach), np.minimum(problem.upper, reach)
    moves = model.continuous_var_list(p, (lower - origin).tolist(), (upper - origin).tolist())
    chosen = model.binary_var_list(p)
    for j in range(p):
        if problem.required[j]:
            chosen[j].lb = 1
        else:
            model.add_indicator(chosen[j], moves[j] == float(-origin[j]), active_value=0)
    model.add_range(block.min_size, model.sum(chosen), block.max_size)

    # Rounding can leave a singular matrix a little indefinite, which CPLEX calls non-convex.
    lift = 1e-13 - 2 * np.linalg.eigvalsh(problem.gram).min(initial=0)
    curvature = block.weight * (problem.gram + lift * np.eye(p))
    slope = 2 * block.weight * (problem.gram @ origin - problem.cross)
    cost = model.quad_matrix_sum(curvature, moves, symmetric=True) + model.dot(
        moves, slope.tolist()
    )
    cost += model.dot(chosen, block.prices.tolist())
    return _Part(origin, moves, chosen, cost, block.weight * problem.rss(origin))


def _run(model: Any, limits: Limits) -> Any:
    import cplex
    from docplex.mp.utils import DOcplexLimitsExceeded

    settings = model.parameters
    settings.threads = 1  # Equations are spread by n_jobs instead.
    settings.timelimit = float(np.clip(limits.seconds, 1e-6, 1e70))
    settings.mip.tolerances.mipgap = limits.gap
    settings.mip.tolerances.integrality = 0
    # On ill-conditioned libraries, cuts have been seen to remove the optimum.
    settings.mip.limits.cutpasses = -1
    if np.isfinite(limits.nodes):
        settings.mip.limits.nodes = max(int(limits.nodes), 1)
    abort = model.get_cplex().use_aborter(cplex.Aborter()).abort
    limits.on_cancel.append(abort)
    try:
        if limits.cancelled:
            raise KeyboardInterrupt
        return model.solve()
    except DOcplexLimitsExceeded as error:
        raise ValueError(
            f"This problem has {model.number_of_variables} variables (two per candidate term), "
            "and the free CPLEX Community Edition allows 1000 variables and 1000 constraints. "
            'Use solver="native" if there are no general linear constraints; otherwise lower '
            "max_candidates, narrow `allowed`, or install a full CPLEX."
        ) from error
    finally:
        limits.on_cancel.remove(abort)


def solve_mixed_integer(
    blocks: Sequence[Block],
    linear: LinearConstraints | None,
    limits: Limits,
    is_primal: bool = False,
) -> MixedIntegerResult:
    """Minimise the blocks' summed objective. `linear` acts on their coefficients end to end."""
    from docplex.mp.advmodel import AdvModel
    from docplex.mp.constants import EffortLevel

    with AdvModel(checker="off", ignore_names=True) as model:
        parts = [_add_block(model, block) for block in blocks]
        model.minimize(model.sum(part.cost for part in parts))
        constant = sum(part.constant for part in parts)
        moves = [variable for part in parts for variable in part.moves]
        origin = np.concatenate([part.origin for part in parts])
        if linear is not None:
            for row, lower, upper in zip(*linear, strict=True):
                value, room = model.dot(moves, row.tolist()), float(upper - row @ origin)
                model.add_constraint(value == room if lower == upper else value <= room)
        start = {
            variable: int(j in block.start)
            for block, part in zip(blocks, parts, strict=True)
            for j, variable in enumerate(part.chosen)
        }
        model.add_mip_start(model.new_solution(start), effort_level=EffortLevel.SolveFixed)
        if is_primal:
            strategy = model.parameters.mip.strategy
            strategy.startalgorithm = strategy.subalgorithm = _PRIMAL_SIMPLEX
        solution = _run(model, limits)
        details = model.solve_details
        # Columns that depend on each other exactly can defeat its dual simplex.
        if solution is None and "singular" in details.status and not is_primal:
            return solve_mixed_integer(blocks, linear, limits, is_primal=True)
        if details.status_code in _ABORTED:
            raise KeyboardInterrupt
        if details.status_code in _INFEASIBLE:
            return MixedIntegerResult(None, np.inf, np.inf, "infeasible")
        if solution is None:
            if details.status_code not in _STOPS_WITHOUT_SOLUTION:
                raise RuntimeError(f"CPLEX stopped without a solution: {details.status}.")
            status = _STOPS_WITHOUT_SOLUTION[details.status_code]
            return MixedIntegerResult(None, np.inf, -np.inf, status)

        status = _STOPS.get(details.status_code, "unproven")
        if status == "gap_limit" and limits.gap == 0:
            status = "optimal"  # Only the absolute tolerance of 1e-6 was left.
        values = origin + solution.get_values(moves)
        if np.isclose(np.abs(values), COEFFICIENT_BOUND, rtol=1e-6).any():
            status = "coefficient_bound"
        supports = [
            tuple(j for j, value in enumerate(solution.get_values(part.chosen)) if value > 0.5)
            for part in parts
        ]
        objective, bound = solution.objective_value + constant, details.best_bound + constant
        return MixedIntegerResult(supports, objective, bound, status)


class _Point(NamedTuple):
    support: Support
    rss: float
    cost: float


def solve_cplex(problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
    """Find the best subset of `start`'s size.

    `ln RSS + cost` is not quadratic, but it is concave, so its minimum is also that of
    `RSS + slope * cost` for some slope. The few slopes that give different answers are tried.
    """
    size, deadline = len(start), time.monotonic() + limits.seconds
    best, value = start, log_objective(problem, start)
    if size == problem.required.sum():
        return SubsetSolution(best, value, value, "optimal")
    least_rss, least_cost = _least_rss(problem), float(np.sort(problem.costs)[:size].sum())
    bound, status = np.log(least_rss) + least_cost, "optimal"
    weight = 1e3 / max(np.exp(value - problem.cost_of(start)) - least_rss, 1e3 / MAX_WEIGHT)
    priced = np.ptp(problem.costs) > 0

    def solve(slope: float) -> _Point:
        nonlocal best, value, bound, status
        block = Block(problem, weight, weight * slope * problem.costs, size, size, best)
        remaining = replace(limits, seconds=deadline - time.monotonic(), nodes=np.inf)
        result = solve_mixed_integer([block], None, remaining)
        support = result.supports[0] if result.supports else best
        if result.status != "optimal":
            status = result.status
        if not priced and status != "coefficient_bound" and result.bound > weight * least_rss:
            bound = np.log(result.bound / weight) + least_cost
        if (found := log_objective(problem, support)) < value - 1e-11:
            best, value = support, found
        rss = problem.rss(coefficients(problem, support))
        return _Point(support, rss, problem.cost_of(support))

    if not priced:
        solve(0.0)
    else:
        spans = [(solve(least_rss), solve(np.exp(value - least_cost)))]
        while spans and status in ("optimal", "gap_limit"):
            left, right = spans.pop()
            if left.cost > right.cost + 1e-12 and left.rss < right.rss:
                middle = solve((right.rss - left.rss) / (left.cost - right.cost))
                if right.cost + 1e-12 < middle.cost < left.cost - 1e-12:
                    spans += [(left, middle), (middle, right)]
    return SubsetSolution(best, value, value if status == "optimal" else min(bound, value), status)
