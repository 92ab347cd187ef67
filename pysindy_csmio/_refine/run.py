"""Running a regression's answer forward, where its rows show the records and the formulas."""

from dataclasses import replace

import numpy as np

from .._inputs import Data, Inputs
from .._result import Escape, Fit, Leftover
from .._structure import Structure, Timeline
from .._trajectory import CannotFit, Course, KnownLibrary, Law
from .rows import Series, formulas_of, series_of

# A step of the run may move the fastest state by this many spreads, and skip rows to do so.
RUN_STEP = 0.25
# The fewest steps in a record, and the most from one row to the next.
MIN_STEPS, MAX_SUBSTEPS = 100, 16
# The noise of a first value is taken to be at most this many deviations.
START_NOISE = 2.5
# A column is a target's state if their changes over such parts of a record correlate by this.
N_LAGS, AGREEMENT = 8, 0.9


def _rough_timeline(data: Data, structure: Structure) -> Timeline | None:
    """From targets that add up to the changes of columns, as derivatives that the user gave do.

    The changes are taken over many rows, so that the noise of the states does not hide them.
    """
    variables, steps = structure.products.variables, np.zeros(data.n_rows)
    if not structure.in_time_order or data.rows is not None or data.n_targets > len(variables):
        return None
    longest = max(structure.records, key=lambda rows: rows.stop - rows.start)
    if not (lag := (longest.stop - longest.start) // N_LAGS):
        return None
    at = np.unique(np.linspace(longest.start, longest.stop - lag - 1, 8 * N_LAGS, dtype=int))
    changes = data.read(at + lag, variables) - data.read(at, variables)
    totals = np.cumsum(data.targets[longest], axis=0) - data.targets[longest] / 2
    sums = totals[at - longest.start + lag] - totals[at - longest.start]
    moving = np.flatnonzero(sums.any(axis=0))
    products, squares = sums.T[moving] @ changes, np.square(sums.T[moving]).sum(axis=1)
    agreement = np.nan_to_num(products / np.sqrt(np.outer(squares, np.square(changes).sum(axis=0))))
    if not len(moving) or agreement.max(axis=1).min() < AGREEMENT:
        return None
    best = agreement.argmax(axis=1)
    lengths = products[np.arange(len(moving)), best] / squares
    if len(set(best)) < len(best) or np.ptp(lengths) > lengths.min() / 4:
        return None
    for rows in structure.records:
        steps[rows][:-1] = np.median(lengths)
    states = dict(zip(moving.tolist(), variables[best].tolist(), strict=True))
    return Timeline(states, np.ones(len(states)), steps, steps > 0)


def _course(series: Series, library: KnownLibrary, law: Law, is_constrained: bool) -> Course:
    t, x, u, last = series.t, series.x.T.copy(), series.u.T, series.last
    spreads, number = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), 1.0), np.cumsum(last) - last
    moves = np.diff(x) * ~last[:-1]
    pace = np.max(np.sqrt(np.vecdot(moves, moves) / np.sum(~last)) / spreads) / RUN_STEP + 1e-9
    is_first = np.append(True, last[:-1])
    stride = 1 if u.size else int(np.clip(1 / pace, 1, len(t) / last.sum() / MIN_STEPS + 1))
    at = np.flatnonzero(is_first | last | (np.arange(len(t)) % stride == 0))
    substeps = int(min(np.ceil(pace), MAX_SUBSTEPS))
    shares = (np.arange(substeps)[:, None] + [0, 0.5, 0.5, 1]).reshape(-1, 1, 1) / substeps
    return Course(
        lambda _: (library, law),
        x.take(at, axis=1),
        np.diff(t[at], append=0) * ~last[at],
        u[:, at] + shares * np.diff(u[:, at], append=u[:, -1:]),
        number[at],
        t[at] - t[is_first][number[at]],
        spreads,
        is_constrained,
    )


def _blow_up(course: Course, x: np.ndarray, is_sound: bool) -> Escape | None:
    """A sound law is not blamed for the noise of a first value, such as a count below zero."""
    (run,) = course.runs([course.path])
    if not is_sound:
        return course.blow_up(run) or course.blow_up(course.path)
    if (escape := course.blow_up(run)) is None:
        return None
    noise = START_NOISE * np.median(np.abs(np.diff(x, 2, axis=0)), axis=0)[:, None] / 1.65
    others = course.runs([course.path + noise, course.path - noise])
    return escape._replace(is_sound=escape.is_later) if all(map(course.blow_up, others)) else None


@np.errstate(all="ignore")
def with_run(fit: Fit, inputs: Inputs, structure: Structure, n_inputs: int) -> Fit:
    """With the blow-up of the regression's `fit`, if it has one. The model has `n_inputs`."""
    if inputs.settings.selection == "cv":  # The paper's method judges nothing.
        return fit
    data = inputs.data
    timeline = structure.timeline or _rough_timeline(data, structure)
    if timeline is None or timeline.is_map or structure.is_field:
        return fit
    targets, coef = list(timeline.states), fit.coef[list(timeline.states)]
    if not coef.any() or np.count_nonzero(coef) < np.count_nonzero(fit.coef):
        return fit
    try:
        formulas, others = formulas_of(data, structure.products, timeline)
    except CannotFit:
        return fit
    if not is_runnable(coef, formulas.factors, len(others), len(fit.coef) + n_inputs):
        return fit
    series, (equations, columns) = series_of(data, timeline, others), np.nonzero(coef)
    law, is_constrained = Law(equations, columns, coef[equations, columns]), fit.link is not None
    course = _course(series, KnownLibrary(formulas), law, is_constrained)
    is_sound = all(equation.leftover is not Leftover.STRUCTURE for equation in fit.equations)
    escape = _blow_up(course, series.x, is_sound)
    return replace(fit, escape=escape and escape._replace(state=targets[escape.state]))


def is_runnable(coef: np.ndarray, factors: np.ndarray, n_others: int, n_variables: int) -> bool:
    """Columns without a formula can be replayed as inputs, but not as functions of the states.

    If there are more of them than the model has inputs, the rows cannot tell which are which.
    """
    used, n_states = factors[coef.any(axis=0)], len(coef)
    uses_others = ((n_states <= used) & (used < n_states + n_others)).any()
    return not uses_others or n_states + n_others <= n_variables
