"""What the user knows of the measurements: their deviations, their limits, and exact starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import real_array
from .constraints import name_index
from .samples import Samples, per_record
from .tables import as_table


def _is_by_name(given: Any) -> bool:
    """A dict, or a series whose index has names."""
    is_series = hasattr(given, "keys") and np.ndim(given) == 1
    return isinstance(given, Mapping) or (is_series and all(type(k) is str for k in given.keys()))  # noqa: SIM118


def _by_name(
    given: Any, what: str, names: Sequence[str], aliases: Sequence[str]
) -> Iterator[tuple[int, Any]]:
    """Each item with the place of its name, which may also be one of a frame's `aliases`."""
    if not _is_by_name(given):
        raise ValueError(f"{what} must be a dict with names from {list(names)}, got {given!r}.")
    is_aliased = not set(given.keys()) <= set(names) and set(given.keys()) <= set(aliases)
    kind = "state" if what == "x0" else "column"
    for name, value in given.items():
        try:
            yield name_index(aliases if is_aliased else names, name, kind), value
        except ValueError as error:
            raise ValueError(f"{what}: {error}") from None


def _deviations(
    sigma: Any, what: str, shape: tuple[int, ...], names: Sequence[str], aliases: Sequence[str]
) -> np.ndarray:
    table = np.full(shape, np.nan)
    if _is_by_name(sigma):
        for column, own in _by_name(sigma, what, names, aliases):
            name = names[column]
            table[:, [column]] = _deviations(own, f"{what}, {name},", (shape[0], 1), [name], [])
    elif sigma is not None:
        is_frame = hasattr(sigma, "columns")
        is_aliased = is_frame and aliases and set(aliases) <= set(sigma.columns)
        own = as_table(np.ravel(sigma) if np.ndim(sigma) == 0 else sigma, what,
                       aliases if is_aliased else names)  # fmt: skip
        own = own.T if np.ndim(sigma) == 1 and len(own) == shape[1] else own
        if own.shape[0] not in (1, shape[0]) or own.shape[1] not in (1, shape[1]):
            raise ValueError(
                f"{what} must be a number, or have one for each column, row or value of x, whose "
                f"shape is {shape}; got shape {np.shape(sigma)}."
            )
        table[:] = own
    if len(bad := np.argwhere((table < 0) | np.isinf(table))):
        raise ValueError(
            f"{what} must be finite and not negative, or NaN where it is to be fitted; got "
            f"{table[tuple(bad[0])]:g} at sample {bad[0, 0]} of {names[bad[0, 1]]}."
        )
    return table


def _sigma_by_record(sigma: Any, samples: Samples) -> list[Any]:
    """A list of numbers that would also fit the columns is for the columns."""
    n, d = len(samples.x), samples.x[0].shape[1]
    if not isinstance(sigma, list | tuple):
        return [sigma] * n
    if all(own is None or np.isscalar(own) for own in sigma):
        numbers = [np.nan if own is None else own for own in sigma]
        return numbers if len(sigma) == n != d else [numbers] * n
    is_table = n == 1 and len(sigma) == len(samples.x[0])
    return [sigma] if is_table else per_record(sigma, "sigma", n)


def _ends(given: Any, name: str) -> tuple[float, float]:
    """NaN for an end that is open."""
    if not isinstance(given, str) and np.ndim(given) == 1 and len(given) == 2:
        ends = real_array([np.nan if own is None else own for own in given], f"limits of {name}")
        if not ends[0] >= ends[1]:
            return float(ends[0]), float(ends[1])
    raise ValueError(
        f"limits of {name} must be (lower, upper) in order, with None for an open end; "
        f"got {given!r}."
    )


def with_known(
    samples: Samples,
    columns: Sequence[str],
    states: Sequence[str],
    sigma: Any,
    limits: Any,
    x0: Any,
) -> Samples:
    """`columns` names those of x, and `states` the model's, with any velocities."""
    n, aliases = len(samples.x), samples.state_names or []
    state_aliases = aliases if list(columns) == list(states[: len(columns)]) else []
    deviations = [
        _deviations(own, f"sigma of record {k}", samples.x[k].shape, columns, aliases)
        for k, own in enumerate([] if sigma is None else _sigma_by_record(sigma, samples))
    ]
    given = () if limits is None else _by_name(limits, "limits", columns, aliases)
    ends = {column: _ends(own, columns[column]) for column, own in given}
    for column, (lower, upper) in ends.items():
        values = np.concatenate([own[:, column] for own in samples.x])
        is_past = (values <= lower) | (values >= upper)
        if is_past.any() and (is_past | np.isnan(values)).all():
            raise ValueError(f"limits of {columns[column]} leave none of its values between them.")
    starts = np.full((n, len(states)), np.nan)
    is_list = isinstance(x0, list | tuple) and not any(map(np.isscalar, x0))
    for k, own in enumerate(per_record(x0, "x0", n) if is_list else [x0] * n):
        for state, value in () if own is None else _by_name(own, "x0", states, state_aliases):
            number = real_array(value, f"x0 of {states[state]}")
            if number.size != 1 or not np.isfinite(number).all():
                raise ValueError(f"x0 of {states[state]} must be a finite number, got {value!r}.")
            starts[k, state] = number.item()
    return replace(samples, sigma=deviations, limits=ends, starts=starts)


def exact_zeros(samples: Samples, names: Sequence[str]) -> Iterator[str]:
    """A deviation that was worked out from each value vanishes with it, which is seldom meant."""
    if samples.sigma:
        x, sigma = (np.vstack([own[1:] for own in part]) for part in (samples.x, samples.sigma))
        vanishes = ((sigma == 0) & (x == 0)).any(axis=0) & (sigma > 0).any(axis=0)
        for column in np.flatnonzero(vanishes).tolist():
            if not samples.limits.get(column, (np.nan,))[0] >= 0:
                yield (
                    f"sigma is zero where {names[column]} is zero, which makes those values exact "
                    "and may buy false terms. Give them a sigma, or leave the noise to be fitted."
                )
