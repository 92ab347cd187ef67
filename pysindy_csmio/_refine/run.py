"""Running a regression's answer forward, where its rows show the records and the formulas."""

from dataclasses import replace

import numpy as np

from .._inputs import Data, Inputs
from .._result import Escape, Fit, Leftover
from .._structure import Structure, Timeline
from .._trajectory import CannotFit, Course, KnownLibrary, Law
from .rows import Series, formulas_of, series_of

# A step of the run may move the fastest state by this many spreads, and skip rows to do so.
RUN_STEP = 0.15
MAX_SUBSTEPS = 16
# The noise of a first value is taken to be at most this many deviations.
START_NOISE = 2.5


def _rough_timeline(data: Data, structure: Structure) -> Timeline | None:
    """From targets that follow the slopes of columns, such as derivatives that the user gave."""
    schemes = structure.differencing
    spans = np.array([scheme.span for scheme in schemes.values()])
    if not schemes or data.rows is not None or structure.has_uneven_steps or spans.min() <= 0:
        return None
    steps = np.zeros(data.n_rows)
    for rows in structure.records:
        steps[rows][:-1] = np.median(spans) / 2
    states = {target: scheme.state for target, scheme in schemes.items()}
    is_whole = len(set(states.values())) == len(states) and np.ptp(spans) < spans.min() / 4
    return Timeline(states, np.ones(len(states)), steps, steps > 0) if is_whole else None


def _course(series: Series, library: KnownLibrary, law: Law, is_constrained: bool) -> Course:
    t, x, u, _, last = series
    spreads, number = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0), np.cumsum(last) - last
    moves = np.abs(np.diff(x, axis=0))[~last[:-1]] / spreads
    pace = np.sqrt(np.mean(moves**2, axis=0)).max() / RUN_STEP + 1e-9
    is_first = np.append(True, last[:-1])
    stride = 1 if u.size else int(np.clip(1 / pace, 1, len(t) / last.sum() / 100 + 1))
    at = np.flatnonzero(is_first | last | (np.arange(len(t)) % stride == 0))
    substeps = int(min(np.ceil(pace), MAX_SUBSTEPS))
    shares = (np.arange(substeps)[:, None] + [0, 0.5, 0.5, 1]).reshape(-1, 1, 1) / substeps
    return Course(
        lambda _: (library, law),
        x[at].T,
        np.diff(t[at], append=0) * ~last[at],
        u[at].T + shares * np.diff(u[at], axis=0, append=u[-1:]).T,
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
    if timeline is None or timeline.is_map or structure.is_field or not timeline.steps.any():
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
