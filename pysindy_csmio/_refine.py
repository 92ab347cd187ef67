"""Handing bare rows to the trajectory fit, where they prove all that it needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._common import Progress
from ._inputs import Data, Inputs, check_inputs, residuals
from ._regression import regress
from ._result import CLOSE_RIVAL, EquationFit, Fit, Leftover
from ._structure import Formulas, Products, Structure, Timeline, read_formulas, read_structure
from ._trajectory import (
    FEW_STATES,
    CannotFit,
    Failed,
    Hopeless,
    KnownLibrary,
    Records,
    Start,
    TrajectoryFit,
    TrajectoryTask,
    check_size,
    fit_trajectory,
)

N_CHECKED_ROWS = 200
# Rows in which an input's jitter is compared with the states', and how many such windows.
WINDOW_ROWS = 12
N_WINDOWS = 24
EXACT_R2 = 1 - 1e-12
# Past these rows times the square of the variables, a fit is not spent on good equations ...
SLOW_SIZE = 2e7
# ... which leave less than this share of their target's variance.
SETTLED_MISS = 0.1
# Past these, any fit takes minutes, and is made only on request.
MAX_UNASKED_SIZE = 1e8


def _follows_states(x: np.ndarray, u: np.ndarray) -> bool:
    """Whether an input jitters with the noise of the states, as a function of them would."""
    length = WINDOW_ROWS + 2 * x.shape[1]
    # An input that is held does not jitter, though quiet states bend where it jumps.
    if len(x) < length + 4 or np.mean(np.diff(u) == 0) > 0.5:
        return False
    starts = np.linspace(0, len(x) - length - 4, N_WINDOWS, dtype=int)
    rows = starts[:, None] + np.arange(length + 4)
    states, own = np.diff(x[rows], 4, axis=1), np.diff(u[rows], 4, axis=1)[..., None]
    left = own - states @ (np.linalg.pinv(states) @ own)
    jitters = (own[:, 1:] * own[:, :-1]).sum(axis=1) < 0
    is_explained = np.square(left).sum(axis=1) < 0.1 * np.square(own).sum(axis=1)
    return bool(np.mean(jitters & is_explained) > 0.5)


def _formulas(data: Data, products: Products, timeline: Timeline) -> tuple[Formulas, list[int]]:
    states, gains = list(timeline.states.values()), timeline.gains[:, None]
    formulas, inputs = read_formulas(products.sample, products, products.sample.T[states] * gains)
    # A column may leave its formula only where a state is at its largest or least.
    x = data.read(slice(None), np.sort(states))
    rows = np.r_[
        0 : data.n_rows : data.n_rows // N_CHECKED_ROWS + 1, x.argmin(axis=0), x.argmax(axis=0)
    ]
    checked = data.read(rows).T
    points = np.vstack([checked[states] * gains, checked[inputs]])
    misfit = np.abs(formulas.values(points) - checked).max(axis=1)
    if len(wrong := np.flatnonzero(misfit > 1e-4 * np.abs(checked).max(axis=1))):
        raise CannotFit(
            f"the rows do not show the formula of column {wrong[0]}; TrajectorySINDy needs none"
        )
    return formulas, inputs


def _records(data: Data, structure: Structure, inputs: list[int]) -> Records:
    assert structure.timeline is not None
    states, steps = structure.timeline.states, structure.timeline.steps
    rows = np.arange(data.n_rows) if data.rows is None else data.rows
    t = np.append(0.0, np.cumsum(np.where(steps > 0, steps, steps.max())))[rows]
    record = np.append(0, np.cumsum(steps == 0))[rows]
    kept = np.bincount(record)[record] > 1
    x = (
        data.library[np.ix_(rows[kept], np.array([*states.values()]))].astype(float)
        * structure.timeline.gains
    )
    u = data.library[np.ix_(rows[kept], np.array(inputs, dtype=int))].astype(float)
    for column, values in zip(inputs, u.T, strict=True):
        if _follows_states(x, values):
            raise CannotFit(
                f"column {column} is a function of the states that the rows do not show; "
                "TrajectorySINDy takes any library"
            )
    place = {column: i for i, column in enumerate(states.values())}
    copies = {place[states[k]]: j for k, j in structure.copies.items() if k in states}
    velocities = {position: place[j] for position, j in copies.items() if j in place}
    if len(velocities) < len(copies) or set(velocities) & set(velocities.values()):
        raise CannotFit(
            "a target is equal to a column; TrajectorySINDy takes measured states alone"
        )
    # A velocity that was worked out from its position says nothing new.
    x[:, list(velocities.values())] = np.nan
    weights = np.ones(data.n_rows) if data.root_weights is None else data.root_weights**2
    last = np.diff(record[kept], append=-1) != 0
    return Records(t[kept], x, u, weights[kept], last, velocities, is_map=structure.timeline.is_map)


def _check_worth(data: Data, products: Products, start: Fit) -> None:
    """Minutes are not spent unasked on what the regression has settled, nor on very many rows."""

    def is_clear(equation: EquationFit) -> bool:
        lags = [own.behind for size, own in equation.by_size.items() if size != equation.size]
        is_whole = equation.miss < SETTLED_MISS
        return (
            is_whole
            and equation.leftover is not Leftover.STRUCTURE
            and min(lags, default=np.inf) > CLOSE_RIVAL
        )

    n_variables = int(np.sum((products.degrees == 1) & products.distinct & ~products.constant))
    size = data.n_rows * n_variables**2
    if size > SLOW_SIZE and all(map(is_clear, start.equations)):
        raise CannotFit(
            "the regression has settled every equation, on rows that would take minutes"
        )
    if size > MAX_UNASKED_SIZE:
        raise CannotFit(
            "so many rows of so many states would take minutes; refine=True asks for it"
        )


def _task(inputs: Inputs, structure: Structure, start: Fit) -> tuple[TrajectoryTask, list[int]]:
    """The task, and the targets that it has equations for."""
    data, settings, constraints = inputs.data, inputs.settings, inputs.constraints
    if settings.selection == "cv" or settings.noise == "white":
        raise CannotFit('selection="cv" and noise="white" take the rows as they are')
    check_size(data.n_targets, 0)
    if structure.timeline is None:
        raise CannotFit(
            "the targets are not finite differences of library columns at even steps; "
            "TrajectorySINDy takes the states at any times"
        )
    if structure.is_field:
        raise CannotFit("some columns are derivatives in space")
    # Noise on a chaotic map can pass for white kicks, so only an exact fit is above suspicion.
    is_done = [
        e.r2 > EXACT_R2 if structure.timeline.is_map else e.noise == "white"
        for e in start.equations
    ]
    if settings.refine == "auto" and all(is_done):
        raise CannotFit("the residuals are white, so the regression has all that the rows hold")
    if settings.refine == "auto" and structure.timeline.is_map and start.clippings:
        raise CannotFit("the map is clipped")
    targets = list(structure.timeline.states)
    allowed = constraints.allowed
    if len(targets) <= FEW_STATES:  # Among few states, the regression's screen can be trusted.
        allowed = np.zeros_like(allowed)
        for row, equation in zip(allowed, start.equations, strict=True):
            row[equation.candidates] = True
    elif structure.timeline.is_map:
        raise CannotFit(f"the map has {len(targets)} states, and its limit is {FEW_STATES}")
    elif settings.refine == "auto":
        _check_worth(data, structure.products, start)
    check_size(len(targets), allowed[targets].sum())
    if not set(constraints.linked_targets) <= set(targets):
        raise CannotFit("a constraint links a state that moves to one that does not")
    formulas, others = _formulas(data, structure.products, structure.timeline)
    costs = settings.term_costs
    settings = replace(
        settings,
        sizes=[settings.sizes[target] for target in targets],
        term_costs=None if costs is None else np.broadcast_to(costs, allowed.shape)[targets],
    )
    constraints = constraints._replace(allowed=allowed).of_targets(targets)
    records, library = _records(data, structure, others), KnownLibrary(formulas)
    names = [f"in column {column}" for column in others]
    misses = np.array([start.equations[target].miss for target in targets])
    may_stand = settings.refine == "auto" and not records.is_map
    task = TrajectoryTask(
        records,
        library,
        structure.products,
        constraints,
        settings,
        names,
        Start(start.coef[targets], None, misses),
        may_stand,
    )
    return task, targets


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


def _with_leftovers(start: Fit, leftovers: dict[int, Leftover], reason: str) -> Fit:
    equations = list(start.equations)
    for target, leftover in leftovers.items():
        equations[target] = replace(equations[target], leftover=leftover)
    return replace(start, equations=tuple(equations), why_not_refined=reason)


def _sparser(start: Fit, failed: Fit, targets: list[int]) -> Fit | None:
    """A wrong likelihood buys terms for its errors, so a good regression with fewer stands.

    It is good if it misses little, or not far more than the kicks do. The failed fit still shows
    which equations leave structure.
    """
    pairs = list(zip(targets, failed.equations, strict=True))
    # A miss is a share of the variance. Smoothed kicks are smaller than what they stand for.
    is_good = all(
        start.equations[target].miss < SETTLED_MISS + (2 * own.misses.slope**2 if own.misses else 0)
        for target, own in pairs
    )
    if not is_good or np.count_nonzero(start.coef[targets]) >= np.count_nonzero(failed.coef):
        return None
    shown = (Leftover.STRUCTURE, Leftover.TOO_SPARSE)
    left = {target: equation.leftover for target, equation in pairs if equation.leftover in shown}
    reason = "its errors are not white, as when the law is inexact or the states were smoothed"
    cause = failed.cause and failed.cause._replace(equation=targets[failed.cause.equation])
    return replace(_with_leftovers(start, left, reason), cause=cause)


def judged_by_regression(
    result: TrajectoryFit,
    task: TrajectoryTask,
    rows: np.ndarray,
    parameters: dict[str, Any],
    progress: Progress,
) -> Fit:
    """What `refine` would make of a fit to records, if they could have come as bare `rows`."""
    records, steps = task.records, task.records.steps[~task.records.last]
    pieces = records.split(records.x)
    if (
        result.holds
        or task.settings.refine is True
        or task.constraints.linear is not None
        or task.mechanism.reactions
        or not isinstance(task.library, KnownLibrary)
        or np.isnan(records.x).any()
        or records.limits
        or task.varying
        or not np.isnan(records.sigma).all()
        or np.ptp(steps) > 1e-4 * steps.mean()
        or len(rows) < len(records.x)
        or min(map(len, pieces)) < 3
    ):
        return result.fit
    slopes = np.vstack([np.gradient(x, steps.mean(), axis=0, edge_order=2) for x in pieces])
    inputs = check_inputs(rows, slopes, None, parameters | {"solver": "native"})
    start = regress(inputs, read_structure(inputs), progress)
    return _sparser(start, result.fit, list(range(len(start.coef)))) or result.fit


def refine(inputs: Inputs, structure: Structure, start: Fit, progress: Progress) -> Fit:
    """The trajectory fit from the regression's `start`, or else that with the reason why not."""
    if inputs.settings.refine is False:
        return start
    try:
        task, targets = _task(inputs, structure, start)
        result = fit_trajectory(task, progress)
    except Hopeless as reason:
        return _with_leftovers(start, dict.fromkeys(targets, Leftover.STRUCTURE), str(reason))
    except CannotFit as reason:
        if inputs.settings.refine is True:
            raise ValueError(f"refine=True cannot be met: {reason}.") from None
        return replace(
            start, why_not_refined=str(reason), refining_failed=isinstance(reason, Failed)
        )
    if inputs.settings.refine == "auto":
        if task.records.is_map and not (result.holds and result.has_noise):
            return replace(start, why_not_refined="the map shows no measurement noise")
        if not result.holds and (kept := _sparser(start, result.fit, targets)):
            return kept
    return _merged(inputs.data, start, result.fit, targets)
