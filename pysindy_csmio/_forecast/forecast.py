"""A fitted model's forecast, with a band."""

import warnings
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._common import CSMIOWarning
from .._data import is_function, read_function_of_time, read_input_samples, read_start, read_times
from .._formulas import Node, evaluate
from .._result import FittedRecord, Posterior, TrajectoryResult
from .._trajectory import INTERPOLATED, compiled
from .band import MAX_LEVEL, Band, run_band
from .ensemble import Ensemble
from .function import read_function
from .samples import Habit, read_samples
from .signal import Signal, constant, joined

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
    """What `TrajectorySINDy.forecast` returns. It unpacks as `mean, lower, upper`.

    Attributes
    ----------
    mean : ndarray of shape (n_times, n_states)
        The chosen law's own run. It is no average over the band.
    lower, upper : ndarray of shape (n_times, n_states)
        The band, which holds the true states. Measurements scatter more widely.
    outputs : Forecast
        The same three for the columns of `x`, without their noise.
    """

    __module__ = "pysindy_csmio"

    outputs: Any = None


def _posterior(result: TrajectoryResult) -> Posterior:
    if result.posterior is None:
        raise ValueError(
            "This model was fitted by version 0.2, which did not keep what a forecast needs. Fit "
            "it again; its times_ and measurements_ hold the records."
        )
    return result.posterior


def _ensemble(
    result: TrajectoryResult, start: np.ndarray | int, record: int | None, is_mixed: bool = False
) -> Ensemble:
    """With a `record`'s own values, or else those of a new one."""
    posterior = _posterior(result) if record is None else _posterior(result).of_record(record)
    return Ensemble(compiled(result.table, *result.domain), posterior, start, is_mixed)


def _outputs(result: TrajectoryResult) -> list[Node]:
    columns = () if result.outputs is None else result.outputs.columns
    return [column.node.with_numbered_constants(result.constant_names) for column in columns]


def _by_column(result: TrajectoryResult, values: np.ndarray) -> np.ndarray:
    """Of the states and then any outputs, what the columns of `x` measure."""
    width = len(result.noise_levels)
    return values[..., :width] if result.outputs is None else values[..., -width:]


def _habit(result: TrajectoryResult) -> Habit:
    """No way was learnt by the regression, or of an input that never moved within a record."""
    steps = np.concatenate([np.diff(record.t) for record in result.records])
    has_moved = np.any([np.ptp(record.u, axis=0) > 0 for record in result.records], axis=0)
    inputs = result.fit.inputs
    return Habit(
        [inputs[k].way if moved and inputs else INTERPOLATED for k, moved in enumerate(has_moved)],
        LIKE_SPACING * float(np.quantile(steps[steps > 0], 0.9)),
    )


def _signal(
    result: TrajectoryResult, u: Any, t: np.ndarray, now: float, record: FittedRecord | None
) -> tuple[Signal, list[str]]:
    """The inputs by the time since `now`, and what is doubtful about them."""
    names = result.input_names
    if u is None and names.own:
        raise ValueError(f"The model has the inputs {list(names.own)}, so u is needed.")
    if u is None:
        return constant(np.empty(0)), []
    if not names.own:
        raise ValueError("The model has no inputs, so u must be None.")
    habit, doubts = _habit(result), []
    start = t[0] if record is None else min(record.t[-1], t[0])
    if is_function(u):
        at = read_function_of_time(u, names)
        signal, spacing = read_function(
            lambda since: at(np.clip(now + since, start, t[-1])),
            start - now,
            t - now,
            _posterior(result).step,
            np.spacing(max(abs(start), abs(t[-1]))),
        )
        if spacing is not None:
            doubts.append(
                f"u has pulses shorter than {spacing:.3g}, the widest gap between its probes, so "
                "some may be missed. Put a time of t inside each, or give u as samples."
            )
    elif (values := read_input_samples(u, len(t), names)).ndim == 1:
        signal = constant(values)
    elif record is not None and 1e-6 * habit.spacing < t[0] - start <= habit.spacing:
        return read_samples(np.append(record.t, t) - now, np.vstack([record.u, values]), habit), []
    else:
        signal = joined(constant(values[0]), t[0] - now, read_samples(t - now, values, habit))
        if t[0] - start > habit.spacing and np.ptp(values, axis=0).any():
            doubts.append(
                f"u is not given between the end of the record, at {start:g}, and {t[0]:g}, so its "
                f"first value is used there. Start t at {start:g}, or give u as a function."
            )
    if record is not None and now < start:
        # The last state of a densely sampled record lies a little before its end.
        signal = joined(read_samples(record.t - now, record.u, habit), start - now, signal)
    return signal, doubts


def _untried_inputs(result: TrajectoryResult, signal: Signal, since: np.ndarray) -> list[str]:
    """Those that the forecast moves, though they had one value in all records."""
    seen = np.vstack([record.u for record in result.records])
    is_moved = ~np.isclose(signal.at(since), seen[0], 1e-6, 0).all(axis=0)
    names, is_untried = result.input_names.own, is_moved & (np.ptp(seen, axis=0) == 0)
    return [
        f"The input {names[k]} was {seen[0, k]:.4g} throughout the records, so they cannot show "
        "what another value does. The forecast and its band may be far off."
        for k in np.flatnonzero(is_untried).tolist()
    ]


def _losses(band: Band, now: float) -> list[str]:
    found = []
    for name, loss in (("band", band.band_loss), ("forecast", band.own_loss)):
        if loss is None:
            continue
        event, cause = "escapes", "Runs of the law grow without bound, or meet a pole."
        if loss.stalled:
            event, cause = "stalls", "The law or u changes too fast there for so long a span."
        is_early = abs(now) > 100 * loss.time > 0
        time = f"{loss.time:.4g} after its start" if is_early else f"{now + loss.time:.4g}"
        found.append(f"The {name} {event} at a time of about {time}, and is NaN from there on.")
    return [" ".join([*found, cause])] if found else []


@np.errstate(all="ignore")
def _left_domains(
    result: TrajectoryResult, signal: Signal, since: np.ndarray, run: np.ndarray
) -> list[str]:
    """Chosen formulas that have no value where some state of the run is least or most."""
    rows = np.flatnonzero(np.isfinite(run).all(axis=1))
    if not len(rows):
        return []
    rows = rows[np.append(run[rows].argmin(axis=0), run[rows].argmax(axis=0))]
    points = np.array([np.append(run[row], signal.at(since[[row]])) for row in rows])
    least, most = result.domain
    margins = DOMAIN_MARGIN * (most - least)
    points += np.clip((least + most) / 2 - points, -margins, margins)
    constants = dict(zip(result.constant_names, _posterior(result).constants, strict=True))
    nodes = ((j, result.table.node(j)) for j in result.chosen)
    return [
        f"The forecast goes where {result.terms()[j]} has no value, and is no solution there."
        for j, node in nodes
        if node and np.isnan(evaluate(node, points.T, constants, is_lenient=False)).any()
    ]


def _last_state_time(result: TrajectoryResult, record: Any, first: float) -> float:
    """`first` is the first time to forecast."""
    if not isinstance(record, Integral):
        raise TypeError(f"record must be a whole number, got {record!r}.")
    if not -len(result.records) <= int(record) < len(result.records):
        raise IndexError(f"record must be below {len(result.records)}, got {record}.")
    start, end = result.records[record].t[[0, -1]]
    if first < end - 1e-6 * (end - start):  # The record's times may have come in float32.
        raise ValueError(
            f"t must go on from the end of record {record}, at {end:g}, and starts at "
            f"{first:g}. Give x0 to start elsewhere."
        )
    return min(start + _posterior(result).times[record], end, first)


def forecast(
    result: TrajectoryResult, t: Any, x0: Any, u: Any, record: int, level: float, rivals: bool
) -> Forecast:
    posterior, times = _posterior(result), read_times(t, "t")
    is_finite = times.ndim == 1 and len(times) and np.isfinite(times).all()
    if not is_finite or (np.diff(times) < 0).any():
        raise ValueError("t must be the times to forecast: a list of finite numbers that increase.")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level!r}.")
    if not isinstance(rivals, bool | np.bool_):
        raise TypeError(f"rivals must be True or False, got {rivals!r}.")
    if x0 is None:
        now, before = _last_state_time(result, record, times[0]), result.records[record]
        ensemble = partial(_ensemble, result, int(record), record)
    else:
        start = read_start(x0, result.state_names, is_strict=True)
        now, before, ensemble = times[0], None, partial(_ensemble, result, start, None)
    if times[-1] - now > MAX_SPAN * posterior.step:
        raise ValueError(
            f"t reaches too far: the limit for this model is a span of "
            f"{MAX_SPAN * posterior.step:.3g}."
        )
    signal, doubts = _signal(result, u, times, now, before)
    doubts += _untried_inputs(result, signal, times - now)
    if x0 is not None and record != 0 and posterior.differs.any():
        doubts.append(
            f"record={record} is not used, since x0 starts a new record. The forecast has the "
            "common values, and its band allows for their spread. Leave out x0 to go on from that "
            "record with its own values."
        )
    if level > MAX_LEVEL:
        doubts.append(
            f"level={level} is beyond the forecast's runs, which resolve levels up to "
            f"{MAX_LEVEL:g}. The band reaches only to the outermost runs, and is too narrow."
        )
    along = signal, times - now, float(level), _outputs(result)
    band = run_band(ensemble(), *along)
    if rivals and (posterior.rivals or posterior.misses is not None):
        mixed = run_band(ensemble(is_mixed=True), *along)
        if mixed.band_loss and not band.band_loss and not band.own_loss:
            doubts.append(
                f"The rival laws cannot be followed past a time of about "
                f"{now + mixed.band_loss.time:.4g}. From there on, the band takes the chosen terms "
                "as given."
            )
        band = band.widened(mixed)
    found = Forecast(*band.values[..., : len(posterior.spreads)])
    found.outputs = Forecast(*_by_column(result, band.values))
    doubts += _left_domains(result, signal, times - now, found.mean)
    is_lost = np.isnan(found.outputs.mean) & np.isfinite(found.mean).all(axis=1, keepdims=True)
    for row, column in np.argwhere(is_lost)[:1]:
        doubts.append(
            f"The forecast goes where the output {result.fit.outputs[column].name} has no value, "
            f"first at a time of {times[row]:.4g}. It is NaN there."
        )
    for message in doubts + _losses(band, now):
        warnings.warn(message, CSMIOWarning, stacklevel=3)
    return found


def free_run_of(result: TrajectoryResult, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The law's own run from the first fitted state of a record, and its times."""
    record = result.records[number]
    first = int(np.isfinite(record.states).all(axis=1).argmax())
    ensemble, start = _ensemble(result, record.states[first], number), record.t[first]
    ensemble.keep(slice(1))
    t = np.unique(record.t[0] + record.fine_times)
    t, signal = t[t >= start], read_samples(record.t - start, record.u, _habit(result))
    run = _by_column(result, run_band(ensemble, signal, t - start, 0.0, _outputs(result)).values[0])
    ranges = np.nanmax(record.path, axis=0) - np.nanmin(record.path, axis=0)
    return t, np.where(np.abs(run - record.path[first]) < 10 * ranges, run, np.nan)
