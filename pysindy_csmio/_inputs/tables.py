"""Arrays and names from frames, series, lists and the like."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from .._common import real_array


def column_names(values: Any) -> list[str] | None:
    """A frame's columns, or the name of a single series. A dataset's path is no name."""
    if hasattr(values, "columns"):
        names = list(values.columns)
    else:
        name = getattr(values, "name", None)
        is_name = isinstance(name, str) and name[:1] not in ("", "/") and len(values.shape) == 1
        names = [name if is_name else None]
    return names if all(isinstance(name, str) for name in names) else None


def as_table(values: Any, name: str, columns: Sequence[str] | None = None) -> np.ndarray:
    """A copy with a row for each sample. Masked entries and pandas' missing values become NaN.

    A frame that has any of the `columns` is matched to them by name.
    """
    own = column_names(values) if hasattr(values, "columns") else None
    if columns and own and own != list(columns) and set(own) & set(columns):
        if missing := [column for column in columns if column not in own]:
            raise ValueError(f"{name} has the columns {own}, and lacks {missing}.")
        values = values[list(columns)]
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


def as_times(t: Any, name: str) -> np.ndarray:
    values = np.asarray(t)
    is_date = (
        values.dtype.kind == "O" and values.size and isinstance(values.flat[0], date | timedelta)
    )
    if is_date or values.dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers; convert dates to the unit of time you want.")
    return real_array(t, name).astype(float)


def as_inputs(
    u: Any, n_samples: int, name: str, columns: Sequence[str] | None, may_be_parameters: bool
) -> np.ndarray:
    """A number holds for the whole record, and so does a short vector if it `may_be_parameters`."""
    if u is None:
        return np.empty((n_samples, 0))
    table = as_table(np.full(n_samples, u) if np.ndim(u) == 0 else u, name, columns)
    if np.ndim(u) == 1 and len(table) != n_samples:
        is_short = len(table) == 1 or (may_be_parameters and len(table) < n_samples / 2)
        if is_short or len(table) == len(columns or ()):
            table = np.tile(table.T, (n_samples, 1))
    if len(table) != n_samples:
        raise ValueError(f"{name} must have {n_samples} samples, as x has, got {len(table)}.")
    if len(bad := np.argwhere(~np.isfinite(table))):
        raise ValueError(
            f"{name} must be finite, got {table[tuple(bad[0])]} at sample {bad[0, 0]}. Inputs "
            "cannot be missing; fill them in."
        )
    return table
