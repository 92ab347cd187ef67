"""Shapes, labels and numbers from arrays, lists, frames, series, dicts and the like."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from .._common import listed, real_array

# Starts the stand-in for a label that is no text.
TAG = "column number "


def is_list(values: Any) -> bool:
    return isinstance(values, list | tuple)


def _labels(values: Any) -> Any:
    """Of the last axis. They need not be text."""
    if isinstance(values, Mapping):
        return values
    if hasattr(values, "columns"):
        return values.columns
    if hasattr(values, "indexes"):  # xarray
        return values.indexes.get(values.dims[-1], ()) if values.dims else ()
    if hasattr(values, "keys"):  # A series. Looking through a long index of numbers would be slow.
        return () if values.keys().dtype.kind in "iufmM" else values.keys()
    if isinstance(values, tuple) and hasattr(values, "_fields"):
        return values._fields
    if is_list(values) and values:  # Rows, of which a dict may lack a name.
        rows = values if isinstance(values[0], Mapping) else values[:1]
        return dict.fromkeys(label for row in rows for label in _labels(row))
    return getattr(getattr(values, "dtype", None), "names", None) or ()


def labels_of(values: Any) -> list[str]:
    """The names in a dict, a frame, a series or a labelled array."""
    return [label for label in _labels(values) if isinstance(label, str)]


def tags_of(values: Any) -> list[str]:
    """The labels, with a stand-in for each column of a frame whose own is no text."""
    if not hasattr(values, "iloc") or not hasattr(values, "columns"):
        return labels_of(values)
    return [label if isinstance(label, str) else f"{TAG}{label}" for label in values.columns]


def as_row(values: Any) -> Any:
    """A series that is labelled by numbers as a frame of one row, whose labels can be matched."""
    is_series = hasattr(values, "iloc") and values.ndim == 1
    return values.to_frame().T if is_series and not labels_of(values) else values


def entry(values: Any, label: str) -> Any:
    """What stands under one of the labels. A row that lacks it has a missing value."""
    if label in getattr(values, "_fields", ()):
        return getattr(values, label)
    if is_list(values):
        return [entry(row, label) if label in labels_of(row) else np.nan for row in values]
    if hasattr(values, "indexes") and not isinstance(values, Mapping):
        return values.sel({values.dims[-1]: label})
    if label.startswith(TAG):
        return values.iloc[:, tags_of(values).index(label)]
    found = values[label]
    return list(found.values()) if isinstance(found, dict) else listed(found)


def dimensions_of(records: Sequence[Any], fitted: tuple[str, ...] = ()) -> tuple[str, ...]:
    """xarray's names for the axes. Those go by position, so they must come in one order."""
    arrays = [a for r in records for a in (r.values() if isinstance(r, Mapping) else [r])]
    orders = [fitted] if fitted else []
    orders += [tuple(map(str, array.dims)) for array in arrays if hasattr(array, "indexes")]
    for dims in orders:
        if [name for name in dims if name in orders[0]] != [n for n in orders[0] if n in dims]:
            raise ValueError(f"The axes {orders[0]} and {dims} are in two orders. Transpose one.")
    return orders[0] if orders else ()


def shape_of(values: Any) -> tuple[int, ...]:
    """That of the array which `values` stands for, found without making it."""
    if isinstance(values, Mapping):
        shapes = [shape_of(item) for item in values.values()]
        shape = max(shapes, key=len, default=())
        return (*(shape[:-1] if shape[1:][-1:] == (1,) else shape), len(shapes))
    if is_list(values):
        inner = shape_of(values[0]) if values else ()
        are_dict_rows = len(inner) == 1 and isinstance(values[0], Mapping)
        return (len(values), len(_labels(values))) if are_dict_rows else (len(values), *inner)
    if fields := getattr(getattr(values, "dtype", None), "names", None):
        return (*values.shape, len(fields))
    return tuple(values.shape) if hasattr(values, "shape") else np.shape(values)


def _with_gaps(values: Any, what: str) -> Any:
    """With NaN for all that is masked or missing, however deep in lists."""
    if isinstance(values := listed(values), float | int):
        return values
    if type(values).__name__ == "NAType":  # pandas'
        return np.nan
    if is_list(values):
        return [_with_gaps(item, what) for item in values]
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, read_array(values.data, what))
    if not hasattr(values, "__array__"):
        return values
    if (array := np.asarray(values)).dtype.kind != "O":
        return array
    return np.frompyfunc(lambda item: _with_gaps(item, what), 1, 1)(array)


def read_array(values: Any, what: str) -> np.ndarray:
    """A copy in float64. `what` names it in errors."""
    return np.array(real_array(_with_gaps(values, what), what), dtype=float, order="C")


def read_times(t: Any, what: str) -> np.ndarray:
    """Numbers in any shape, but a single column is flattened."""
    first = t = listed(t)
    while is_list(first) and first:
        first = first[0]
    first = next(iter(np.asarray(first).flat), None)
    if isinstance(first, date | timedelta | np.datetime64 | np.timedelta64):
        raise ValueError(f"{what} must hold numbers; convert dates to the unit of time you want.")
    times = read_array(t, what)
    return times[:, 0] if times.shape[1:] == (1,) else times
