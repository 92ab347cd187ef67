"""What the records show before any equation is tried: a path, its speeds, noise and spikes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import MEDIAN_SQUARE
from .records import Records, piece_bounds, typical_step
from .spikes import wild_values
from .spline import fit_spline

# The spline may leave this multiple of the noise that the differences show.
NOISE_ALLOWANCE = 4.0
DIFFERENCE_ORDER = 4
MAX_WINDOWS = 1000
# The noise that a map is first taken to have at most, in spreads.
MAP_NOISE = 0.1
# Sparse samples are first taken to have this noise at most, and to move by this in a step.
SPARSE_NOISE, SPARSE_PACE = 0.03, 1.5
# How far a spline sees, in the time in which its state moves by its spread.
SPLINE_REACH = 1.0


@dataclass(frozen=True)
class FirstPath:
    """A row or an entry for each state. `weights` are zero at missing values and at spikes.

    The path is a mere guess where it is `extrapolated`: far from any measurement of its state.
    """

    path: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray
    spreads: np.ndarray
    speeds: np.ndarray
    noise: np.ndarray
    extrapolated: np.ndarray

    @property
    def rate(self) -> float:
        """One over the time in which the fastest state moves by its own spread."""
        return float((self.speeds / self.spreads).max())

    @cached_property
    def offset(self) -> float:
        """The largest size of a state, in its spreads."""
        return max((np.sqrt(np.mean(self.path**2, axis=1)) / self.spreads).max(), 1.0)


def _roughness(records: Records, x: np.ndarray, weights: np.ndarray) -> float:
    """The noise variance, by divided differences. It errs upwards, which is the safe side."""
    seen = np.flatnonzero(weights)
    record = records.number[seen]
    for order in range(DIFFERENCE_ORDER, 0, -1):
        if len(starts := np.flatnonzero(record[order:] == record[:-order])):
            break
    else:
        return float(x[seen].var())
    rows = seen[starts[:: len(starts) // MAX_WINDOWS + 1] + np.arange(order + 1)[:, None]]
    t = records.t[rows]
    lags = (t[:, None] - t) / (t[-1] - t[0]) + np.eye(order + 1)[:, :, None]
    factors = 1 / lags.prod(axis=1)
    squares = (factors * x[rows]).sum(axis=0) ** 2 / (factors**2 / weights[rows]).sum(axis=0)
    # Rounded measurements may not differ at all in most windows.
    squares.sort()
    return float(squares[len(squares) // 2] / MEDIAN_SQUARE or squares.mean())


def _of_map(records: Records) -> FirstPath:
    """A map need not be smooth, so its path starts as the data. Its terms are as large as they."""
    path, weights = np.array(records.x.T), np.tile(records.weights, (records.x.shape[1], 1))
    spreads, sizes = path.std(axis=1), np.sqrt(np.mean(path**2, axis=1))
    noise = [_roughness(records, own, records.weights) for own in path]
    levels = np.minimum(noise, (MAP_NOISE * spreads) ** 2)
    return FirstPath(path, path, weights, spreads, sizes, levels, weights < 0)


def _distances(records: Records, seen: np.ndarray) -> np.ndarray:
    """The time from each row back, and on, to the nearest row of its record that is `seen`."""
    rows, (first, last) = np.arange(len(seen)), piece_bounds(records.last)
    before = np.maximum.accumulate(np.where(seen, rows, -1))
    after = np.minimum.accumulate(np.where(seen, rows, len(rows))[::-1])[::-1]
    back = np.where(before >= first, records.t - records.t[before], np.inf)
    return np.array(
        [back, np.where(after <= last, records.t[after % len(rows)] - records.t, np.inf)]
    )


def _kept_in_range(
    records: Records, path: np.ndarray, slopes: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Stop the spline from running away where it has no data, and give those rows."""
    if seen.all():
        return ~seen
    distances, known = _distances(records, seen), path[seen]
    pace = np.sqrt(np.mean(slopes[seen] ** 2)) / (known.std() + 1e-300)
    reach = max(SPLINE_REACH / (pace + 1e-300), 1.5 * typical_step(records.steps))
    extrapolated = ~(distances.min(axis=0) <= min(reach, records.t[-1]))
    path[extrapolated] = np.clip(path[extrapolated], known.min(), known.max())
    path[extrapolated & np.isinf(distances).any(axis=0)], slopes[extrapolated] = known.mean(), 0.0
    return extrapolated


def first_path(records: Records, is_sparse: bool = False) -> FirstPath:
    """If the record `is_sparse`, what a spline would take for noise is taken for motion."""
    if records.is_map:
        return _of_map(records)
    path, slopes, weights = np.zeros((3, *records.x.T.shape))
    noise, extrapolated = np.zeros(len(path)), np.zeros(path.shape, dtype=bool)
    values = records.measurements
    weights[:] = values.weights
    for state in records.measured:
        x, own, step = values.x[state], weights[state], records.roundings[state]
        is_plain = (own > 0) & ~values.censored[state]
        noise[state] = _roughness(records, x, own * is_plain)
        is_open = is_plain & ~values.exact[state] & (not is_sparse)
        while is_open.any():  # Spikes that come close hide each other.
            wild = wild_values(records, x, np.flatnonzero(is_open), noise[state], step)
            own[wild] = is_open[wild] = 0
            is_open &= len(wild) > 0
        most = NOISE_ALLOWANCE * noise[state]
        if is_sparse:
            noise[state], most = min(noise[state], SPARSE_NOISE**2 * x[is_plain].var()), 0.0
        path[state], slopes[state] = fit_spline(records.t, records.steps, x, own, most)
        extrapolated[state] = _kept_in_range(
            records, path[state], slopes[state], weights[state] > 0
        )
    for state, (least, most) in records.hidden.items():
        path[state], extrapolated[state] = (least + most) / 2, True
    for row, state in np.argwhere(records.lone):
        rows = records.number == records.number[row]
        path[state, rows], extrapolated[state, rows] = records.x[row, state], True
    for position, velocity in records.velocities.items():
        if position in records.hidden:
            continue
        path[velocity] = slopes[position]
        spline = fit_spline(records.t, records.steps, path[velocity], np.sign(weights[position]))
        slopes[velocity], extrapolated[velocity] = spline.slopes, extrapolated[position]
    first = with_scales(records, path, slopes, weights, noise, extrapolated)
    if not is_sparse:
        return first
    # A spline's slopes vanish as the samples approach two in a period.
    speeds = np.maximum(first.speeds, SPARSE_PACE * first.spreads / typical_step(records.steps))
    return replace(first, speeds=speeds)


def with_scales(
    records: Records,
    path: np.ndarray,
    slopes: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray,
    extrapolated: np.ndarray,
) -> FirstPath:
    known = weights.any(axis=0) & ~extrapolated
    known[~known.any(axis=1)] = True
    largest = np.abs(path).max(axis=1, where=known, initial=0)
    spreads = np.maximum(np.sqrt(path.var(axis=1, where=known) + noise), 1e-9 * largest)
    spreads[spreads == 0] = 1.0
    # A state that stands still is given the pace at which it would have been seen to move.
    duration = records.steps.sum() / records.last.sum()
    speeds = np.maximum(np.sqrt(np.mean(slopes**2, axis=1, where=known)), 0.1 * spreads / duration)
    for state, (least, most) in records.hidden.items():
        spreads[state] = (most - least) / np.sqrt(12)
        speeds[state] = spreads[state] * (speeds / spreads)[records.measured].max()
    return FirstPath(path, slopes, weights, spreads, speeds, noise, extrapolated)
