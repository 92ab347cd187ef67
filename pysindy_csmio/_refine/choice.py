"""Whether the regression's answer or the trajectory fit's is given. `_stands` is the one rule."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._common import Progress
from .._inputs import Data, Inputs, check_inputs, residuals
from .._regression import regress
from .._result import Fit, Leftover
from .._structure import Structure, read_structure
from .._trajectory import (
    CannotFit,
    Failed,
    KnownLibrary,
    TrajectoryFit,
    TrajectoryTask,
    fit_trajectory,
)
from .run import is_runnable, with_run
from .task import SETTLED_MISS, task_of


def _stands(start: Fit, failed: Fit, targets: list[int]) -> bool:
    """Whether the regression's `start` is better than a trajectory fit whose model does not hold.

    It must miss little, or not far more than the kicks do. Then a model that runs is better than
    one that does not. Else the shorter is, since a wrong likelihood buys terms for its errors.
    """
    # A miss is a share of the variance. Smoothed kicks are smaller than what they stand for.
    is_good = all(
        start.equations[target].miss < SETTLED_MISS + (2 * own.misses.slope**2 if own.misses else 0)
        for target, own in zip(targets, failed.equations, strict=True)
    )
    of_start = start.escape is not None, np.count_nonzero(start.coef[targets])
    return is_good and of_start < (failed.escape is not None, np.count_nonzero(failed.coef))


def _in_place_of(failed: Fit, start: Fit, targets: list[int]) -> Fit:
    """The failed fit still shows which equations leave structure, and why."""
    equations = list(start.equations)
    for target, equation in zip(targets, failed.equations, strict=True):
        if equation.leftover in (Leftover.STRUCTURE, Leftover.TOO_SPARSE):
            equations[target] = replace(equations[target], leftover=equation.leftover)
    return replace(
        start,
        equations=tuple(equations),
        why_not_refined="its errors are not white, as when the law is inexact or the states were "
        "smoothed",
        cause=failed.cause and failed.cause._replace(equation=targets[failed.cause.equation]),
    )


def _merged(data: Data, start: Fit, refined: Fit, targets: list[int]) -> Fit:
    """States that stand still keep the regression's equations."""
    coef, errors, equations = start.coef.copy(), start.errors.copy(), list(start.equations)
    coef[targets], errors[targets] = refined.coef, refined.errors
    r2 = data.r2(np.square(residuals(data, coef, list(range(len(coef))))).sum(axis=0))
    for target, equation in zip(targets, refined.equations, strict=True):
        settled = start.equations[target].screening_settled
        equations[target] = replace(
            equation, r2=float(r2[target]), screening_settled=settled, noise="correlated"
        )
    return replace(
        refined,
        coef=coef,
        errors=errors,
        equations=tuple(equations),
        clippings=tuple(own._replace(state=targets[own.state]) for own in refined.clippings),
        cause=refined.cause and refined.cause._replace(equation=targets[refined.cause.equation]),
        escape=refined.escape and refined.escape._replace(state=targets[refined.escape.state]),
    )


def refine(
    inputs: Inputs, structure: Structure, start: Fit, progress: Progress, n_inputs: int
) -> Fit:
    """The trajectory fit from the regression's `start`, or else that with the reason why not.

    `n_inputs` counts the inputs of the model, as far as they are known.
    """
    if inputs.settings.refine is False:
        return with_run(start, inputs, structure, n_inputs)
    try:
        task, targets = task_of(inputs, structure, start)
        found = fit_trajectory(task, progress)
    except CannotFit as reason:
        if inputs.settings.refine is True:
            raise ValueError(f"refine=True cannot be met: {reason}.") from None
        start = with_run(start, inputs, structure, n_inputs)
        return replace(
            start, why_not_refined=str(reason), refining_failed=isinstance(reason, Failed)
        )
    assert isinstance(task.library, KnownLibrary)
    fit, factors = found.fit, task.library.formulas.factors
    if not is_runnable(fit.coef, factors, len(task.input_names), len(start.coef) + n_inputs):
        fit = replace(fit, escape=None)
    is_optional = inputs.settings.refine == "auto"
    if is_optional and task.records.is_map and not (found.holds and found.has_noise):
        return replace(start, why_not_refined="the map shows no measurement noise")
    if is_optional and not found.holds:
        other = with_run(_in_place_of(fit, start, targets), inputs, structure, n_inputs)
        if _stands(other, fit, targets):
            return other
    return _merged(inputs.data, start, fit, targets)


def _could_be_rows(task: TrajectoryTask, n_rows: int) -> bool:
    """Whether a regression could have been told all that the trajectory fit was."""
    records, steps = task.records, task.records.steps[~task.records.last]
    is_plain_law = isinstance(task.library, KnownLibrary) and not task.mechanism.reactions
    is_plain_noise = np.isnan(records.sigma).all() and not records.limits
    is_complete = n_rows == len(records.x) and not np.isnan(records.x).any()
    is_even = np.ptp(steps) <= 1e-4 * steps.mean() and min(map(len, records.split(records.t))) > 2
    has_solver = task.constraints.linear is None or find_spec("cplex") is not None
    return all((is_plain_law, is_plain_noise, is_complete, is_even, has_solver, not task.varying))


def best_answer(
    found: TrajectoryFit,
    task: TrajectoryTask,
    rows: np.ndarray,
    parameters: dict[str, Any],
    progress: Progress,
) -> Fit:
    """What `refine` would give, if the records of a trajectory fit could have come as `rows`."""
    if found.holds or task.settings.refine is True or not _could_be_rows(task, len(rows)):
        return found.fit
    records, targets = task.records, list(range(len(found.fit.coef)))
    step = records.steps[~records.last].mean()
    slopes = [np.gradient(x, step, axis=0, edge_order=2) for x in records.split(records.x)]
    inputs = check_inputs(rows, np.vstack(slopes), None, parameters | {"solver": "auto"})
    structure = read_structure(inputs)
    try:
        start = regress(inputs, structure, progress)
    except ValueError:  # CPLEX may turn down constraints that the trajectory fit has met.
        return found.fit
    start = with_run(
        _in_place_of(found.fit, start, targets), inputs, structure, len(task.input_names)
    )
    return start if _stands(start, found.fit, targets) else found.fit
