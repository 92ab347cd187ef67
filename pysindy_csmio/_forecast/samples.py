"""Inputs that are given as samples. From each to the next, one is held, straight or curved."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PPoly
from scipy.ndimage import median_filter

from .._trajectory import HELD, INTERPOLATED, JUMP_RATIO, SMOOTHED, STENCIL, Forcing
from .signal import Signal, turns

# Sparse samples trace a curve if cubics through their neighbours miss them by less than this
# share of what lines do. Five samples to a period give 0.46, corners 0.8 and noise 1.1.
CURVED_MISS = 0.5
# No curve spans a sparse step that is this many times longer than those around it.
GAP_RATIO = 8.0
# A turn that would move an input by this share of its range in one step is cheaper to stop at.
CORNER = 1e-3
# Curves are worked out for so many steps at once, which bounds the memory.
BLOCK = 20_000


class Habit(NamedTuple):
    """What a fit knows of its inputs: their `ways`, found from samples at most `spacing` apart."""

    ways: list[str]
    spacing: float


def _are_jumps(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Steps that are far steeper than two on each side, or that lie between flat ones.

    Either may be the two sides of a pulse. One on each side is too few: rough waves have such.
    """
    changes, steps = np.diff(values), np.diff(t)
    slopes = np.pad(changes / np.where(steps > 0, steps, np.inf), (2, 3))
    near = np.abs(sliding_window_view(slopes, 6).T)

    def stand_out(width: int) -> np.ndarray:
        beside, beyond = near[[1, 2 + width]].max(axis=0), near[[0, 3 + width]].max(axis=0)
        around = np.where(beside > 0, np.maximum(beside, beyond), 0.0)
        return near[2 : 2 + width].min(axis=0) > JUMP_RATIO * around

    is_pulse = stand_out(2) & (np.sign(slopes[2:-3]) != np.sign(slopes[3:-2]))
    is_steep = stand_out(1) | is_pulse | np.roll(is_pulse, 1)
    return is_steep & (np.abs(changes) > 0.1 * values.std())


def _trace_a_curve(t: np.ndarray, values: np.ndarray, breaks: np.ndarray) -> bool:
    """Whether samples are told much better by four neighbours than by two, between `breaks`."""
    whole = ~sliding_window_view(breaks, 4).any(axis=1)
    times, known = (sliding_window_view(own, 5)[whole].T for own in (t, values))

    def miss(places: list[int]) -> float:
        guess = sum(
            known[k]
            * np.prod([(times[2] - times[j]) / (times[k] - times[j]) for j in places if j != k], 0)
            for k in places
        )
        return float(np.linalg.norm(guess - known[2]))

    return miss([0, 1, 3, 4]) < CURVED_MISS * miss([1, 3])


def _held_and_curved(
    t: np.ndarray, values: np.ndarray, way: str, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the steps. The others are straight."""
    steps = np.diff(t)
    if way == HELD or len(t) < STENCIL:
        return (steps == 0) | (way == HELD), np.zeros(len(steps), dtype=bool)
    is_sparse, is_flat = steps > spacing, np.diff(values) == 0
    # A single flat step may be the top of a wave.
    rests = is_flat & (np.append(is_flat[1:], False) | np.append(False, is_flat[:-1]))
    held = (steps == 0) | rests | (_are_jumps(t, values) & ~is_sparse)
    breaks = held | (is_sparse & (steps > GAP_RATIO * median_filter(steps, 9, mode="mirror")))
    if is_sparse.any() and not _trace_a_curve(t, values, breaks):
        breaks |= is_sparse
    pieces = np.cumsum(breaks)
    return held, ~breaks & (np.bincount(pieces, ~breaks)[pieces] >= STENCIL - 1)


def _read_one(
    t: np.ndarray, values: np.ndarray, way: str, spacing: float
) -> tuple[PPoly, np.ndarray]:
    """One input's polynomials, and its stops."""
    is_new = np.append(True, (np.diff(t) > 0) | (np.diff(values) != 0))
    t, values = t[is_new], values[is_new]
    held, curved = _held_and_curved(t, values, way, spacing)
    ends = np.append(~curved, True)
    forcing = Forcing(t, ends, values[None], values[None], ends[None], (INTERPOLATED,), ((),))
    if way == SMOOTHED and curved.any() and np.median(np.diff(t)) <= spacing:
        forcing = forcing.with_way(0, SMOOTHED)
    values, steps = np.where(ends & np.append(True, ~curved), values, forcing.u[0]), np.diff(t)

    # The last value holds from there on.
    coef = np.zeros((STENCIL, len(t)))
    coef[-1] = values
    coef[-2, :-1] = np.diff(values) / np.where(held, np.inf, steps)
    shares, powers = np.linspace(0, 1, STENCIL), np.arange(STENCIL)[::-1, None]
    for first in range(0, len(steps), BLOCK):
        rows = first + np.flatnonzero(curved[first : first + BLOCK])
        found = np.array([forcing.at(rows, t[rows] + share * steps[rows])[0] for share in shares])
        coef[:, rows] = np.linalg.solve(np.vander(shares), found) / steps[rows] ** powers

    is_level = ~curved & (np.diff(values) == 0)
    is_corner = ~(curved[:-1] & curved[1:]) & ~(is_level[:-1] & is_level[1:])
    # Through rough samples, the curves of two steps meet at an angle.
    arrivals = (powers[:-1] * coef[:-1, :-1] * steps ** (powers[:-1] - 1)).sum(axis=0)
    is_corner |= (np.abs(arrivals - coef[-2, 1:]) * steps > CORNER * np.ptp(values))[:-1]
    apart = np.append(steps > 0, True)
    stops = np.r_[t[0], t[1:-1][is_corner], t[-1], turns(t[apart], values[apart])]
    return PPoly(coef[:, apart], np.append(t[apart], np.inf)), stops


def read_samples(t: np.ndarray, u: np.ndarray, habit: Habit) -> Signal:
    """`u` has a column for each input. At a time that repeats, it switches to the last value."""
    read = [_read_one(t, own, way, habit.spacing) for own, way in zip(u.T, habit.ways, strict=True)]
    return Signal(
        lambda times: np.array([own(times) for own, _ in read]).reshape(len(read), len(times)).T,
        np.concatenate([np.empty(0), *(stops for _, stops in read)]),
    )
