"""Values that rest against a limit, and so say only that the truth lay beyond it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A limit is met this many times as often as each of the nearest other values. Rounding alone
# gives the peak of a sine up to 2.4.
PILE_UP = 3
N_NEAREST = 3


class Limit(NamedTuple):
    """`side` is 1 for a ceiling and -1 for a floor. `is_passing` if a record came and left.

    The truth lay beyond `bound`. The value that stands for that may be zero, or half a limit.
    """

    value: float
    side: int
    rows: np.ndarray
    is_passing: bool
    bound: float


def find_limits(x: np.ndarray, last: np.ndarray) -> Iterator[Limit]:
    """What may be limits of one series. NaN is a missing value, and `last` ends each record."""
    for side, value in ((1, np.fmax.reduce(x)), (-1, np.fmin.reduce(x))):
        if np.count_nonzero(rows := x == value) < PILE_UP:
            continue
        seen = ~np.isnan(x)
        values, counts = np.unique(-side * x[seen], return_counts=True)
        if len(counts) <= 2 * N_NEAREST or counts[0] < PILE_UP * counts[1 : N_NEAREST + 1].max():
            continue
        record, rests = (np.cumsum(last) - last)[seen], rows[seen]
        turns = np.flatnonzero((rests[1:] != rests[:-1]) & (record[1:] == record[:-1]))
        is_passing = bool((rests[turns[1:]] & (np.diff(record[turns]) == 0)).any())
        yield Limit(float(value), side, rows, is_passing, float(-side * values[1]))
