"""The records that `TrajectorySINDy` is handed, checked and copied."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import real_array

MIN_RECORD_LENGTH = 2
# Beyond those that only fix where each record starts.
MIN_SPARE_VALUES = 4


@dataclass(frozen=True)
class Samples:
    """An entry for each record. The names are a frame's columns, if there was one."""

    t: list[np.ndarray]
    x: list[np.ndarray]
    u: list[np.ndarray]
    state_names: list[str] | None
    input_names: list[str] | None


def is_many(x: Any) -> bool:
    """Whether `x` is a list of records, and not one record as a list of rows or numbers."""
    if not isinstance(x, list | tuple) or not x:
        return False
    return np.ndim(x[0][0]) > 0 if isinstance(x[0], list | tuple) and x[0] else np.ndim(x[0]) > 0


def _names(first: Any) -> list[str] | None:
    names = list(first.columns) if hasattr(first, "columns") else [getattr(first, "name", None)]
    return [str(name) for name in names] if all(isinstance(name, str) for name in names) else None


def as_table(values: Any, name: str) -> np.ndarray:
    """A copy with a row for each sample. Masked entries and pandas' missing values become NaN."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    elif hasattr(values, "isna") and np.asarray(values).dtype.kind == "O":
        values = np.where(np.asarray(values.isna()), np.nan, np.asarray(values))
    table = real_array(values, name).astype(float)
    if table.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have a row for each sample, got shape {table.shape}. Pass several "
            "records as a list, and fields in space to ps.SINDy."
        )
    return table[:, None] if table.ndim == 1 else table


def _per_record(values: Any, name: str, n_records: int) -> list[Any]:
    if not isinstance(values, list | tuple) or len(values) != n_records:
        raise ValueError(
            f"{name} must be a list with an entry for each of the {n_records} records."
        )
    return list(values)


def _times(t: Any, n_samples: int, name: str) -> np.ndarray:
    if np.asarray(t).dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers; convert dates to the unit of time you want.")
    times = real_array(t, name).astype(float)
    if times.ndim == 0:
        if not 0 < times < np.inf:
            raise ValueError(f"{name} must be a positive time step, or times; got {times}.")
        return np.arange(n_samples) * times
    if times.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(f"{name} must have {n_samples} times, as x has, got shape {times.shape}.")
    times = times.ravel()
    if len(bad := np.flatnonzero(~np.isfinite(times))):
        raise ValueError(f"{name} must be finite, got {times[bad[0]]} at sample {bad[0]}.")
    if len(bad := np.flatnonzero(np.diff(times) <= 0)):
        how = "repeats" if times[bad[0] + 1] == times[bad[0]] else "falls"
        raise ValueError(f"{name} must increase, but it {how} at sample {bad[0] + 1}.")
    return times


def _states(x: Any, name: str) -> np.ndarray:
    table = as_table(x, name)
    if len(bad := np.argwhere(np.isinf(table))):
        raise ValueError(
            f"{name} is infinite at sample {bad[0, 0]}, state {bad[0, 1]}; use NaN if missing."
        )
    if (count := np.count_nonzero(~np.isnan(table).all(axis=1))) < MIN_RECORD_LENGTH:
        raise ValueError(
            f"{name} has too few points: {count} measured, and {MIN_RECORD_LENGTH} are needed."
        )
    if len(never := np.flatnonzero(np.isnan(table).all(axis=0))):
        raise ValueError(
            f"{name} has a state that is never measured: state {never[0]} is NaN throughout. If it "
            "is a velocity, leave it out and use order=2."
        )
    return table


def _inputs(u: Any, n_samples: int, name: str) -> np.ndarray:
    if u is None:
        return np.empty((n_samples, 0))
    table = as_table(np.full(n_samples, u) if np.ndim(u) == 0 else u, name)
    if np.ndim(u) == 1 and len(table) != n_samples and len(table) < n_samples / 2:
        table = np.tile(table.T, (n_samples, 1))  # Parameters, which hold for the whole record.
    if len(table) != n_samples:
        raise ValueError(f"{name} must have {n_samples} samples, as x has, got {len(table)}.")
    if len(bad := np.argwhere(~np.isfinite(table))):
        raise ValueError(
            f"{name} must be finite, got {table[tuple(bad[0])]} at sample {bad[0, 0]}. Inputs "
            "cannot be missing; fill them in."
        )
    return table


def _check_alike(tables: list[np.ndarray], given: list[Any], name: str) -> None:
    for k, (table, own) in enumerate(zip(tables, given, strict=True)):
        if table.shape[1] != tables[0].shape[1]:
            raise ValueError(
                f"{name} of record {k} has {table.shape[1]} columns, but that of record 0 has "
                f"{tables[0].shape[1]}."
            )
        if (names := _names(own)) and (first := _names(given[0])) and names != first:
            raise ValueError(
                f"{name} of record {k} has the columns {names}, but record 0 has {first}."
            )


def check_samples(x: Any, t: Any, u: Any, order: int) -> Samples:
    if is_many(x):
        n = len(x)
        x, t = list(x), [t] * n if np.isscalar(t) else _per_record(t, "t", n)
        u = [None] * n if u is None else _per_record(u, "u", n)
    else:
        x, t, u = [x], [t], [u]
    states = [_states(own, f"x of record {k}") for k, own in enumerate(x)]
    times = [_times(t[k], len(own), f"t of record {k}") for k, own in enumerate(states)]
    inputs = [_inputs(u[k], len(own), f"u of record {k}") for k, own in enumerate(states)]
    _check_alike(states, x, "x")
    _check_alike(inputs, u, "u")
    counts = np.array([np.count_nonzero(~np.isnan(own), axis=0) for own in states])
    spare = np.maximum(counts - order, 0).sum(axis=0)
    if spare.min() < MIN_SPARE_VALUES:
        where = "record 0" if len(states) == 1 else f"records 0 to {len(states) - 1}"
        raise ValueError(
            f"x of {where} has too few points: state {spare.argmin()} needs {MIN_SPARE_VALUES} "
            f"values beyond the first {order} of each record, and has {spare.min()}."
        )
    return Samples(times, states, inputs, _names(x[0]), None if u[0] is None else _names(u[0]))
