"""From checked samples and a library to the task of a fit to fields."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from .._data import Samples, Shape, named_parameters
from .._inputs import check_settings
from .._libraries import read_library
from .flaws import without_codes
from .library import Columns
from .patch import Record
from .task import FieldTask

# Points along an axis, beyond the order of its highest derivative.
MIN_POINTS = 3
MAX_DERIVATIVE = 6
MAX_COLUMNS = 1000
MAX_AXIS = 20_000
MAX_VALUES = 50_000_000
MIN_SEEN = 0.2
# A code lies this many times as far out as any true value. An input may jump, so it needs more.
FIELD_CODE = 10.0
INPUT_CODE = 100.0
# The points at which a library is fitted.
N_LIBRARY_POINTS = 5000


def check_field_sizes(shapes: list[Shape], n_inputs: int) -> None:
    total = sum(prod(shape[:-1]) * (shape[-1] + n_inputs) for shape in shapes)
    if total > MAX_VALUES or max(max(shape[:-1]) for shape in shapes) > MAX_AXIS:
        raise ValueError(
            f"FieldSINDy takes up to {MAX_VALUES:,} values, and {MAX_AXIS:,} points along an axis, "
            f"got {total:,} in the shape {shapes[0]}. Crop the grid, or thin it."
        )
    _check_points([min(shape[-2] for shape in shapes)], [1])  # Times may have passed for fields.


def _check_count(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"FieldSINDy takes up to {MAX_COLUMNS:,} columns, got {n_columns:,} or more. Use fewer "
            "functions or derivatives, and check that the last axis of x counts the fields."
        )


def _way_forward(counts: Sequence[int], axis: int) -> str:
    """From too few points along an `axis`. The last is time."""
    highest, is_line = counts[axis] - MIN_POINTS, len(counts) == 2
    as_states = "TrajectorySINDy each point as a state, in ps.PolynomialLibrary(1)"
    if axis == len(counts) - 1:
        return "Take more snapshots, or leave out a record that has too few"
    if highest > 0:
        lower = f"Lower the library's derivative_order to {highest}"
        return f"{lower}, or give {as_states}" if is_line else lower
    if is_line:
        return f"Give {as_states}"
    return "Leave that axis out, with a record for each of its points"


def _check_points(counts: Sequence[int], orders: Sequence[int], where: str = "") -> None:
    if max(orders) > MAX_DERIVATIVE:
        raise ValueError(
            f"FieldSINDy takes derivatives up to order {MAX_DERIVATIVE}, got {max(orders)}."
        )
    for a, (count, order) in enumerate(zip(counts, orders, strict=True)):
        if count < (needed := MIN_POINTS + max(order, 1)):
            axis = "time" if a == len(counts) - 1 else f"axis {a} of space"
            raise ValueError(
                f"The grid is too small: a derivative of order {order} needs {needed} points with "
                f"values along {axis}, got {count}{where}. {_way_forward(counts, a)}. The axes of "
                "x are those of space, then time, then the fields."
            )


def _record(grid: list[np.ndarray], x: np.ndarray, u: np.ndarray, names: list[str]) -> Record:
    """With rising axes. A slice without a value of the fields goes, unless it is in a hole."""
    fields, axes = [without_codes(field, FIELD_CODE) for field in np.moveaxis(x, -1, 0)], list(grid)
    missing = reduce(np.logical_and, map(np.isnan, fields))
    fields += [without_codes(field, INPUT_CODE) for field in np.moveaxis(u, -1, 0)]
    for a, points in enumerate(grid):
        is_empty = np.all(missing, axis=tuple(b for b in range(missing.ndim) if b != a)).ravel()
        is_inside = np.maximum.accumulate(~is_empty) & np.maximum.accumulate(~is_empty[::-1])[::-1]
        kept = np.flatnonzero(~is_empty | (binary_opening(is_empty, np.ones(3)) & is_inside))
        kept = kept[np.argsort(points[kept])]
        if len(kept) < len(points) or points[0] > points[-1]:
            axes[a], fields = points[kept], [field.take(kept, axis=a) for field in fields]
    for name, field in zip(names, fields, strict=True):
        if (seen := np.count_nonzero(~np.isnan(field)) / max(field.size, 1)) < MIN_SEEN:
            raise ValueError(
                f"FieldSINDy needs {MIN_SEEN:.0%} of the values of every field and input in each "
                f"record, and {name} has {seen:.0%}, without gaps and codes."
            )
    return Record(axes, list(map(np.ascontiguousarray, fields)))


def _library_points(records: list[Record]) -> np.ndarray:
    """From all over every record. A library may refuse NaN, so a gap takes the median."""
    rng, count = np.random.default_rng(0), N_LIBRARY_POINTS // len(records) + 1
    places = [rng.integers(record.values[0].size, size=count) for record in records]
    pairs = zip(records, places, strict=True)
    points = np.hstack([[field.flat[at] for field in record.values] for record, at in pairs])
    return np.where(np.isnan(points), np.nanmedian(points, axis=1, keepdims=True), points)


def _check_coded_records(records: list[Record], points: np.ndarray, fields: list[str]) -> None:
    """A code that fills a record shows only beside the `points` of the others."""
    for k, name in enumerate(fields):
        codes = points[k, np.isnan(without_codes(points[k], FIELD_CODE))]
        for r, values in enumerate(record.values[k] for record in records):
            if len(codes) and (code := np.nanmin(values)) == np.nanmax(values) and code in codes:
                raise ValueError(
                    f"In record {r}, {name} is {code:g} throughout. That is far from the other "
                    "records, and looks like a code for no value. Leave the record out."
                )


def pose_fields(
    samples: Samples,
    space: list[np.ndarray],
    names: list[str],
    orders: list[int],
    library: Any,
    parameters: dict[str, Any],
) -> FieldTask:
    """`space` has the axes of the library's grid, and `parameters` are the optimizer's."""
    grids = [[*space, t] for t in samples.t]
    records = [_record(*record, names) for record in zip(grids, samples.x, samples.u, strict=True)]
    for k, name in enumerate(names[: len(orders)]):
        if all(np.nanmin(x[..., k]) == np.nanmax(x[..., k]) for x in samples.x):
            raise ValueError(
                f"The field {name} has one value throughout, so it shows no law. Leave it out, or "
                "pass it as an input."
            )
    points = _library_points(records)
    _check_coded_records(records, points, names[: len(orders)])
    columns = Columns(read_library(library, points, _check_count).fitted_to(points))
    highest = [*columns.highest_orders()[:-1], max(orders)]
    for r, (record, grid) in enumerate(zip(records, grids, strict=True)):
        counts = list(map(len, record.axes))
        where = "" if counts == list(map(len, grid)) else f" in record {r}, without gaps and codes"
        _check_points(counts, highest, where)
    terms = columns.table.names(names)
    parameters = named_parameters(parameters, names[: len(orders)], lambda: terms)
    settings = check_settings(parameters, len(orders), len(terms))
    return FieldTask(records, grids, samples.x, columns, orders, settings, names, terms)
