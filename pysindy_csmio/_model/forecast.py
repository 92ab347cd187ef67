"""A fitted model's forecast, with a band."""

import warnings
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._common import CSMIOWarning
from .._forecast import (
    MAX_LEVEL,
    Band,
    Ensemble,
    Habit,
    Signal,
    constant,
    joined,
    read_function,
    read_samples,
    run_band,
)
from .._formulas import Node, evaluate
from .._trajectory import INTERPOLATED, Posterior
from .columns import as_function, constant_places, renumbered, text_columns
from .forecast_arguments import (
    Names,
    checked_function,
    checked_samples,
    checked_start,
    checked_times,
    is_function,
)

# A forecast spans at most so many of the fit's steps, which can take a minute.
MAX_SPAN = 100_000
# Samples are as dense as the records' if their steps are within this factor of most of those.
LIKE_SPACING = 1.5
# A fitted state may stray from a formula's domain by this share of its range, as noise does.
DOMAIN_MARGIN = 0.01


class _Bands(NamedTuple):
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Forecast(_Bands):
    """Each has a row for each time and a column for each state.

    `mean` is the fitted law's own run. The band holds the true states. `outputs` has the same
    three for the columns of `x`, without their noise.
    """

    __module__ = "pysindy_csmio"

    outputs: Any = None


def _posterior(model: Any) -> Posterior:
    if model._posterior is None:
        raise ValueError(
            "This model was fitted by version 0.2, which did not keep what a forecast needs. Fit "
            "it again; its times_ and measurements_ hold the records."
        )
    return Posterior(**model._posterior)


def _ensemble(model: Any, start: np.ndarray | int, record: int | None) -> Ensemble:
    """With a `record`'s own values, or else those of a new one."""
    posterior = _posterior(model) if record is None else _posterior(model).of_record(record)
    return Ensemble(as_function(model._library, *model._domain), posterior, start)


def _outputs(model: Any) -> list[Node]:
    if model._outputs is None:
        return []
    places = {name: k for k, name in enumerate(model._constant_names)}
    columns = model._outputs._library(model.feature_names)._columns.columns
    return [renumbered(own.node, np.arange(len(model.feature_names)), places) for own in columns]


def _by_column(model: Any, values: np.ndarray) -> np.ndarray:
    """Of the states and then any outputs, what the columns of `x` measure."""
    width = len(model.noise_levels_)
    return values[..., -width:] if model._outputs else values[..., :width]


def _habit(model: Any) -> Habit:
    """No way was learnt by the regression, or of an input that never moved within a record."""
    steps = np.concatenate([np.diff(own) for own in model.times_])
    moved = np.any([np.ptp(own, axis=0) > 0 for own in model.inputs_], axis=0)
    inputs = model.optimizer._fitted.inputs
    return Habit(
        [inputs[place].way if own and inputs else INTERPOLATED for place, own in enumerate(moved)],
        LIKE_SPACING * float(np.quantile(steps[steps > 0], 0.9)),
    )


def _signal(
    model: Any, u: Any, t: np.ndarray, now: float, record: int | None
) -> tuple[Signal, list[str]]:
    """The inputs by the time since `now`, and what is doubtful about them."""
    names = Names(model._names_for(None, None)[1], model._columns[1])
    if (u is None) == bool(names.own):
        raise ValueError(
            f"The model has the inputs {names.own}, so u is needed."
            if names.own
            else "The model has no inputs, so u must be None."
        )
    if u is None:
        return constant(np.empty(0)), []
    habit, doubts = _habit(model), []
    start = t[0] if record is None else min(model.times_[record][-1], t[0])
    if is_function(u):
        at = checked_function(u, names)
        signal, spacing = read_function(
            lambda since: at(np.clip(now + since, start, t[-1])),
            start - now,
            t - now,
            _posterior(model).step,
            np.spacing(max(abs(start), abs(t[-1]))),
        )
        if spacing is not None:
            doubts.append(
                f"u has pulses shorter than {spacing:.3g}, the widest gap between its probes, so "
                "some may be missed. Put a time of t inside each, or give u as samples."
            )
    elif (values := checked_samples(u, len(t), names)).ndim == 1:
        signal = constant(values)
    elif record is not None and 1e-6 * habit.spacing < t[0] - start <= habit.spacing:
        times = np.append(model.times_[record], t)
        return read_samples(times - now, np.vstack([model.inputs_[record], values]), habit), []
    else:
        signal = joined(constant(values[0]), t[0] - now, read_samples(t - now, values, habit))
        if t[0] - start > habit.spacing and np.ptp(values, axis=0).any():
            doubts.append(
                f"u is not given between the end of the record, at {start:g}, and {t[0]:g}, so its "
                f"first value is used there. Start t at {start:g}, or give u as a function."
            )
    if record is not None and now < start:
        # The last state of a densely sampled record lies a little before its end.
        earlier = read_samples(model.times_[record] - now, model.inputs_[record], habit)
        signal = joined(earlier, start - now, signal)
    return signal, doubts


def _losses(band: Band, now: float) -> list[str]:
    found = []
    for name, loss in (("band", band.band_loss), ("forecast", band.own_loss)):
        if loss is not None:
            event, cause = (
                ("stalls", "The law or u changes too fast there for so long a span.")
                if loss.stalled
                else ("escapes", "Runs of the law grow without bound, or meet a pole.")
            )
            time = f"{loss.time:.4g} after its start" if abs(now) > 100 * loss.time > 0 else ""
            time = time or f"{now + loss.time:.4g}"
            found.append(f"The {name} {event} at a time of about {time}, and is NaN from there on.")
    return [" ".join([*found, cause])] if found else []


def _left_domains(model: Any, signal: Signal, since: np.ndarray, run: np.ndarray) -> list[str]:
    """Chosen formulas that have no value where some state of the run is least or most."""
    rows = np.flatnonzero(np.isfinite(run).all(axis=1))
    if not len(rows):
        return []
    rows = rows[np.append(run[rows].argmin(axis=0), run[rows].argmax(axis=0))]
    points = np.array([np.append(run[row], signal.at(since[[row]])) for row in rows])
    least, most = model._domain
    margins = DOMAIN_MARGIN * (most - least)
    points += np.clip((least + most) / 2 - points, -margins, margins)
    library, chosen = model._library, model.coefficients().any(axis=0)
    names, constants = constant_places(library), _posterior(model).constants
    terms = model.get_feature_names()
    with np.errstate(all="ignore"):
        return [
            f"The forecast goes where {terms[place]} has no value, and is no solution there."
            for place, column, variables in text_columns(library)
            if chosen[place]
            and np.isnan(
                evaluate(renumbered(column.node, variables, names), points.T, constants, False)
            ).any()
        ]


def _last_state_time(model: Any, record: Any, first: float) -> float:
    """`first` is the first time to forecast."""
    if not isinstance(record, Integral):
        raise TypeError(f"record must be a whole number, got {record!r}.")
    if not -len(model.times_) <= int(record) < len(model.times_):
        raise IndexError(f"record must be below {len(model.times_)}, got {record}.")
    start, end = model.times_[record][[0, -1]]
    if first < end - 1e-9 * (end - start):
        raise ValueError(
            f"t must go on from the end of record {record}, at {end:g}, and starts at "
            f"{first:g}. Give x0 to start elsewhere."
        )
    return min(start + _posterior(model).times[record], end, first)


def forecast(model: Any, t: Any, x0: Any, u: Any, record: int, level: float) -> Forecast:
    posterior, times = _posterior(model), checked_times(t)
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level!r}.")
    start: np.ndarray | int
    if x0 is None:
        now, start = _last_state_time(model, record, times[0]), int(record)
    else:
        names = Names(model._names_for(None, None)[0], model._columns[0])
        now, start = times[0], checked_start(x0, names)
    if times[-1] - now > MAX_SPAN * posterior.step:
        raise ValueError(
            f"t reaches too far: the limit for this model is a span of "
            f"{MAX_SPAN * posterior.step:.3g}."
        )
    signal, doubts = _signal(model, u, times, now, record if x0 is None else None)
    if level > MAX_LEVEL:
        doubts.append(
            f"level={level} is beyond the forecast's runs, which resolve levels up to "
            f"{MAX_LEVEL:g}. The band reaches only to the outermost runs, and is too narrow."
        )
    ensemble = _ensemble(model, start, record if x0 is None else None)
    band = run_band(ensemble, signal, times - now, float(level), _outputs(model))
    found = Forecast(*band.values[..., : len(posterior.spreads)])
    found.outputs = Forecast(*_by_column(model, band.values))
    doubts += _left_domains(model, signal, times - now, found.mean)
    for message in doubts + _losses(band, now):
        warnings.warn(message, CSMIOWarning, stacklevel=3)
    return found


def free_run_of(model: Any, record: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The law's own run from the first fitted state of a record, at those of `t` from there on."""
    _posterior(model)
    times, states = model.times_[record], model.states_[record]
    first = int(np.isfinite(states).all(axis=1).argmax())
    t, ensemble = np.unique(t[t >= times[first]]), _ensemble(model, states[first], record)
    ensemble.keep(slice(1))
    signal = read_samples(times - times[first], model.inputs_[record], _habit(model))
    run = _by_column(
        model, run_band(ensemble, signal, t - times[first], 0.0, _outputs(model)).values[0]
    )
    path = _by_column(model, (model._output_paths or model.states_)[record])
    is_near = np.abs(run - path[first]) < 10 * (np.nanmax(path, axis=0) - np.nanmin(path, axis=0))
    return t, np.where(is_near, run, np.nan)
