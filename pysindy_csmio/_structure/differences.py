"""Which targets were made from a library column: its difference, or its next value."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Data

MIN_ROWS = 6
# Differentiators agree to within this share of the derivative, once the states are smoothed.
MAX_SLOPE_MISFIT = 0.1
# Far below the curvature by which other schemes differ, yet above rounding.
ONE_SIDED_MISFIT = 1e-6


@dataclass(frozen=True)
class Differencing:
    """Once `centred`, a target is close to `(state[t + 1] - state[t - 1]) / span`, or `exact`ly so.

    `side` is 1 for a forward difference, -1 for a backward one, and otherwise 0.
    """

    state: int
    span: float
    side: int
    exact: bool


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis. On a few rows, NumPy's takes five times as long."""
    ordered, n = np.sort(values, axis=0), len(values)
    return (ordered[(n - 1) // 2] + ordered[n // 2]) / 2


def _median_ratio(values: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of `values`, its typical ratio to `y` and what that leaves over."""
    ratio = _median(values / y[:, None])
    return ratio, _median(np.abs(values - ratio * y[:, None]))


def _scheme(
    steps: np.ndarray, y: np.ndarray, variables: np.ndarray, side: int, tolerance: float
) -> tuple[Differencing, float] | None:
    """The variable whose `steps` follow `y` best, and by how much it misses."""
    spans, misfits = _median_ratio(steps, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        misfits = np.where(spans != 0, misfits / np.abs(spans), np.inf)
    close = misfits <= tolerance * _median(np.abs(y))
    if not close.any():
        return None
    best = int(close.argmax() if side else misfits.argmin())
    span = float(spans[best]) * (2 if side else 1)
    return Differencing(int(variables[best]), span, side, bool(side)), float(misfits[best])


def _is_central(data: Data, target: int, at: np.ndarray, near: Differencing, misfit: float) -> bool:
    y = data.targets[:, target]
    # An exact derivative misses the central difference by a sixth of its curvature.
    curvature = _median_ratio((y[at + 1] - 2 * y[at] + y[at - 1])[:, None], y[at])[1][0] / 6
    rounding = 1e-9 * _median(np.abs(y[at]))
    if curvature > 10 * rounding:
        return bool(misfit < 0.1 * curvature)
    # For a pure exponential or sine, only the one-sided first row tells them apart.
    first_step = np.array([-3, 4, -1]) @ data.read(slice(3), np.array([near.state]))[:, 0]
    return bool(misfit < rounding > abs(first_step / near.span - y[0]))


def find_differencing(data: Data, variables: np.ndarray) -> dict[int, Differencing]:
    """The targets that follow the slope of a library column."""
    found: dict[int, Differencing] = {}
    if data.n_rows < MIN_ROWS or not len(variables):
        return found
    rows = np.unique(np.clip(data.sample_rows(), 1, data.n_rows - 2))
    before, here, after = (data.read(rows + shift, variables) for shift in (-1, 0, 1))
    sides = [
        (0, after - before, MAX_SLOPE_MISFIT),
        (1, after - here, ONE_SIDED_MISFIT),
        (-1, here - before, ONE_SIDED_MISFIT),
    ]
    for target, y in enumerate(data.targets[rows].T):
        if (usable := y != 0).sum() < MIN_ROWS - 2:
            continue
        for side, steps, tolerance in sides:
            if match := _scheme(steps[usable], y[usable], variables, side, tolerance):
                exact = bool(side) or _is_central(data, target, rows[usable], *match)
                found[target] = replace(match[0], exact=exact)
                if exact:
                    break
    return found


def find_second_differences(data: Data, variables: np.ndarray, known: Container[int]) -> list[int]:
    """The targets, other than the `known`, that are the second difference of a column."""
    targets = [target for target in range(data.n_targets) if target not in known]
    if not targets:
        return []
    rows = np.unique(np.clip(data.sample_rows(), 1, data.n_rows - 2))
    bends = np.diff([data.read(rows + shift, variables) for shift in (-1, 0, 1)], 2, axis=0)[0]
    return [
        target
        for target, y in zip(targets, data.targets[rows].T[targets], strict=True)
        if np.count_nonzero(y) >= MIN_ROWS
        and _scheme(bends[y != 0], y[y != 0], variables, 0, ONE_SIDED_MISFIT)
    ]


def centred(y: np.ndarray, side: int) -> np.ndarray:
    """A one-sided difference is the slope half a step away. Two in a row make a central one."""
    return (y + np.roll(y, side)) / 2 if side else y


def _equal_columns(data: Data, variables: np.ndarray, shift: int, share: float) -> dict[int, int]:
    if data.n_rows < MIN_ROWS or not len(variables):
        return {}
    rows = np.minimum(data.sample_rows(), data.n_rows - 1 - shift)
    values, targets = data.read(rows + shift, variables), data.targets[rows].T
    # One derivative, worked out twice, agrees only to rounding.
    slack = 1e-10 * np.abs(targets).mean(axis=1)
    # Where a state has died out, everything is equal.
    shows = np.abs(targets) > 1e3 * slack[:, None]
    agree = (np.abs(values - targets[:, :, None]) <= slack[:, None, None]) & shows[:, :, None]
    shares = agree.sum(axis=1) / np.maximum(shows.sum(axis=1), 1)[:, None]
    return {t: int(variables[own.argmax()]) for t, own in enumerate(shares) if own.max() > share}


def find_next_states(data: Data, variables: np.ndarray) -> dict[int, int]:
    """The targets that are a library column one row later, as in a discrete map, with it."""
    return _equal_columns(data, variables, 1, 0.7)


def find_copies(data: Data, variables: np.ndarray) -> dict[int, int]:
    """The targets that are a library column, but perhaps for the ends of records, with it."""
    return _equal_columns(data, variables, 0, 0.7)


def find_rounding_targets(
    data: Data, columns: np.ndarray, differencing: dict[int, Differencing]
) -> list[int]:
    """The targets that are only the rounding error of differencing a constant parameter."""
    if not differencing or len(differencing) == data.n_targets:
        return []
    rows = np.minimum(data.sample_rows(), data.n_rows - 2)
    values = data.read(rows, columns)
    heights = np.abs(values).max(axis=0)
    steps = np.median(np.abs(data.read(rows + 1, columns) - values), axis=0)
    is_parameter = (steps <= 1e-14 * heights) & (values != 1).any(axis=0)
    span = max(abs(scheme.span) for scheme in differencing.values())
    rounding = 1e-13 * heights[is_parameter].max(initial=0) / span
    largest = np.abs(data.targets).max(axis=0)
    return [t for t in range(data.n_targets) if t not in differencing and 0 < largest[t] < rounding]
