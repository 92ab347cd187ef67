"""Telling one record from a list of them, and reading the values and the times of each."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from .._common import listed
from .containers import is_list, read_array, read_times, shape_of
from .names import Names, read_named

Shape = tuple[int, ...]


def _is_many(x: Any, t: Any, space: Shape, n_states: int | None) -> bool:
    """Whether `x` is a list of records, and not one record as a list of rows or numbers."""
    if not is_list(x) or not x:
        return False
    first = shape_of(x[0])
    if space:  # Nested lists with one axis too many are a record that has an axis for its fields.
        is_nested = is_list(x[0]) and (len(x), *first)[:-2] == space
        return len(first) > len(space) and not is_nested
    if is_list(x[0]) or isinstance(x[0], Mapping):
        return len(first) > 1
    if len(first) != 1 or any(shape_of(item) != first for item in x):
        return len(first) > 0
    # Vectors of one length are the rows of a record, or records of a single state.
    (length,) = first
    if n_states is not None and (n_states > 1 or length == 1):
        return length != n_states
    if t is not None and shape_of(t) == (len(x),):
        return len(x) <= length
    if length == 1:
        return False
    if np.isscalar(t) and n_states is None and len(x) > 2 * length:
        rows = read_array(x, "x")
        if length < 4 or np.nanstd(np.diff(rows, axis=0)) < np.nanstd(np.diff(rows, axis=1)):
            raise ValueError(
                f"x is a list of {len(x)} vectors of length {length}. Are they the rows of one "
                "record, or records of one state? For rows pass np.array(x); for records give "
                "each as a column, of shape (samples, 1)."
            )
    return True


def per_record(values: Any, what: str, n_records: int) -> list[Any]:
    if values is None:
        return [None] * n_records
    if not is_list(values := listed(values)) or len(values) != n_records:
        raise ValueError(
            f"{what} must be a list with an entry for each of the {n_records} records."
        )
    return [listed(item) for item in values]


def split_records(
    x: Any, t: Any, u: Any, space: Shape, n_states: int | None
) -> tuple[list[Any], list[Any], bool]:
    """An entry of `x` and of `u` for each record, and whether `x` was a list of them."""
    x, u = listed(x), listed(u)
    if _is_many(x, t, space, n_states):
        is_bare = len(x) == 1 and not is_list(u)
        return per_record(x, "x", len(x)), [u] if is_bare else per_record(u, "u", len(x)), True
    return [x], per_record(u, "u", 1) if space and _is_many(u, t, space, None) else [u], False


def record_shape(values: Any, what: str, space: Shape) -> Shape:
    """With an axis for the variables, which a single one may lack. Nothing is copied."""
    given = shape_of(values)
    shape = (*given, 1) if len(given) == len(space) + 1 else given
    if len(shape) == len(space) + 2 and shape[:-2] == space:
        return shape
    if space:
        advice = ""
        if given == space:
            advice = " For one snapshot, add an axis of time with [..., None]."
        elif given[1 : len(space) + 1] == space:
            advice = f" If time comes first, move it with np.moveaxis(array, 0, {len(space)})."
        raise ValueError(
            f"{what} must have the grid's axes {space}, then time, then one for its fields, got "
            f"shape {given}.{advice}"
        )
    raise ValueError(
        f"{what} must have a row for each sample, got a {type(values).__name__} of shape {given}. "
        "Pass several records as a list, and fields in space to FieldSINDy."
    )


def read_record(values: Any, what: str, names: Names, space: Shape = ()) -> np.ndarray:
    """Without space, a vector is a column, unless it has one value for each of the `names`."""
    n_axes = len(shape_of(values := listed(values)))
    if space or n_axes > 2:
        record_shape(values, what, space)
    is_one_field = bool(space) and n_axes == len(space) + 1  # Any labels are then of its times.
    if is_one_field and isinstance(values, Mapping):
        raise ValueError(f"The fields of {what} need an axis for time, after those of space.")
    array = read_named(values, what, Names() if is_one_field else names)
    if array.ndim < len(space) + 2:
        is_row = not space and array.size == max(len(names.own), 1)
        array = array.reshape(1, -1) if is_row else array[..., None]
    if np.isinf(array).any():
        *_, sample, state = np.argwhere(np.isinf(array))[0]
        raise ValueError(
            f"{what} is infinite at sample {sample}, state {state}; use NaN if missing."
        )
    return np.atleast_2d(array)


def _are_shared(t: Any, lengths: Sequence[int]) -> bool:
    """A list of numbers has a step for each record, unless it fits as their common times."""
    if not is_list(t):
        return True
    if len(t) != len(lengths):
        return prod(shape_of(t)[1:]) == 1
    if len(t) != lengths[0] or any(prod(shape_of(item)) > 1 for item in t):
        return False
    times = read_times(t, "t")
    return bool(times[0] <= 0 or (np.diff(times) > 0).all())


def _times(t: Any, n_samples: int, what: str, may_repeat: bool) -> np.ndarray:
    if prod(shape := shape_of(t)) not in (1, n_samples) or max(shape, default=1) != prod(shape):
        raise ValueError(
            f"{what} must have {n_samples} times, as x has, got shape {shape}. Give a step or "
            f"{n_samples} times, with time along the axis of x that has samples."
        )
    times = read_times(t, what).ravel()
    if len(times) == 1:
        if not 0 < times[0] < np.inf:
            raise ValueError(f"{what} must be a positive time step, or times; got {times[0]}.")
        return np.arange(n_samples) * times[0]
    if len(bad := np.flatnonzero(~np.isfinite(times))):
        raise ValueError(f"{what} must be finite, got {times[bad[0]]} at sample {bad[0]}.")
    steps = np.diff(times)
    if len(bad := np.flatnonzero(steps < 0 if may_repeat else steps <= 0)):
        change = "falls" if steps[bad[0]] else "repeats"
        raise ValueError(
            f"{what} must increase, but it {change} at sample {bad[0] + 1}. If the samples come "
            "from several runs or specimens, pass a list with a record for each. Sort each by time."
        )
    if not steps.any():
        raise ValueError(f"{what} must increase, but it is {times[0]:g} throughout.")
    return times


def read_record_times(t: Any, lengths: Sequence[int], may_repeat: bool) -> list[np.ndarray]:
    """From a step or times: for all records, or for each. `lengths` are in samples."""
    t = listed(t)
    given = [t] * len(lengths) if _are_shared(t, lengths) else per_record(t, "t", len(lengths))
    return [_times(given[k], n, f"t of record {k}", may_repeat) for k, n in enumerate(lengths)]
