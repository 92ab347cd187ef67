"""Running a regression's answer forward, where its rows show the records and the formulas."""

from dataclasses import replace

import numpy as np

from .._inputs import Data, Inputs
from .._result import Escape, Fit, Leftover
from .._structure import MAX_STATES, Structure, Timeline
from .._trajectory import CannotFit, Course, KnownLibrary, Law
from .rows import Series, formulas_of, series_of

# A step of the run may move the fastest state by this many spreads, and skip rows to do so.
RUN_STEP = 0.25
# The fewest steps in a record, and the most from one row to the next.
MIN_STEPS, MAX_SUBSTEPS = 100, 16
# The noise of a first value is taken to be at most this many deviations.
START_NOISE = 2.5
# A slope that was given is checked over this many parts of a record, and may be off by this share.
N_LAGS, SLOPE_ERROR = 6, 0.05
NOISE_ROWS = 2000


def _noise(values: np.ndarray) -> np.ndarray:
    """The deviation of white noise in each column, from its second differences."""
    return np.median(np.abs(np.diff(values[:NOISE_ROWS], 2, axis=0)), axis=0) / 1.65


def _matched_states(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The column of `x` whose slope each column of `y` is, and the step between rows.

    Changes are taken over many rows, and may miss the sums of the slopes by noise and little more.
    """
    lag = len(x) // N_LAGS
    at = np.unique(np.linspace(0, len(x) - lag - 1, 8 * N_LAGS, dtype=int))
    totals = np.cumsum(y, axis=0) - y / 2
    changes, sums = (x[at + lag] - x[at]).T, (totals[at + lag] - totals[at]).T
    best = np.nan_to_num(sums @ changes.T / np.linalg.norm(changes, axis=1)).argmax(axis=1)
    changes = changes[best]
    step = float(np.median(np.vecdot(sums, changes) / np.vecdot(sums, sums)))
    sizes, misses = (np.mean(part**2, axis=1) for part in (changes, changes - step * sums))
    noise = 2 * _noise(x)[best] ** 2 + lag * (step * _noise(y)) ** 2
    allowed = np.minimum(3 * noise + SLOPE_ERROR**2 * sizes, 0.8 * sizes)
    is_match = step > 0 and len(set(best)) == len(best) and (misses < allowed).all()
    return (best, step) if is_match else None


def _rough_timeline(data: Data, structure: Structure) -> Timeline | None:
    """From targets that are slopes but no differences, as when the user gave them."""
    variables = structure.products.variables
    longest = max(structure.records, key=_length, default=slice(0, 0))
    moving = np.flatnonzero(data.targets[data.sample_rows()].any(axis=0))
    if not structure.in_time_order or _length(longest) < 2 * N_LAGS:
        return None
    if not 0 < len(moving) <= len(variables) <= MAX_STATES:
        return None
    match = _matched_states(data.read(longest, variables), data.targets[longest, moving])
    if match is None:
        return None
    steps = np.zeros(len(data.library))
    users = np.arange(data.n_rows) if data.rows is None else data.rows
    for rows in structure.records:
        steps[users[rows][0] : users[rows][-1]] = match[1]
    states = dict(zip(moving.tolist(), variables[match[0]].tolist(), strict=True))
    return Timeline(states, np.ones(len(states)), steps, steps > 0)


def _length(rows: slice) -> int:
    return rows.stop - rows.start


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
    noise = START_NOISE * _noise(x)[:, None]
    others = course.runs([course.path + noise, course.path - noise])
    return escape._replace(is_sound=escape.is_later) if all(map(course.blow_up, others)) else None


@np.errstate(all="ignore")
def with_run(fit: Fit, inputs: Inputs, structure: Structure, n_inputs: int) -> Fit:
    """With the blow-up of the regression's `fit`, if it has one. The model has `n_inputs`."""
    # The paper's method judges nothing, and a PDE would need its boundaries.
    if inputs.settings.selection == "cv" or structure.is_field:
        return fit
    data = inputs.data
    timeline = structure.timeline or _rough_timeline(data, structure)
    if timeline is None or timeline.is_map:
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
