"""A fitted model's forecast, with a band."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._common import CSMIOWarning, real_array
from .._inputs import as_inputs, as_times
from .._trajectory import (
    MAX_STEPS,
    Drive,
    Ensemble,
    Law,
    Posterior,
    read_drive,
    run_forward,
    stage_inputs,
)
from .columns import as_function

# So many of a record's inputs before the forecast's start help to interpolate those after it.
EARLIER_INPUTS = 5


class Forecast(NamedTuple):
    """Each has a row for each time and a column for each state. The band holds the true states."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


Forecast.__module__ = "pysindy_csmio"


def _checked_times(t: Any) -> np.ndarray:
    times = as_times(t, "t")
    times = times[:, 0] if times.shape[1:] == (1,) else times
    if (
        times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
        or (np.diff(times) < 0).any()
    ):
        raise ValueError("t must be the times to forecast: a list of finite numbers that increase.")
    return times


def _posterior(model: Any) -> Posterior:
    if model._posterior is None:
        raise ValueError(
            "This model was fitted by version 0.2, which did not keep what a forecast needs. Fit "
            "it again; its times_ and measurements_ hold the records."
        )
    return Posterior(**model._posterior)


def _drive(model: Any, t: np.ndarray, u: np.ndarray) -> Drive:
    """Each input moves between samples as the fit found, unless it now moves in rare steps."""
    drive = read_drive(t, np.arange(len(t)) == len(t) - 1, u)
    for place, own in enumerate(model.optimizer._fitted.inputs):
        if own.way in drive.choices[place] and own.way != drive.ways[place]:
            drive = drive.with_way(place, own.way)
    return drive


def _inputs(
    model: Any, t: np.ndarray, u: Any, record: int | None, now: float
) -> tuple[Callable[[float, float], np.ndarray], np.ndarray]:
    """The inputs at the start, middle and end of any step, and the times at which they jump."""
    names, fractions = model._names_for(None, u)[1], np.array([1e-9, 0.5, 1 - 1e-9])
    if (u is None) == bool(names):
        raise ValueError(
            f"The model has the inputs {names}, so u is needed."
            if names
            else "The model has no inputs, so u must be None."
        )
    if callable(u):
        return lambda now, h: np.array(
            [np.ravel(u(own)) for own in now + h * fractions], dtype=float
        ).reshape(3, len(names)), np.empty(0)
    values = as_inputs(u, len(t), "u", names, False)
    if values.shape[1] != len(names):
        raise ValueError(f"u must have a column for each of {names}, got {values.shape[1]}.")
    if not names or len(t) == 1 and record is None:
        return lambda now, h: np.tile(values[:1], (3, 1)), np.empty(0)
    if record is not None:
        before = model.times_[record]
        rows = slice(
            max(np.searchsorted(before, now) - EARLIER_INPUTS, 0), np.searchsorted(before, t[0])
        )
        t, values = np.append(before[rows], t), np.vstack([model.inputs_[record][rows], values])
    drive = _drive(model, t, values)

    def at(now: float, h: float) -> np.ndarray:
        times = now + h * fractions
        return drive.at(np.maximum(np.searchsorted(drive.t, times, "right") - 1, 0), times).T

    return at, drive.t[1:][drive.jumps[:-1]]


def forecast(model: Any, t: Any, x0: Any, u: Any, record: int, level: float) -> Forecast:
    posterior, times = _posterior(model), _checked_times(t)
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level!r}.")
    if x0 is None:
        if not -len(model.times_) <= record < len(model.times_):
            raise IndexError(f"record must be below {len(model.times_)}, got {record}.")
        end, start = model.times_[record][-1], record % len(model.times_)
        if times[0] < end - 1e-9 * (end - model.times_[record][0]):
            raise ValueError(
                f"t must go on from the end of record {record}, at {end:g}, and starts at "
                f"{times[0]:g}. Give x0 to start elsewhere."
            )
        now = min(model.times_[record][0] + posterior.times[record], times[0])
    else:
        states = model._names_for(None, None)[0]
        is_named = hasattr(x0, "keys") and set(states) <= set(x0.keys())
        start = (
            real_array([x0[name] for name in states] if is_named else x0, "x0")
            .astype(float)
            .ravel()
        )
        now = times[0]
        if len(start) != len(states) or not np.isfinite(start).all():
            raise ValueError(f"x0 must have a finite value for each of {states}, got {start}.")
    if times[-1] - now > MAX_STEPS / 2 * posterior.step:
        raise ValueError(
            f"t reaches too far: the limit for this model is a span of "
            f"{MAX_STEPS / 2 * posterior.step:.3g}."
        )
    inputs, stops = _inputs(model, times, u, record if x0 is None else None, now)
    library = as_function(model._library, *model._domain)
    values, escape = Ensemble(library, posterior, start).band(now, times, inputs, stops, level)
    if escape is not None:
        message = f"The forecast escapes at a time of about {escape:.4g}, and is NaN from there on."
        warnings.warn(message, CSMIOWarning, stacklevel=3)
    return Forecast(*values)


def free_run_of(model: Any, record: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The law's own run from the first fitted state of a record, at those of `t` from there on."""
    posterior, times, states = _posterior(model), model.times_[record], model.states_[record]
    first = int(np.isfinite(states).all(axis=1).argmax())
    t = np.unique(t[t >= times[first]])
    drive = _drive(model, times, model.inputs_[record])
    steps = np.diff(t, append=t[-1])
    inputs = stage_inputs(
        drive, t, steps, int(np.clip(np.ceil(steps.max() / posterior.step), 1, 1000))
    )
    library = as_function(model._library, *model._domain).at(posterior.constants)
    equations, columns = np.nonzero(coef := model.coefficients())
    law = Law(equations.copy(), columns.copy(), coef[equations, columns])
    with np.errstate(all="ignore"):
        run = run_forward(library, law, np.tile(states[first][:, None], len(t)), steps, inputs).T
    is_near = np.abs(run - states[first]) < 10 * (
        np.nanmax(states, axis=0) - np.nanmin(states, axis=0)
    )
    return t, np.where(is_near, run, np.nan)
