"""The inputs between their samples.

An input is held from each sample to the next, or interpolated by a polynomial through the nearest
samples, or smoothed and then interpolated. No polynomial spans a jump.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .records import are_replicates, piece_bounds, steps_between
from .spline import fit_spline

HELD, INTERPOLATED, SMOOTHED = "held", "interpolated", "smoothed"
STENCIL = 6
# An input is first taken as held if it stands still in this share of the steps ...
FLAT_SHARE = 0.3
# ... or if its second differences are this large beside its spread. White noise gives 2.4.
ROUGHNESS = 1.2
# A step this many times larger than both of its neighbours is a jump.
JUMP_RATIO = 5.0
# Jumps in more than this share of the steps are taken to fall on the samples.
RARE_JUMPS = 0.05


@dataclass(frozen=True)
class Forcing:
    """A row or an entry for each input. `leaps` marks the steps that no polynomial may span.

    `u` is `given`, but for any smoothing. `choices` are the ways that are worth trying.
    """

    t: np.ndarray
    last: np.ndarray
    given: np.ndarray
    u: np.ndarray
    leaps: np.ndarray
    ways: tuple[str, ...]
    choices: tuple[tuple[str, ...], ...]

    @cached_property
    def jumps(self) -> np.ndarray:
        """The steps in which some input jumps."""
        changes = (np.diff(self.u, append=self.u[:, -1:]) != 0) & ~self.last
        return (changes & (self.leaps | (np.array(self.ways) == HELD)[:, None])).any(axis=0)

    @property
    def noise(self) -> np.ndarray:
        """The share of each input's spread that was smoothed away."""
        return (self.given - self.u).std(axis=1) / (self.given.std(axis=1) + 1e-300)

    @property
    def seeming_noise(self) -> list[float]:
        """That, or what would be smoothed away from an input that looks smooth."""
        return [
            float((self.with_way(k, SMOOTHED) if own[0] == INTERPOLATED else self).noise[k])
            for k, own in enumerate(self.choices)
        ]

    def with_way(self, place: int, way: str) -> "Forcing":
        u = self.u.copy()
        u[place] = self.given[place]
        if way == SMOOTHED:
            steps = steps_between(self.t, self.last | self.leaps[place])
            u[place] = fit_spline(self.t, steps, u[place], np.ones(len(self.t))).values
        return replace(self, u=u, ways=(*self.ways[:place], way, *self.ways[place + 1 :]))

    def at(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Values at `times`, each of which lies in the step that starts at its row."""
        values = self.u[:, rows]
        for own, u, leaps, way in zip(values, self.u, self.leaps, self.ways, strict=True):
            breaks = leaps | self.last
            if way != HELD and (moves := ~breaks[rows]).any():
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


def read_forcing(t: np.ndarray, last: np.ndarray, u: np.ndarray) -> Forcing:
    """`u` has a column for each input. Of replicates, the last counts."""
    steps = steps_between(t, last)
    rows = last | ~are_replicates(steps) if u.size else slice(None)
    t, last, u = t[rows], last[rows], np.array(u[rows].T)
    inside, steps = ~last, steps_between(t, last)
    leaps, choices = np.zeros(u.shape, dtype=bool), list[tuple[str, ...]]()
    for own, values in zip(leaps, u, strict=True):
        changes = np.diff(values, append=values[-1]) * inside
        bends = np.diff(changes)[inside[1:] & inside[:-1]]
        is_rough = len(bends) > 0 and np.sqrt(np.mean(bends**2)) > ROUGHNESS * values.std()
        moving = np.mean(changes[inside] != 0)
        if is_rough or moving <= 1 - FLAT_SHARE:
            # Smoothing the large steps of a clean input would only mimic a delay.
            is_clean = moving < 1 - FLAT_SHARE and np.abs(changes).max() > values.std()
            ways = (HELD, INTERPOLATED, SMOOTHED)
            choices.append(ways[: 1 if moving < RARE_JUMPS else 2 if is_clean else 3])
            continue
        slopes = np.abs(changes) / np.where(inside, steps, 1.0)
        nearby = sliding_window_view(np.pad(slopes, 2), 5)[:, [0, 1, 3, 4]].max(axis=1)
        own |= (slopes > JUMP_RATIO * nearby) & (np.abs(changes) > 0.1 * values.std())
        choices.append((INTERPOLATED, HELD, SMOOTHED))
    return Forcing(t, last, u, u, leaps, tuple(own[0] for own in choices), tuple(choices))


def stage_fractions(substeps: int) -> np.ndarray:
    """How far through a step each stage lies."""
    return (np.arange(substeps)[:, None] + [0, 0.5, 0.5, 1]).ravel() / substeps


def stage_inputs(
    forcing: Forcing, t: np.ndarray, steps: np.ndarray, substeps: int, with_end: bool
) -> np.ndarray:
    """The inputs at every stage of the steps from `t`, and `with_end` after any jump there."""
    if not len(forcing.u):
        return np.empty((4 * substeps + with_end, 0, len(t)))
    fractions = stage_fractions(substeps)[:, None]
    # A stage on the edge of a substep belongs to that substep, whatever the rounding.
    inward = np.tile([1e-6, 0, 0, -1e-6], substeps)[:, None] / substeps
    sought = t + steps * (fractions + inward)
    if with_end:  # Of replicates, the last has the input.
        fractions = np.vstack([fractions, [1.0]])
        sought = np.vstack([sought, t + steps + 1e-4 * np.diff(forcing.t).min()])
    rows = np.searchsorted(forcing.t, sought.ravel(), "right") - 1
    values = forcing.at(np.maximum(rows, 0), (t + steps * fractions).ravel())
    return values.reshape(len(values), len(fractions), len(t)).swapaxes(0, 1)
