"""How far a law strays from records when it is run forward. Nothing here uses the package."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps
from scipy.interpolate import make_interp_spline

# Slopes from states, inputs and parameters. Each has a row per entry and a column per run.
Slopes = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]
MIN_STEPS = 200
MAX_ITERATIONS = 30
# A start is fitted to no more samples than this.
START_SAMPLES = 300
DAMPINGS = np.array([1e-9, 1e-5, 1e-3, 0.1, 10])


class Record(NamedTuple):
    """`x` has the measured states, which come first in any law."""

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray | None = None

    def rows(self, part: slice) -> "Record":
        return Record(self.t[part], self.x[part], None if self.u is None else self.u[part])

    def inputs(self, times: np.ndarray) -> np.ndarray:
        """Held if they mostly stand still, and otherwise on a quintic spline."""
        if self.u is None:
            return np.empty((len(times), 0))
        if np.mean(np.diff(self.u, axis=0) == 0) > 0.5:
            return self.u[np.searchsorted(self.t, times, "right") - 1]
        return make_interp_spline(self.t, self.u, k=5)(times)


@np.errstate(all="ignore")
def run(slopes: Slopes, starts: np.ndarray, parameters: np.ndarray, record: Record) -> np.ndarray:
    """Samples by states by runs. A run that blows up is NaN from there on."""
    substeps = max(MIN_STEPS // len(record.t), 1) + 1
    times = np.interp(
        np.arange(0, len(record.t) - 0.999, 0.5 / substeps),
        *np.c_[range(len(record.t)), record.t].T,
    )
    u = record.inputs(times)[:, :, None] * np.ones(starts.shape[1])
    x, path = starts, [starts]

    def f(x: np.ndarray, i: int) -> np.ndarray:
        is_sane = (np.abs(x) < 1e12).all(axis=0)
        return np.where(is_sane, slopes(np.where(is_sane, x, 1.0), u[i], parameters), np.nan)

    for i in range(0, len(times) - 1, 2):
        h, a = times[i + 2] - times[i], f(x, i)
        b = f(x + h / 2 * a, i + 1)
        c = f(x + h / 2 * b, i + 1)
        path.append(x := x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c, i + 2)))
    return np.array(path[::substeps])


@np.errstate(all="ignore")
def least_squares(
    misses: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Levenberg-Marquardt. `misses` takes a column for each trial, so that they run together."""
    for _ in range(MAX_ITERATIONS):
        both = misses(guess[:, None] + 1e-6 * np.c_[0 * sizes, np.diag(sizes)])
        both = np.clip(np.nan_to_num(both, nan=1e3), -1e3, 1e3)
        now, by_guess = both[:, 0], (both[:, 1:] - both[:, :1]) * 1e6
        gram = by_guess.T @ by_guess
        ridge = np.diag(gram.diagonal() + 1e-12)
        steps = [np.linalg.solve(gram + each * ridge, by_guess.T @ now) for each in DAMPINGS]
        trials = guess[:, None] - sizes[:, None] * np.transpose(steps)
        squares = np.square(np.nan_to_num(misses(trials), nan=1e3)).sum(axis=0)
        if squares.min() < now @ now:
            guess = trials[:, squares.argmin()]
        if not squares.min() < 0.999 * now @ now:
            break
    return guess


def spreads(records: list[Record]) -> np.ndarray:
    return np.vstack([record.x for record in records]).std(axis=0)


def misses_of(path: np.ndarray, record: Record, spread: np.ndarray) -> np.ndarray:
    shares = (path[:, : len(spread)] - record.x[:, :, None]) / spread[:, None]
    return shares.reshape(-1, path.shape[2])


def error(
    slopes: Slopes, parameters: np.ndarray, records: list[Record], starts: list[np.ndarray]
) -> float:
    """The rms miss in per cent of the spread, from fitted starts. Infinite if a run blows up."""
    spread, misses, column = spreads(records), [], parameters[:, None]
    for record, start in zip(records, starts, strict=True):
        head = record.rows(slice(START_SAMPLES))

        def from_starts(starts: np.ndarray, record: Record = head) -> np.ndarray:
            return misses_of(run(slopes, starts, column, record), record, spread)

        # A rough guess at an unmeasured state must not be what blows the run up.
        guesses = start[:, None] * np.where(
            np.arange(len(start))[:, None] < len(spread), 1, [1, 0.6, 0.3, 0.1, 1.4]
        )
        start = guesses[
            :, np.square(np.nan_to_num(from_starts(guesses), nan=1e3)).sum(axis=0).argmin()
        ]
        start = least_squares(from_starts, start, np.abs(start) + 1e-3 * spread.mean())
        misses.append(from_starts(start[:, None], record))
    return float(
        np.nan_to_num(100 * np.sqrt(np.mean(np.vstack(misses) ** 2)), nan=np.inf, posinf=np.inf)
    )


def slopes_of(library: Any, coef: np.ndarray) -> Slopes:
    """Of a fitted PySINDy library and its coefficients."""

    def columns(part: Any, points: np.ndarray) -> np.ndarray:
        if type(part) is ps.ConcatLibrary:
            return np.vstack([columns(each, points) for each in part.libraries])
        if type(part) is ps.PolynomialLibrary:
            return (points ** powers[id(part)][:, :, None]).prod(axis=1)
        return np.asarray(part.transform(points.T)).T

    def leaves(part: Any) -> list:
        return sum(map(leaves, part.libraries), []) if type(part) is ps.ConcatLibrary else [part]

    powers = {
        id(part): part.powers_ for part in leaves(library) if type(part) is ps.PolynomialLibrary
    }
    return lambda x, u, _: coef @ columns(library, np.vstack([x, u]))
