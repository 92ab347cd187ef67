"""The user's grids and arrays, checked against each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from .._common import real_array
from .library import spatial_grids
from .patch import Record

# Points along an axis, beyond the order of its highest derivative.
MIN_POINTS = 8
MAX_AXIS = 20_000
MAX_VALUES = 50_000_000
MAX_DERIVATIVE = 6
MIN_SEEN = 0.2


def space_axes(library: Any) -> list[np.ndarray]:
    if not (grids := list(spatial_grids(library))):
        raise ValueError(
            "FieldSINDy needs a ps.PDELibrary with a spatial_grid and derivatives. Without space, "
            "use TrajectorySINDy."
        )
    if not all(np.array_equal(grid, grids[0]) for grid in grids):
        raise ValueError("The parts of feature_library must have one spatial_grid.")
    grid, axes = grids[0], []
    if not 1 <= grid.ndim - 1 == grid.shape[-1] <= 3:
        raise ValueError(
            "spatial_grid must have one to three axes, and then one for their coordinates, got "
            f"shape {grid.shape}."
        )
    for a in range(grid.shape[-1]):
        lines = grid[..., a].swapaxes(a, -1).reshape(-1, grid.shape[a])
        steps = np.diff(x := lines[0])
        if not (steps * steps[:1] > 0).all() or np.abs(lines - x).max() > 1e-6 * np.ptp(x):
            raise ValueError(
                f"Coordinate {a} of spatial_grid must rise or fall along axis {a}, and be constant "
                'along the others. Use np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).'
            )
        axes.append(x)
    return axes


def as_field(values: Any, name: str, space: tuple[int, ...]) -> np.ndarray:
    """A copy, with the axes of space, then time, then one for the fields."""
    array = real_array(np.ma.getdata(values) if np.ma.isMA(values) else values, name).astype(float)
    if np.ma.isMA(values):
        array[np.ma.getmaskarray(values)] = np.nan
    array = array[..., None] if array.ndim == len(space) + 1 else array
    if array.shape[:-2] != space or not array.size:
        raise ValueError(
            f"{name} must have the grid's axes {space}, then time, then one for its fields, got "
            f"shape {np.shape(values)}."
        )
    if np.isinf(array).any():
        raise ValueError(f"{name} must not be infinite. Use NaN for a value that is missing.")
    return array


def is_list(x: Any, space: tuple[int, ...]) -> bool:
    if not isinstance(x, list | tuple) or not len(x):
        return False
    return not isinstance(x[0], list | tuple) and np.ndim(x[0]) > len(space)


def as_fields(values: Any, name: str, space: tuple[int, ...]) -> list[np.ndarray]:
    if not is_list(values, space):
        return [as_field(values, name, space)]
    found = [as_field(own, f"{name}[{k}]", space) for k, own in enumerate(values)]
    if len(counts := {own.shape[-1] for own in found}) > 1:
        raise ValueError(f"Every record of {name} must have as many fields, got {sorted(counts)}.")
    return found


def as_times(t: Any, x: list[np.ndarray]) -> list[np.ndarray]:
    is_each = isinstance(t, list | tuple) and (len(t) == len(x) or any(map(np.ndim, t)))
    if is_each and len(t) != len(x):
        raise ValueError(f"t must have times for each of the {len(x)} records, got {len(t)}.")
    found = []
    for own, field in zip(t if is_each else [t] * len(x), x, strict=True):
        times, count = real_array(own, "t").astype(float).squeeze(), field.shape[-2]
        times = times * np.arange(count) if times.ndim == 0 else times
        if times.shape != (count,):
            raise ValueError(f"t must be a step or {count} times, got shape {np.shape(own)}.")
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise ValueError("t must be a positive step, or finite times that rise.")
        found.append(times)
    return found


def with_inputs(x: list[np.ndarray], u: Any) -> list[np.ndarray]:
    if u is None:
        return x
    inputs = as_fields(u, "u", x[0].shape[:-2])
    if [own.shape[-2] for own in inputs] != [own.shape[-2] for own in x]:
        raise ValueError(
            f"u must have the records and times of x, {[own.shape[-2] for own in x]}, got "
            f"{[own.shape[-2] for own in inputs]}."
        )
    return [np.concatenate(pair, axis=-1) for pair in zip(x, inputs, strict=True)]


def check_size(grids: list[list[np.ndarray]], values: list[np.ndarray]) -> None:
    total, longest = sum(own.size for own in values), max(len(x) for own in grids for x in own)
    if total > MAX_VALUES or longest > MAX_AXIS:
        raise ValueError(
            f"FieldSINDy takes up to {MAX_VALUES:,} values, and {MAX_AXIS:,} points along an axis, "
            f"got {total:,} and {longest:,}. Crop the grid, or thin it."
        )


def check_points(axes: list[np.ndarray], orders: Sequence[int]) -> None:
    if max(orders) > MAX_DERIVATIVE:
        raise ValueError(
            f"FieldSINDy takes derivatives up to order {MAX_DERIVATIVE}, got {max(orders)}."
        )
    for a, (x, order) in enumerate(zip(axes, orders, strict=True)):
        if len(x) < MIN_POINTS + order:
            name = "time" if a == len(axes) - 1 else f"axis {a} of space"
            raise ValueError(
                f"The grid is too small: a derivative of order {order} needs {MIN_POINTS + order} "
                f"points with values along {name}, got {len(x)}."
            )


def make_record(axes: list[np.ndarray], values: np.ndarray, names: list[str], d: int) -> Record:
    """With rising axes. A slice without a value of the `d` fields goes, unless it is in a hole."""
    missing, axes = np.isnan(values[..., :d]).all(axis=-1), list(axes)
    for a, x in enumerate(axes):
        is_empty = missing.all(axis=tuple(b for b in range(missing.ndim) if b != a))
        is_inside = np.maximum.accumulate(~is_empty) & np.maximum.accumulate(~is_empty[::-1])[::-1]
        kept = np.flatnonzero(~is_empty | (binary_opening(is_empty, np.ones(3)) & is_inside))
        if len(kept := kept[np.argsort(x[kept])]) < len(x) or x[0] > x[-1]:
            axes[a], values = x[kept], values.take(kept, axis=a)
    fields = [np.ascontiguousarray(own) for own in np.moveaxis(values, -1, 0)]
    for name, own in zip(names, fields, strict=True):
        if (seen := np.count_nonzero(own == own) / max(own.size, 1)) < MIN_SEEN:
            raise ValueError(
                f"FieldSINDy needs {MIN_SEEN:.0%} of the values of every field and input in each "
                f"record, and {name} has {seen:.0%}."
            )
    return Record(axes, fields)
