"""From bare rows to a task for the trajectory fit, where they prove all that it needs."""

from dataclasses import replace

import numpy as np

from .._inputs import Data, Inputs
from .._result import CLOSE_RIVAL, EquationFit, Fit, Leftover
from .._structure import Products, Structure
from .._trajectory import (
    FEW_STATES,
    CannotFit,
    KnownLibrary,
    Records,
    Start,
    TrajectoryTask,
    check_size,
)
from .rows import formulas_of, series_of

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


def _records(data: Data, structure: Structure, inputs: list[int]) -> Records:
    assert structure.timeline is not None
    states, (t, x, u, weights, last) = (
        structure.timeline.states,
        series_of(data, structure.timeline, inputs),
    )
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
    return Records(t, x, u, weights, last, velocities, is_map=structure.timeline.is_map)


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


def task_of(inputs: Inputs, structure: Structure, start: Fit) -> tuple[TrajectoryTask, list[int]]:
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
    formulas, others = formulas_of(data, structure.products, structure.timeline)
    costs = settings.term_costs
    settings = replace(
        settings,
        sizes=[settings.sizes[target] for target in targets],
        term_costs=None if costs is None else np.broadcast_to(costs, allowed.shape)[targets],
    )
    constraints = constraints._replace(allowed=allowed).of_targets(targets)
    records, library = _records(data, structure, others), KnownLibrary(formulas)
    names = [f"in the library's column {column}" for column in others]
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
