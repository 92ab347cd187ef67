"""The times, the start and the inputs of a forecast, from whatever form they are given in."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._common import CSMIOWarning, real_array
from .._inputs import as_table, as_times


class Names(NamedTuple):
    """Of the states or the inputs: the model's `own`, and the columns of any frame it `fitted`."""

    own: list[str]
    fitted: list[str] | None


def checked_times(t: Any) -> np.ndarray:
    times = as_times(t, "t")
    times = times[:, 0] if times.shape[1:] == (1,) else times
    if (
        times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
        or (np.diff(times) < 0).any()
    ):
        raise ValueError("t must be the times to forecast: a list of finite numbers that increase.")
    return times


def _labels(values: Any) -> list[str]:
    """The names in a dict, a series or a frame."""
    if not hasattr(values, "columns") and not hasattr(values, "keys"):
        return []
    labels = values.columns if hasattr(values, "columns") else values.keys()
    return [label for label in labels if isinstance(label, str)]


def _by_name(values: Any, names: Names, what: str, is_strict: bool = False) -> list[Any] | None:
    """The entries in the model's order, or None to go by place, if no name is the model's."""
    given, is_dict = _labels(values), isinstance(values, Mapping)
    if not given and not is_dict:
        return None
    # Velocities are no columns of a frame.
    choices = [names.own, (fitted := names.fitted or []) + names.own[len(fitted) :]]
    # Where the two use the same names differently, a frame is read as in `fit` and `predict`.
    for choice in choices if is_dict else choices[::-1]:
        if set(choice) <= set(given):
            return [values[name] for name in choice]
    if is_dict or is_strict or set(given) & {*names.own, *fitted}:
        wanted = " or ".join(dict.fromkeys(map(str, choices)))
        raise ValueError(f"{what} must have the names {wanted}, got {given}.")
    return None


def in_order(values: Any, names: Names, what: str) -> Any:
    """An array with the last axis in the model's order. What has no names is left as it is."""
    named = _by_name(values, names, what) if names.own else None
    return values if named is None else np.transpose(np.broadcast_arrays(*named)).astype(float)


def checked_start(x0: Any, names: Names) -> np.ndarray:
    named = _by_name(x0, names, "x0", is_strict=names.fitted is not None)
    if named is None and _labels(x0) and names.own[0] != "x0":
        message = f"x0 has the names {_labels(x0)}, and is taken for {names.own}, in that order."
        warnings.warn(message, CSMIOWarning, stacklevel=4)
    start = real_array(x0 if named is None else named, "x0").astype(float).ravel()
    if len(start) != len(names.own) or not np.isfinite(start).all():
        raise ValueError(f"x0 must have a finite value for each of {names.own}, got {start}.")
    return start


def is_function(u: Any) -> bool:
    return callable(u) or (isinstance(u, Mapping) and any(map(callable, u.values())))


def checked_function(u: Any, names: Names) -> Callable[[np.ndarray], np.ndarray]:
    """From times to rows of inputs. `u` is asked for one time at once."""

    def call(time: float) -> Any:
        if callable(u):
            return u(time)
        return {name: own(time) if callable(own) else own for name, own in u.items()}

    def row(time: float) -> Any:
        value = call(time)
        if not isinstance(value, float | int):
            named = _by_name(value, names, "u")
            # A copy, since a function may hand out one array again and again.
            value = real_array(value if named is None else named, f"u({time:g})").flatten().tolist()
        else:
            value = [value]
        if len(value) != len(names.own):
            raise ValueError(f"u({time:g}) must have a value for each of {names.own}, got {value}.")
        return value

    def at(times: np.ndarray) -> np.ndarray:
        values = np.fromiter(map(row, times), (float, (len(names.own),)), len(times))
        if not np.isfinite(values).all():
            bad = np.isfinite(values).all(axis=1).argmin()
            raise ValueError(f"u({times[bad]:g}) must be finite, got {values[bad]}.")
        return values

    return at


def checked_samples(u: Any, n_times: int, names: Names) -> np.ndarray:
    """A row for each time, or one value for each input."""
    n_inputs = len(names.own)
    if (named := _by_name(u, names, "u")) is not None:
        columns = [as_table(own if np.ndim(own) else [own], "u") for own in named]
        if any(own.shape not in ((1, 1), (n_times, 1)) for own in columns):
            raise ValueError(
                f"u must have one value, or one for each of the {n_times} times, under each name; "
                f"got {[own.size for own in columns]}."
            )
        table, is_constant = np.hstack(np.broadcast_arrays(*columns)), not any(map(np.ndim, named))
    else:
        table = as_table(u if np.ndim(u) else [u], "u")
        is_constant = np.ndim(u) == 0 or (np.ndim(u) == 1 and len(table) == n_inputs > 1)
        table = table.T if is_constant else table
    if table.shape not in ((1, n_inputs), (n_times, n_inputs)):
        raise ValueError(
            f"u must have a column for each of {names.own}, and one row or a row for each of the "
            f"{n_times} times; got shape {np.shape(u)}."
        )
    if len(bad := np.argwhere(~np.isfinite(table))):
        raise ValueError(f"u must be finite, got {table[tuple(bad[0])]} in row {bad[0, 0]}.")
    return table[0] if is_constant or len(table) < n_times else table
