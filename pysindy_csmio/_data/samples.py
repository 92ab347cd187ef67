"""The records that a model is handed, checked and copied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common import listed
from .containers import dimensions_of, is_list, shape_of
from .inputs import read_inputs
from .names import Header, Names, read_header
from .records import Shape, read_record, read_record_times, record_shape, split_records


@dataclass(frozen=True)
class Samples:
    """An entry for each record, and the labels that came with `x` and `u`.

    `sigma` is empty or like `x`, `limits` are by its column, and `starts` is empty or has a row of
    states for each record. All are NaN where nothing is known.
    """

    t: list[np.ndarray]
    x: list[np.ndarray]
    u: list[np.ndarray]
    x_header: Header
    u_header: Header
    dimensions: tuple[str, ...] = ()
    sigma: list[np.ndarray] = field(default_factory=list)
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    starts: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


def read_order(order: Any, count: int | None = None) -> np.ndarray:
    """A number or a vector. Given the `count` of the columns of `x`, one entry for each."""
    given = list(order) if is_list(order) or np.ndim(order) == 1 else [order]
    if not given or any(isinstance(k, bool) or np.ndim(k) or k not in (1, 2) for k in given):
        raise ValueError(
            f"order must be 1 or 2, or a list with one of those for each state, got {order!r}."
        )
    orders = np.array(order, dtype=int)
    if count is not None and orders.ndim and len(orders) != count:
        raise ValueError(
            f"order must have an entry for each of the {count} columns of x, got {len(orders)}."
        )
    return orders if count is None else np.broadcast_to(orders, count)


def _read(
    x: list[Any],
    u: list[Any],
    is_many: bool,
    space: Shape,
    columns: Names,
    inputs: Names,
    name: str,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    records, drives = [], []
    for k in range(len(x)):
        records.append(read_record(x[k], f"{name} of record {k}", columns, space))
        drives.append(read_inputs(u[k], records[k].shape[:-1], f"u of record {k}", inputs, is_many))
        for what, arrays in ((name, records), ("u", drives)):
            if (count := arrays[k].shape[-1]) != arrays[0].shape[-1]:
                raise ValueError(
                    f"{what} of record {k} has {count} columns, but that of record 0 has "
                    f"{arrays[0].shape[-1]}."
                )
    return records, drives


def read_samples(
    x: Any,
    t: Any,
    u: Any,
    check_size: Callable[[list[Shape], int], None],
    *,
    space: Shape = (),
    columns: Names | None = None,
    inputs: Names | None = None,
    declared: Sequence[str] = (),
) -> Samples:
    """Labels are matched to the names of the `columns` of `x` and of the `inputs`, if those are
    known, and otherwise to the first record's. `declared` are any names of the model's variables.

    `check_size` gets the shape of each record and the number of inputs, before anything is copied.
    """
    t = listed(t)
    x, u, is_many = split_records(x, t, u, space, None if columns is None else len(columns.own))
    shapes = [record_shape(record, f"x of record {k}", space) for k, record in enumerate(x)]
    has_axis = len(shape_of(u[0])) == len(space) + 2
    check_size(shapes, shape_of(u[0])[-1] if has_axis else int(u[0] is not None))
    grids = [shape[:-1] for shape in shapes]
    x_header = Header(columns.own, True) if columns else read_header(x, grids, "x", declared)
    u_header = Header(inputs.own, True) if inputs else read_header(u, grids, "u", declared)
    times = read_record_times(t, [grid[-1] for grid in grids], may_repeat=not space)
    columns, inputs = columns or Names(x_header.labels), inputs or Names(u_header.labels)
    dimensions = dimensions_of([*x, *u])
    records, drives = _read(x, u, is_many, space, columns, inputs, "x")
    x_header = x_header._replace(was_reordered=not space and any(map(columns.reorder, x)))
    return Samples(times, records, drives, x_header, u_header, dimensions)


def read_derivatives(x_dot: Any, x: Any, states: Names, space: Shape) -> list[np.ndarray]:
    """For each record of `x`, which has been read already."""
    x_dot = listed(x_dot)
    first, beside = (split_records(v, None, None, space, len(states.own))[0][0] for v in (x, x_dot))
    dimensions_of([first, beside])
    if len(states.own) > 1 and states.reorder(first):
        states.warn_of_position(beside, "x_dot", stacklevel=3)
    return read_variables(x_dot, None, states, Names(), space, "x_dot")[0]


def read_variables(
    x: Any,
    u: Any,
    states: Names,
    inputs: Names,
    space: Shape,
    name: str = "x",
    dimensions: tuple[str, ...] = (),
) -> tuple[list[np.ndarray], bool]:
    """The states and inputs of a fitted model for each record, and whether `x` was a list."""
    x, u, is_many = split_records(x, None, u, space, len(states.own))
    dimensions_of([*x, *u], dimensions)
    records, drives = _read(x, u, False, space, states, inputs, name)
    for what, names, arrays in ((name, states, records), ("u", inputs, drives)):
        if (count := arrays[0].shape[-1]) != len(names.own):
            axes = " Its axes are those of space, then time, then the fields." if space else ""
            raise ValueError(
                f"{what} must have a column for each of {list(names.own)}, got {count}.{axes}"
            )
    return [np.concatenate(pair, axis=-1) for pair in zip(records, drives, strict=True)], is_many
