"""The inputs between their samples.

One that is piecewise constant, or as rough as noise, is held from each sample to the next. Any
other is interpolated by a polynomial through the nearest samples, which never spans a jump.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .records import Records, piece_bounds

STENCIL = 6
# An input is held if it stands still in this share of the steps ...
FLAT_SHARE = 0.3
# ... or if its second differences are this large beside its spread. White noise gives 2.4.
ROUGHNESS = 1.2
# A step this many times larger than both of its neighbours is a jump.
JUMP_RATIO = 5.0


@dataclass(frozen=True)
class Drive:
    """A row for each input. `breaks` marks the steps over which it is held."""

    t: np.ndarray
    u: np.ndarray
    breaks: np.ndarray
    jumps: np.ndarray

    def at(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Values at `times`, each of which lies in the step that starts at its row."""
        values = self.u[:, rows]
        for own, u, breaks in zip(values, self.u, self.breaks, strict=True):
            if (moves := ~breaks[rows]).any():
                own[moves] = self._interpolate(u, breaks, rows[moves], times[moves])
        return values

    def _interpolate(
        self, u: np.ndarray, breaks: np.ndarray, rows: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        first, last = (bound[rows] for bound in piece_bounds(breaks))
        start = np.maximum(np.minimum(rows - STENCIL // 2 + 1, last - STENCIL + 1), first)
        places = start + np.arange(STENCIL)[:, None]
        used, places = places <= last, np.minimum(places, last)
        t, known = self.t[places], u[places]
        total = np.zeros(len(rows))
        for k in range(STENCIL):
            others = used & (places != places[k])
            ratios = np.divide(times - t, t[k] - t, out=np.ones_like(t), where=others)
            total += used[k] * known[k] * ratios.prod(axis=0)
        # Samples that nearly coincide can make a polynomial swing wildly.
        least, most = known.min(axis=0), known.max(axis=0)
        return np.clip(total, least - (most - least) / 2, most + (most - least) / 2)


def read_drive(records: Records) -> Drive:
    u, inside = np.array(records.u.T), ~records.last
    breaks, jumps = np.tile(records.last, (len(u), 1)), np.zeros(len(inside), dtype=bool)
    for own, values in zip(breaks, u, strict=True):
        changes = np.diff(values, append=values[-1]) * inside
        bends = np.diff(changes)[inside[1:] & inside[:-1]]
        is_rough = len(bends) > 0 and np.sqrt(np.mean(bends**2)) > ROUGHNESS * values.std()
        if is_rough or np.mean(changes[inside] == 0) >= FLAT_SHARE:
            own[:] = True
            jumps |= changes != 0
            continue
        slopes = np.abs(changes) / np.where(inside, records.steps, 1.0)
        nearby = sliding_window_view(np.pad(slopes, 2), 5)[:, [0, 1, 3, 4]].max(axis=1)
        leaps = (slopes > JUMP_RATIO * nearby) & (np.abs(changes) > 0.1 * values.std())
        own |= leaps
        jumps |= leaps
    return Drive(records.t, u, breaks, jumps)


def stage_fractions(substeps: int) -> np.ndarray:
    """How far through a step each stage lies."""
    return (np.arange(substeps)[:, None] + [0, 0.5, 0.5, 1]).ravel() / substeps


def stage_inputs(drive: Drive, t: np.ndarray, steps: np.ndarray, substeps: int) -> np.ndarray:
    """The inputs at every stage of the steps that start at `t`."""
    if not len(drive.u):
        return np.empty((4 * substeps, 0, len(t)))
    fractions = stage_fractions(substeps)[:, None]
    # A stage on the edge of a substep belongs to that substep, whatever the rounding.
    inward = np.tile([1e-6, 0, 0, -1e-6], substeps)[:, None] / substeps
    rows = np.searchsorted(drive.t, (t + steps * (fractions + inward)).ravel(), "right") - 1
    values = drive.at(np.maximum(rows, 0), (t + steps * fractions).ravel())
    return values.reshape(len(values), len(fractions), len(t)).swapaxes(0, 1)
