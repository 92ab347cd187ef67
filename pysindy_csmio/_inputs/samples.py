"""The records that `TrajectorySINDy` is handed, checked and copied."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .tables import as_inputs, as_table, as_times, column_names

MIN_RECORD_LENGTH = 2
# Beyond those that only fix where each record starts.
MIN_SPARE_VALUES = 4


@dataclass(frozen=True)
class Samples:
    """An entry for each record. The names are a frame's columns, if there was one.

    `orders` has one for each column of `x`, as `limits` may. `sigma` is empty or like `x`, and
    `starts` is empty or has a row of states for each record. All are NaN where nothing is known.
    `outputs` lists the columns that are formulas of the states, and `labels` names all for errors.
    """

    t: list[np.ndarray]
    x: list[np.ndarray]
    u: list[np.ndarray]
    state_names: list[str] | None
    input_names: list[str] | None
    orders: np.ndarray
    sigma: list[np.ndarray] = field(default_factory=list)
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    starts: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    outputs: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)

    @cached_property
    def unmeasured(self) -> list[int]:
        """The columns with values at one time at most in any record. Raises if others have few."""
        seen = [~np.isnan(own) for own in self.x]
        for own, start in zip(seen, self.starts, strict=False):
            own[0] |= ~np.isnan(start[: own.shape[1]])
        labels = self.labels or self.state_names or list(map(str, range(len(self.orders))))
        return _unmeasured(seen, self.t, self.orders, labels, bool(self.outputs))


def _is_vector(values: Any) -> bool:
    is_list = isinstance(values, list | tuple)
    return np.ndim(values[0]) == 0 if is_list and values else not is_list and np.ndim(values) == 1


def is_many(x: Any, t: Any = None, n_states: int | None = None) -> bool:
    """Whether `x` is a list of records, and not one record as a list of rows or numbers."""
    if not isinstance(x, list | tuple) or not x:
        return False
    if isinstance(x[0], list | tuple):
        return bool(x[0]) and np.ndim(x[0][0]) > 0
    if np.ndim(x[0]) != 1 or any(np.shape(own) != np.shape(x[0]) for own in x):
        return np.ndim(x[0]) > 0
    # Vectors of one length are the rows of a record, or records of a single state.
    if n_states is not None and (n_states > 1 or len(x[0]) == 1):
        return len(x[0]) != n_states
    if t is not None and _is_vector(t) and len(t) == len(x):
        return len(t) == len(x[0]) or len(x) < len(x[0])
    if len(x[0]) == 1:
        return False
    if np.isscalar(t) and n_states is None and len(x) > 2 * len(x[0]):
        rows = as_table(np.array(x), "x")
        if len(x[0]) < 4 or np.nanstd(np.diff(rows, axis=0)) < np.nanstd(np.diff(rows, axis=1)):
            raise ValueError(
                f"x is a list of {len(x)} vectors of length {len(x[0])}. Are they the rows of one "
                "record, or records of one state? For rows pass np.array(x); for records give "
                "each as a column, of shape (samples, 1)."
            )
    return True


def per_record(values: Any, name: str, n_records: int) -> list[Any]:
    if values is None:
        return [None] * n_records
    if not isinstance(values, list | tuple) or len(values) != n_records:
        raise ValueError(
            f"{name} must be a list with an entry for each of the {n_records} records."
        )
    return list(values)


def _times(t: Any, n_samples: int, name: str) -> np.ndarray:
    times = as_times(t, name)
    if times.ndim == 0:
        if not 0 < times < np.inf:
            raise ValueError(f"{name} must be a positive time step, or times; got {times}.")
        return np.arange(n_samples) * times
    if times.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(f"{name} must have {n_samples} times, as x has, got shape {times.shape}.")
    times = times.ravel()
    if len(bad := np.flatnonzero(~np.isfinite(times))):
        raise ValueError(f"{name} must be finite, got {times[bad[0]]} at sample {bad[0]}.")
    if len(bad := np.flatnonzero(np.diff(times) < 0)):
        raise ValueError(f"{name} must increase, but it falls at sample {bad[0] + 1}.")
    if times[0] == times[-1]:
        raise ValueError(f"{name} must increase, but it is {times[0]:g} throughout.")
    return times


def _check_length(count: int, name: str) -> None:
    if count < MIN_RECORD_LENGTH:
        raise ValueError(
            f"{name} has too few points: {count} measured, and {MIN_RECORD_LENGTH} are needed."
        )


def _states(x: Any, name: str, columns: Sequence[str] | None) -> np.ndarray:
    table = as_table(x, name, columns)
    if len(bad := np.argwhere(np.isinf(table))):
        raise ValueError(
            f"{name} is infinite at sample {bad[0, 0]}, state {bad[0, 1]}; use NaN if missing."
        )
    _check_length(len(table), name)
    return table


def _shared_names(given: list[Any], name: str) -> list[str] | None:
    """Frames must agree. Series may be named for their record, and then name no state."""
    first = column_names(given[0])
    for k, own in enumerate(given):
        if first and (names := column_names(own)) and sorted(names) != sorted(first):
            if not hasattr(own, "columns"):
                return None
            raise ValueError(
                f"{name} of record {k} has the columns {names}, but record 0 has {first}."
            )
    return first


def _check_alike(tables: list[np.ndarray], name: str) -> None:
    for k, table in enumerate(tables):
        if table.shape[1] != tables[0].shape[1]:
            raise ValueError(
                f"{name} of record {k} has {table.shape[1]} columns, but that of record 0 has "
                f"{tables[0].shape[1]}."
            )


def _unmeasured(
    seen: list[np.ndarray],
    times: list[np.ndarray],
    orders: np.ndarray,
    labels: list[str],
    has_outputs: bool,
) -> list[int]:
    counts, has_course = np.array([own.sum(axis=0) for own in seen]), np.zeros(len(orders), bool)
    for k, (own, t) in enumerate(zip(seen, times, strict=True)):
        _check_length(int(own.any(axis=1).sum()), f"x of record {k}")
        has_course |= own.any(axis=0) & (t[own.argmax(axis=0)] < t[-1 - own[::-1].argmax(axis=0)])
    is_unmeasured = ~has_course & has_course.any()
    if len(both := np.flatnonzero(is_unmeasured & (orders == 2))) and not has_outputs:
        raise ValueError(f"order must be 1 for state {labels[both[0]]}, which is never measured.")
    spare = np.where(is_unmeasured, MIN_SPARE_VALUES, np.maximum(counts - orders, 0).sum(axis=0))
    if spare.min() < MIN_SPARE_VALUES:
        where = "record 0" if len(seen) == 1 else f"records 0 to {len(seen) - 1}"
        raise ValueError(
            f"x of {where} has too few points: state {labels[spare.argmin()]} needs "
            f"{MIN_SPARE_VALUES} values beyond the first {orders[spare.argmin()]} of each record, "
            f"and has {spare.min()}."
        )
    return np.flatnonzero(is_unmeasured).tolist()


def check_samples(
    x: Any,
    t: Any,
    u: Any,
    order: np.ndarray | int,
    states: list[str] | None = None,
    inputs: list[str] | None = None,
) -> Samples:
    """A fitted model gives the names of its `states` and `inputs`, to which frames are matched."""
    if many := is_many(x, t, None if states is None else len(states)):
        n = len(x)
        # A list of n numbers has a step for each record, unless it fits as their common times.
        is_shared = np.isscalar(t) or (
            _is_vector(t) and (len(t) != n or len(x[0]) == n and (np.diff(t) > 0).all())
        )
        x, t, u = list(x), [t] * n if is_shared else per_record(t, "t", n), per_record(u, "u", n)
    else:
        x, t, u = [x], [t], [u]
    states, inputs = states or _shared_names(x, "x"), inputs or _shared_names(u, "u")
    tables = [_states(own, f"x of record {k}", states) for k, own in enumerate(x)]
    times = [_times(t[k], len(own), f"t of record {k}") for k, own in enumerate(tables)]
    drives = [
        as_inputs(u[k], len(own), f"u of record {k}", inputs, many) for k, own in enumerate(tables)
    ]
    _check_alike(tables, "x")
    _check_alike(drives, "u")
    if np.ndim(order) and np.size(order) != tables[0].shape[1]:
        raise ValueError(
            f"order must have an entry for each of the {tables[0].shape[1]} columns of x, "
            f"got {np.size(order)}."
        )
    orders = np.broadcast_to(order, tables[0].shape[1])
    return Samples(times, tables, drives, states, inputs, orders)
