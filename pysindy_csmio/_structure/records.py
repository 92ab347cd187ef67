"""Whether rows are in time order, and where one record ends and the next begins."""

from collections.abc import Iterable

import numpy as np

from .._inputs import Data, Limit, find_limits
from .differences import MIN_ROWS, Differencing, centred
from .timeline import Timeline

# A step this many times larger than all those near it starts a new record.
JUMP_RATIO = 4.0
JUMP_WINDOW = 8
# A spike bends the record this many times more than is typical.
SPIKE_RATIO = 20.0
# Records of all states end together, so a few columns are enough to find the ends.
MAX_JUMP_COLUMNS = 16


def in_time_order(data: Data, variables: np.ndarray) -> bool:
    """Whether some column moves much less between neighbouring rows than over the record."""
    if data.n_rows < MIN_ROWS or not len(variables):
        return False
    rows = np.minimum(data.sample_rows(), data.n_rows - 2)
    values = data.read(rows, variables)
    steps = np.abs(data.read(rows + 1, variables) - values).mean(axis=0)
    return bool((steps < 0.5 * np.abs(values - np.median(values, axis=0)).mean(axis=0)).any())


def _column(data: Data, column: int) -> np.ndarray:
    return data.read(slice(None), np.array([column]))[:, 0]


def _jumps(x: np.ndarray) -> np.ndarray:
    """True at t when `x[t + 1]` is a leap from `x[t]`."""
    steps = np.abs(np.diff(x))
    padded = np.pad(steps, JUMP_WINDOW)
    # The second test passes over the lone ticks of a quantised signal.
    jumps = (steps > JUMP_RATIO * padded[JUMP_WINDOW + 1 :][: len(steps)]) & (steps > 0.1 * x.std())
    at = np.flatnonzero(jumps)
    nearby = padded[at[:, None] + np.delete(np.arange(2 * JUMP_WINDOW + 1), JUMP_WINDOW)]
    jumps[at] = steps[at] > JUMP_RATIO * nearby.max(axis=1)
    return jumps


def _near_spikes(x: np.ndarray) -> np.ndarray:
    """The rows whose value or central difference has a lone wild value in it."""
    bends, near = np.abs(np.diff(x, 2)), np.zeros(len(x), dtype=bool)
    at = np.flatnonzero(
        bends > max(SPIKE_RATIO * np.median(bends[:: len(x) // 512 + 1]), 0.1 * x.std())
    )
    if not len(at):
        return near
    around = np.pad(bends, JUMP_WINDOW)[at[:, None] + np.arange(2 * JUMP_WINDOW + 1)]
    beyond = np.delete(around, JUMP_WINDOW + np.arange(-1, 2), axis=1).max(axis=1)
    is_peak = around[:, [JUMP_WINDOW - 1, JUMP_WINDOW + 1]].max(axis=1) < 0.75 * bends[at]
    near[at[is_peak & (bends[at] > JUMP_RATIO * beyond), None] + np.arange(3)] = True
    return near


def _runs(inside: np.ndarray, joined: np.ndarray) -> list[slice]:
    """`joined` says which rows are followed in time by the next."""
    goes_on = inside & joined & np.append(inside[1:], False)
    starts = np.flatnonzero(inside & ~np.append(False, goes_on[:-1]))
    stops = np.flatnonzero(inside & ~goes_on) + 1
    return list(map(slice, starts.tolist(), stops.tolist()))


def find_clipping(
    data: Data, timeline: Timeline | None, next_states: dict[int, int]
) -> dict[int, list[Limit]]:
    """By target: the limits of a map's next state, or else of the state that was differenced."""
    last = np.arange(data.n_rows) == data.n_rows - 1
    series: Iterable[tuple[int, np.ndarray]] = ((t, data.targets[:, t]) for t in next_states)
    if timeline is not None:
        last |= (timeline.steps if data.rows is None else timeline.steps[data.rows]) == 0
        if not timeline.is_map:
            pairs = zip(timeline.states.items(), timeline.gains, strict=True)
            series = ((t, gain * _column(data, column)) for (t, column), gain in pairs)
    # A record that starts or stays at zero is at rest, or has died out.
    found = {
        target: [own for own in find_limits(x, last) if own.is_passing or own.value != 0]
        for target, x in series
    }
    return {target: limits for target, limits in found.items() if limits}


def find_records(
    data: Data,
    variables: np.ndarray,
    differencing: dict[int, Differencing],
    timeline: Timeline | None,
    limits: dict[int, list[Limit]],
) -> list[slice]:
    """Runs of rows that follow each other in time, without the end rows of each.

    End rows have one-sided derivatives, whose error differs from that of the others. Rows
    beside a spike or at a limit are left out too.
    """
    n = data.n_rows
    if n < MIN_ROWS:
        return [slice(0, n)]
    joined = np.ones(n, dtype=bool) if data.rows is None else np.diff(data.rows, append=0) == 1
    if timeline is not None:
        inside = timeline.inside if data.rows is None else timeline.inside[data.rows]
        if inside.mean() > 0.25:
            spikes = [_near_spikes(_column(data, column)) for column in timeline.states.values()]
            is_clear = inside & ~np.any(spikes, axis=0)
            inside = is_clear if is_clear.sum() > 0.8 * inside.sum() else inside
            for limit in (limit for own in limits.values() for limit in own):
                is_clear = inside & (np.convolve(limit.rows, np.ones(3), "same") == 0)
                inside = is_clear if is_clear.sum() >= MIN_ROWS else inside
            return _runs(inside, joined)
    inside = np.ones(n, dtype=bool)
    inside[[0, -1]] = False

    def leave_out(rows: np.ndarray, most: float) -> None:
        if rows.mean() < most:
            inside[rows] = False

    for column in variables[:MAX_JUMP_COLUMNS]:
        jumps = _jumps(_column(data, column))
        leave_out(np.append(jumps, False) | np.append(False, jumps), 0.2)
    central = [(target, scheme) for target, scheme in differencing.items() if scheme.exact]
    for target, scheme in central[:MAX_JUMP_COLUMNS]:
        x, y = _column(data, scheme.state), centred(data.targets[:, target], scheme.side)
        misfit = np.abs((x[2:] - x[:-2]) / scheme.span - y[1:-1])
        leave_out(np.pad(misfit > 1e-2 * np.abs(y).mean(), 1), 0.3)
    if inside.mean() < 0.5:
        return [slice(1, n - 1)]
    return _runs(inside, np.ones(n, dtype=bool))
