"""The inputs `u`: as samples, as constants, or as functions of time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._common import listed
from .containers import is_list, labels_of, shape_of
from .names import Names, read_named
from .records import Shape, read_record, record_shape


def _check_finite(table: np.ndarray, what: str) -> None:
    if len(bad := np.argwhere(~np.isfinite(table))):
        raise ValueError(
            f"{what} must be finite, got {table[tuple(bad[0])]} at sample {bad[0, 0]}. Inputs "
            "cannot be missing; fill them in."
        )


def read_inputs(u: Any, grid: Shape, what: str, names: Names, is_of_many: bool) -> np.ndarray:
    """At every point of a record's `grid`. One row holds for all, as may a vector of parameters."""
    if u is None:
        return np.empty((*grid, 0))
    if is_function(u):
        raise TypeError(f"{what} must be the values of the inputs at the samples, got a function.")
    space, n_samples, n_axes = grid[:-1], grid[-1], len(shape_of(u))
    if space and n_axes > 1:
        if (count := record_shape(u, what, space)[-2]) != n_samples:
            raise ValueError(f"u must have the records and times of x, {n_samples}, got {count}.")
        return read_record(u, what, names, space)  # A field may have gaps.
    if space and shape_of(u) in [(n,) for n in grid] and not labels_of(u):
        raise ValueError(
            f"{what} has as many values as an axis of x. An input that varies must have the shape "
            "of a field: use np.broadcast_to."
        )
    if n_axes == 2 and (count := shape_of(u)[0]) not in (1, n_samples):
        raise ValueError(f"{what} must have {n_samples} samples, as x has, got {count}.")
    table = read_record(u, what, names)
    if n_axes == 1 and (space or (is_of_many and len(table) < n_samples / 2)):
        table = table.reshape(1, -1)
    if len(table) not in (1, n_samples):
        raise ValueError(f"{what} must have {n_samples} samples, as x has, got {len(table)}.")
    _check_finite(table, what)
    return np.broadcast_to(table, (*grid, table.shape[1]))


def read_input_samples(u: Any, n_times: int, names: Names) -> np.ndarray:
    """For a run of the law: a row for each time, or a vector if the inputs are constant."""
    if is_list(u := listed(u)) and {getattr(item, "name", None) for item in u} == set(names.own):
        u = {series.name: series for series in u}
    shape, n_inputs = shape_of(u), len(names.own)
    if isinstance(u, Mapping) and len(shape) > 1:
        counts = [np.size(u[label]) for label in names.match(u, "u") or ()]
        if not set(counts) <= {1, n_times}:
            raise ValueError(
                f"u must have one value, or one for each of the {n_times} times, under each name; "
                f"got {counts}."
            )
    table = read_record(u, "u", names)
    if table.shape not in ((1, n_inputs), (n_times, n_inputs)):
        raise ValueError(
            f"u must have a column for each of {list(names.own)}, and one row or a row for each of "
            f"the {n_times} times; got shape {shape}."
        )
    _check_finite(table, "u")
    is_sample = len(shape) == 2 or (shape == (1,) and not names.match(u, "u"))
    return table if len(table) == n_times and (n_times > 1 or is_sample) else table[0]


def is_function(u: Any) -> bool:
    return callable(u) or (isinstance(u, Mapping) and any(map(callable, u.values())))


def read_function_of_time(u: Any, names: Names) -> Callable[[np.ndarray], np.ndarray]:
    """From times to rows of inputs. `u` is asked for one time at once."""

    def row(time: float) -> list[float]:
        if callable(u):
            value = u(time)
        else:
            value = {name: item(time) if callable(item) else item for name, item in u.items()}
        what = f"u({time:g})"
        is_number = isinstance(value, float | int)
        values = [value] if is_number else read_named(value, what, names).ravel().tolist()
        if len(values) != len(names.own):
            raise ValueError(
                f"{what} must have a value for each of {list(names.own)}, got {values}."
            )
        return values

    def at(times: np.ndarray) -> np.ndarray:
        values = np.fromiter(map(row, times), (float, (len(names.own),)), len(times))
        if not np.isfinite(values).all():
            bad = np.isfinite(values).all(axis=1).argmin()
            raise ValueError(f"u({times[bad]:g}) must be finite, got {values[bad]}.")
        return values

    return at
