"""Inputs that are given as a function, which is searched for pulses and jumps."""

from collections.abc import Callable

import numpy as np

from .signal import FAINT, Signal, turns

# The function is probed this often in each step of the fit, within these bounds on the total.
# The least takes about as long as the rest of a forecast, and the most about a second.
PROBES_PER_STEP = 20
MIN_PROBES, MAX_PROBES = 20_000, 500_000
# A pulse that only one probe has met may have neighbours that none has, so probes are multiplied.
REFINEMENT = 7
# Between probes, a slope this many times that on one side may be a jump.
STEEP = 3.0
# These narrow a jump down to the last digit of its time.
N_HALVINGS = 52

Function = Callable[[np.ndarray], np.ndarray]


def _jumps(at: Function, place: int, t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The first moment after each jump of one input."""
    changes = np.abs(np.diff(values))
    slopes = changes / np.diff(t)
    beside = np.pad(slopes, 1)
    is_steep = slopes > STEEP * np.minimum(beside[:-2], beside[2:])
    rows = np.flatnonzero(is_steep & (changes > FAINT * np.abs(values).max()))
    sides = np.array([[t[rows], values[rows]], [t[rows + 1], values[rows + 1]]])
    for _ in range(N_HALVINGS):
        if not len(rows):
            break
        middle = sides[:, 0].mean(axis=0)
        found = at(middle)[:, place]
        is_past = np.abs(found - sides[0, 1]) > np.abs(found - sides[1, 1])
        sides[is_past.astype(int), :, np.arange(len(rows))] = np.c_[middle, found]
        # What is only steep shrinks with its interval.
        stays = np.abs(sides[1, 1] - sides[0, 1]) > changes[rows] / 4
        sides, rows = sides[..., stays], rows[stays]
    return sides[1, 0]


def _has_lone_peak(values: np.ndarray) -> bool:
    """Whether one probe stands out from both its neighbours, which agree with theirs."""
    changes = np.diff(values)
    heights = np.minimum(np.abs(changes[1:-2]), np.abs(changes[2:-1]))
    beside = np.maximum(np.abs(changes[:-3]), np.abs(changes[3:]))
    is_peak = np.sign(changes[1:-2]) != np.sign(changes[2:-1])
    return bool((is_peak & (heights > STEEP * beside + FAINT * np.abs(values).max())).any())


def read_function(
    at: Function, start: float, times: np.ndarray, step: float, tick: float
) -> tuple[Signal, float | None]:
    """From `start` to the last of `times`; and the probes' widest gap, if a pulse is as short.

    `step` is the fit's, and `tick` the rounding of the function's own clock.
    """
    span = times[-1] - start
    count = int(np.clip(PROBES_PER_STEP * span / step, MIN_PROBES, MAX_PROBES))
    while True:
        # Even probes could keep in step with a train of pulses, and miss them all.
        places = np.arange(count) + np.random.default_rng(0).uniform(0.1, 0.9, count)
        probes = start + span * places / count
        probed = at(probes)
        if not np.array_equal(at(probes[:: count // 10]), probed[:: count // 10]):
            raise ValueError(
                "u must give the same values whenever it is asked for the same time. Give a "
                "random input as samples."
            )
        is_coarse = any(map(_has_lone_peak, probed.T))
        if not is_coarse or count == MAX_PROBES:
            break
        count = min(REFINEMENT * count, MAX_PROBES)
    asked = np.append(start, times[times > start])
    t, rows = np.unique(np.append(probes, asked), return_index=True)
    stops = [np.empty(0)]
    for place, values in enumerate(np.vstack([probed, at(asked)])[rows].T):
        stops += [_jumps(at, place, t, values), turns(t, values, tick)]
    return Signal(at, np.concatenate(stops)), 2 * span / count if is_coarse else None
