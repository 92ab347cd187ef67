"""What the user knows of the measurements: their deviations, their limits, and exact starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import listed
from .._inputs import name_index
from .containers import as_row, entry, is_list, labels_of, read_array, shape_of
from .names import Names, read_named
from .records import per_record
from .samples import Samples


def _entries(given: Any, what: str, names: Names) -> Iterator[tuple[int, Any]]:
    """Each with the place of its name. Names may be left out, but none may be unknown."""
    labels = list(given) if isinstance(given, Mapping) else labels_of(given)
    if not labels and not isinstance(given, Mapping):
        raise ValueError(f"{what} must be a dict with names from {list(names.own)}, got {given!r}.")
    is_aliased = not set(labels) <= set(names.own) and set(labels) <= set(names.aliases)
    known, kind = names.aliases if is_aliased else names.own, "state" if what == "x0" else "column"
    for label in labels:
        try:
            yield name_index(known, label, kind), entry(given, label)
        except ValueError as error:
            raise ValueError(f"{what}: {error}") from None


def _broadcast(sigma: np.ndarray, what: str, shape: tuple[int, ...]) -> np.ndarray:
    is_by_row = sigma.ndim == 1 and len(sigma) != shape[1]
    table = sigma[:, None] if is_by_row else np.atleast_2d(sigma)
    if table.ndim > 2 or any(
        n not in (1, full) for n, full in zip(table.shape, shape, strict=True)
    ):
        raise ValueError(
            f"{what} must be a number, or have one for each column, row or value of x, whose "
            f"shape is {shape}; got shape {sigma.shape}."
        )
    return table


def _deviations(sigma: Any, what: str, shape: tuple[int, ...], names: Names) -> np.ndarray:
    if shape_of(sigma) == shape[1:]:
        sigma = as_row(sigma)
    table, labels, given_shape = np.full(shape, np.nan), labels_of(sigma), shape_of(sigma)
    if not labels:  # Its shape is checked before it is copied.
        _broadcast(np.broadcast_to(0.0, given_shape), what, shape)
    labels_rows = given_shape == shape[:1] and not names.overlap(labels)
    if isinstance(sigma, Mapping) or (labels and len(given_shape) == 1 and not labels_rows):
        for column, values in _entries(sigma, what, names):
            of_column = f"{what}, {names.own[column]},"
            table[:, [column]] = _broadcast(read_array(values, of_column), of_column, (shape[0], 1))
    elif sigma is not None:
        table[:] = _broadcast(read_named(sigma, what, names), what, shape)
    if len(bad := np.argwhere((table < 0) | np.isinf(table))):
        raise ValueError(
            f"{what} must be finite and not negative, or NaN where it is to be fitted; got "
            f"{table[tuple(bad[0])]:g} at sample {bad[0, 0]} of {names.own[bad[0, 1]]}."
        )
    return table


def _sigma_by_record(sigma: Any, samples: Samples) -> list[Any]:
    """A list of numbers that would also fit the columns is for the columns."""
    n_records, (n_rows, n_columns) = len(samples.x), samples.x[0].shape
    if not is_list(sigma := listed(sigma)):
        return [sigma] * n_records
    if not any(map(shape_of, sigma)):
        return list(sigma) if len(sigma) == n_records != n_columns else [sigma] * n_records
    is_table = n_records == 1 and len(sigma) == n_rows
    return [sigma] if is_table else per_record(sigma, "sigma", n_records)


def _as_stored(limit: float, values: np.ndarray) -> np.ndarray:
    """The limit, and the values that equal it but for the rounding of a narrow type."""
    with np.errstate(over="ignore"):
        is_half = np.array_equal(values.astype(np.float16), values) and (values % 1).any()
        kind = np.float16 if is_half else np.float32
        return np.append(limit, values[values.astype(kind) == kind(limit)])


def _limits(given: Any, name: str, values: np.ndarray) -> tuple[float, float]:
    """NaN for an end that is open. `values` are all that were measured."""
    ends = read_array(given, f"limits of {name}") if shape_of(given) == (2,) else None
    if ends is None or ends[0] >= ends[1]:
        raise ValueError(
            f"limits of {name} must be (lower, upper) in order, with None for an open end; "
            f"got {given!r}."
        )
    lower, upper = _as_stored(ends[0], values).max(), _as_stored(ends[1], values).min()
    if len(values) and ((values <= lower) | (values >= upper)).all():
        raise ValueError(f"limits of {name} leave none of its values between them.")
    return float(lower), float(upper)


def _starts(x0: Any, n_records: int, names: Names) -> np.ndarray:
    starts = np.full((n_records, len(names.own)), np.nan)
    if n_records > 1 and hasattr(x0, "iterrows") and len(x0) == n_records:
        x0 = [row for _, row in x0.iterrows()]
    is_each = is_list(x0 := listed(x0)) and not any(map(np.isscalar, x0))
    for k, given in enumerate(per_record(x0, "x0", n_records) if is_each else [x0] * n_records):
        for state, value in () if given is None else _entries(given, "x0", names):
            number = read_array(value, f"x0 of {names.own[state]}")
            if number.size != 1 or not np.isfinite(number).all():
                raise ValueError(
                    f"x0 of {names.own[state]} must be a finite number, got {value!r}."
                )
            starts[k, state] = number.item()
    return starts


def with_known(
    samples: Samples, columns: Sequence[str], states: Names, sigma: Any, limits: Any, x0: Any
) -> Samples:
    """`columns` names those of x, and `states` the model's, with any velocities."""
    names, deviations, ends = Names(columns, samples.x_header.labels), [], {}
    for k, given in enumerate([] if sigma is None else _sigma_by_record(sigma, samples)):
        deviations.append(_deviations(given, f"sigma of record {k}", samples.x[k].shape, names))
        if samples.x_header.was_reordered and k == 0:
            names.warn_of_position(given, "sigma", stacklevel=4)
    for column, given in () if limits is None else _entries(limits, "limits", names):
        values = np.concatenate([x[:, column] for x in samples.x])
        ends[column] = _limits(given, columns[column], values[~np.isnan(values)])
    starts = _starts(x0, len(samples.x), states)
    return replace(samples, sigma=deviations, limits=ends, starts=starts)
