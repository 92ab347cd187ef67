"""What the values themselves show of an instrument: the step it rounds to, and its limits."""

from collections.abc import Iterator

import numpy as np

from ..._inputs import PILE_UP, Limit, find_limits

# Two values that differ are up to so many steps of the rounding apart.
MAX_STEPS_APART = 12


def rounding_step(x: np.ndarray) -> float:
    """Zero unless values repeat, and all lie on one lattice. Otherwise noise hides the rounding."""
    x = np.sort(x[:: len(x) // 1000 + 1])
    gaps = np.diff(x := x[~np.isnan(x)])
    gaps = gaps[gaps > 1e-12 * np.abs(x).max(initial=0)]
    if not 1 < len(gaps) < len(x) - 1:
        return 0.0
    steps = gaps.min() / np.arange(1, MAX_STEPS_APART + 1)
    counts = gaps / steps[:, None]
    fits = (np.abs(counts - counts.round()) < 1e-3).all(axis=1)
    return float(steps[fits.argmax()]) if fits.any() else 0.0


def given_limits(x: np.ndarray, ends: tuple[float, float], step: float) -> Iterator[Limit]:
    for side, end in zip((-1, 1), ends, strict=True):
        if (rows := side * x >= side * end).any():
            bound = min(side * end, (side * x[rows]).min() - step / 2)
            yield Limit(end, side, rows, True, side * bound)


def _without_strays(x: np.ndarray, step: float) -> np.ndarray:
    """A few outliers that lie well beyond the commonest value would hide it as a limit."""
    values, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    for side in (-1, 1) if counts.max() >= PILE_UP else ():
        beyond = side * (x - values[counts.argmax()])
        if np.sum(beyond > 0) <= counts.max() / PILE_UP:
            x = np.where(beyond > PILE_UP * step, np.nan, x)
    return x


def suspected_limits(
    x: np.ndarray, u: np.ndarray, last: np.ndarray, is_start: np.ndarray, step: float
) -> Iterator[Limit]:
    """Piles of equal values, but for those that a common start or a state at rest would make."""
    for limit in find_limits(x := _without_strays(x, step), last):
        rests, seen = limit.rows, ~np.isnan(x)
        waits = (u[rests][:-1] == u[rests][0]).all() and (u != u[rests][0]).any()
        if np.sum(rests & ~is_start) < PILE_UP or (waits and not limit.is_passing):
            continue
        # Zeros that are reached or left step by step are what counting shows of a small state.
        turns = np.diff(rests[seen].astype(int)) != 0
        leaps = np.abs(np.diff(x[seen])[turns & ~is_start[seen][1:]])
        if limit.value != 0 or (len(leaps) and np.median(leaps) > PILE_UP * step):
            yield limit._replace(bound=limit.bound + limit.side * step / 2)
