"""What the rows show of how they were sampled: order, differencing, and where records end."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ._data import Data

MIN_ROWS = 6
# Differentiators agree to within this share of the derivative, once the states are smoothed.
MAX_SLOPE_MISFIT = 0.1
# Far below the curvature by which other schemes differ, yet above rounding.
ONE_SIDED_MISFIT = 1e-6
# A step this many times larger than all those near it starts a new record.
JUMP_RATIO = 4.0
JUMP_WINDOW = 8
# Records of all states end together, so a few columns are enough to find the ends.
MAX_JUMP_COLUMNS = 16


@dataclass(frozen=True)
class Differencing:
    """A target is close to `(state[t + 1] - state[t - 1]) / span`; if `central`, it is equal."""

    state: int
    span: float
    central: bool


def _median_ratio(values: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of `values`, its typical ratio to `y` and what that leaves over."""
    ratio = np.median(values / y[:, None], axis=0)
    return ratio, np.median(np.abs(values - ratio * y[:, None]), axis=0)


def find_differencing(data: Data, variables: np.ndarray) -> dict[int, Differencing]:
    """The targets that follow the slope of a library column."""
    found: dict[int, Differencing] = {}
    if data.n_rows < MIN_ROWS or not len(variables):
        return found
    rows = np.unique(np.clip(data.sample_rows(), 1, data.n_rows - 2))
    steps = data.read(rows + 1, variables) - data.read(rows - 1, variables)
    first_step = np.array([-3, 4, -1]) @ data.read(slice(3), variables)
    for target, y in enumerate(data.targets.T):
        usable = y[rows] != 0
        if usable.sum() < MIN_ROWS - 2:
            continue
        at = rows[usable]
        spans, misfits = _median_ratio(steps[usable], y[at])
        with np.errstate(divide="ignore", invalid="ignore"):
            misfits = np.where(spans != 0, misfits / np.abs(spans), np.inf)
        best = int(misfits.argmin())
        # An exact derivative misses the central difference by a sixth of its curvature.
        curvature = _median_ratio((y[at + 1] - 2 * y[at] + y[at - 1])[:, None], y[at])[1][0] / 6
        typical = np.median(np.abs(y[at]))
        if misfits[best] > MAX_SLOPE_MISFIT * typical:
            continue
        rounding = 1e-9 * typical
        if curvature > 10 * rounding:
            central = misfits[best] < 0.1 * curvature
        else:
            # For a pure exponential or sine, only the one-sided first row tells them apart.
            central = misfits[best] < rounding > abs(first_step[best] / spans[best] - y[0])
        found[target] = Differencing(int(variables[best]), float(spans[best]), bool(central))
    return found


def find_one_sided(data: Data, variables: np.ndarray, side: int) -> dict[int, Differencing]:
    """The forward (`side` 1) or backward (-1) differences, as they will be once `centred`."""
    found: dict[int, Differencing] = {}
    if data.n_rows < MIN_ROWS or not len(variables):
        return found
    rows = np.unique(np.clip(data.sample_rows(), 1, data.n_rows - 2))
    steps = side * (data.read(rows + side, variables) - data.read(rows, variables))
    for target, y in enumerate(data.targets[rows].T):
        if (usable := y != 0).sum() >= MIN_ROWS - 2:
            spans, misfits = _median_ratio(steps[usable], y[usable])
            is_exact = misfits < ONE_SIDED_MISFIT * np.abs(spans) * np.median(np.abs(y[usable]))
            if is_exact.any():
                best = int(is_exact.argmax())
                found[target] = Differencing(int(variables[best]), 2 * float(spans[best]), True)
    return found


def centred(data: Data, targets: list[int], side: int) -> Data:
    """A one-sided difference is the slope half a step away. Two in a row make a central one."""
    if not targets:
        return data
    values = data.targets.copy()
    values[:, targets] = (values[:, targets] + np.roll(values[:, targets], side, axis=0)) / 2
    return replace(data, targets=values)


def is_next_state(data: Data, variables: np.ndarray, target: int) -> bool:
    """Whether the target is a library column one row later, as in a discrete map."""
    if data.n_rows < MIN_ROWS:
        return False
    rows = np.minimum(data.sample_rows(), data.n_rows - 2)
    same = data.read(rows + 1, variables) == data.targets[rows, target, None]
    return bool((same.mean(axis=0) > 0.7).any())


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


def in_time_order(data: Data, variables: np.ndarray) -> bool:
    """Whether some column moves much less between neighbouring rows than over the record."""
    if data.n_rows < MIN_ROWS or not len(variables):
        return False
    rows = np.minimum(data.sample_rows(), data.n_rows - 2)
    values = data.read(rows, variables)
    steps = np.abs(data.read(rows + 1, variables) - values).mean(axis=0)
    return bool((steps < 0.4 * values.std(axis=0)).any())


def _column(data: Data, column: int) -> np.ndarray:
    return data.read(slice(None), np.array([column]))[:, 0]


def _jumps(x: np.ndarray) -> np.ndarray:
    """True at t when `x[t + 1]` is a leap from `x[t]`."""
    steps = np.abs(np.diff(x))
    padded = np.pad(steps, JUMP_WINDOW)
    ahead = maximum_filter1d(padded, JUMP_WINDOW, origin=-(JUMP_WINDOW // 2))
    nearby = np.maximum(ahead[: len(steps)], ahead[JUMP_WINDOW + 1 :][: len(steps)])
    # The second test passes over the lone ticks of a quantised signal.
    return (steps > JUMP_RATIO * nearby) & (steps > 0.1 * x.std())


def find_records(
    data: Data, variables: np.ndarray, differencing: dict[int, Differencing]
) -> list[slice]:
    """Runs of rows that follow each other in time, without the end rows of each.

    End rows have one-sided derivatives, whose error differs from that of the others.
    """
    n = data.n_rows
    if n < MIN_ROWS:
        return [slice(0, n)]
    inside = np.ones(n, dtype=bool)
    inside[[0, -1]] = False

    def leave_out(rows: np.ndarray, most: float) -> None:
        if rows.mean() < most:
            inside[rows] = False

    for column in variables[:MAX_JUMP_COLUMNS]:
        jumps = _jumps(_column(data, column))
        leave_out(np.append(jumps, False) | np.append(False, jumps), 0.2)
    central = [(target, scheme) for target, scheme in differencing.items() if scheme.central]
    for target, scheme in central[:MAX_JUMP_COLUMNS]:
        x, y = _column(data, scheme.state), data.targets[:, target]
        misfit = np.abs((x[2:] - x[:-2]) / scheme.span - y[1:-1])
        leave_out(np.pad(misfit > 1e-2 * np.abs(y).mean(), 1), 0.3)
    if inside.mean() < 0.5:
        return [slice(1, n - 1)]
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
