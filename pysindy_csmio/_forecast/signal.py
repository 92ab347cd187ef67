"""The inputs as a function of the time since the start, and where a step must end to see them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A bend of less than this share of an input's size may be rounding.
FAINT = 1e-10


class Signal(NamedTuple):
    """`at` gives a row of inputs for each of some times, among which lies none of the `stops`."""

    at: Callable[[np.ndarray], np.ndarray]
    stops: np.ndarray


def constant(values: np.ndarray) -> Signal:
    return Signal(lambda times: values[None].repeat(len(times), axis=0), np.empty(0))


def joined(before: Signal, when: float, after: Signal) -> Signal:
    return Signal(
        lambda times: (before if times[0] < when else after).at(times),
        np.r_[before.stops[before.stops < when], when, after.stops[after.stops > when]],
    )


def turns(t: np.ndarray, values: np.ndarray, tick: float = 0.0) -> np.ndarray:
    """The times at which samples peak, or begin to bend another way.

    No pulse fits between two of them, nor a brief passing of a threshold in the law, so a step's
    own stages see all that happens in it.
    The clock from which the values were computed is rounded to a `tick`.
    """
    shares = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    bends = values[1:-1] - values[:-2] - shares * (values[2:] - values[:-2])
    slopes = np.abs(values[2:] - values[:-2]) / (t[2:] - t[:-2])
    rows = np.flatnonzero(np.abs(bends) > FAINT * np.abs(values).max() + 4 * tick * slopes)
    is_inflection = np.diff(np.sign(bends[rows]), prepend=0) != 0
    is_peak = np.sign(values[rows + 1] - values[rows]) != np.sign(
        values[rows + 2] - values[rows + 1]
    )
    return t[1:-1][rows[is_inflection | is_peak]]
