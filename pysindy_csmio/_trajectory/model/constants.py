"""The constants inside columns: their prior, and what a change of each does to its columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import maximum_filter1d

from ..._formulas import CONSTANT, Node, Suited, differentiate, evaluate

# In one iteration, a constant may change the shape of a column by this share of its size.
MAX_RESHAPING = 0.7
N_WAVE_STARTS = 3
# By the number of constants in a column, how many starts each may try; and how many together.
STARTS_EACH = {1: 8, 2: 5, 3: 3}
MAX_VARIANTS = 24


def moved_by(values: np.ndarray, change: np.ndarray, is_log: np.ndarray) -> np.ndarray:
    """The values of constants after a `change` of their coordinates."""
    return np.where(is_log, values * np.exp(change * is_log), values + change)


class Shape(NamedTuple):
    """A column on the first path. Any last axis runs over values of the constants.

    By each of its constants, the logarithm of its `rms` has the slope `growths`, and the rest
    of its change is as large as the column after one of `reaches`.
    """

    rms: np.ndarray
    size: np.ndarray
    growths: np.ndarray
    reaches: np.ndarray


@dataclass(frozen=True)
class Constants:
    """`formulas` are the curved columns, those with constants. `points` lie along the first path.

    A constant moves in its coordinate, which is the logarithm of its size or else its value.
    """

    formulas: dict[int, Node]
    suited: list[Suited]
    points: np.ndarray
    offset: float

    @cached_property
    def uses(self) -> dict[int, list[int]]:
        return {column: node.leaves(CONSTANT) for column, node in self.formulas.items()}

    @cached_property
    def _table(self) -> np.ndarray:
        rows = [
            (own.starts[0], own.centre, own.width, own.is_log, own.lower, own.upper)
            for own in self.suited
        ]
        return np.reshape(rows, (-1, 6)).T

    @property
    def first_values(self) -> np.ndarray:
        return self._table[0].copy()

    @property
    def widths(self) -> np.ndarray:
        return self._table[2]

    @property
    def is_log(self) -> np.ndarray:
        return self._table[3] > 0

    @cached_property
    def units(self) -> np.ndarray:
        """The move of each coordinate that is like a factor of e."""
        return np.where(self.is_log, 1.0, [own.plain_width for own in self.suited])

    def starts(self, column: int) -> list[np.ndarray]:
        """Of each of its constants. The more it has, the fewer of each."""
        return [
            self.suited[k].starts[: STARTS_EACH.get(len(self.uses[column]), 2)]
            for k in self.uses[column]
        ]

    def most_columns(self, column: int) -> int:
        """About how many a term of this column makes in the linear problem."""
        return min(prod(map(len, self.starts(column))), MAX_VARIANTS) * (1 + len(self.uses[column]))

    def active(self, columns: np.ndarray) -> np.ndarray:
        return np.array(
            sorted({k for j in columns.tolist() for k in self.uses.get(j, ())}), dtype=int
        )

    def deviations(self, which: Any, values: np.ndarray) -> np.ndarray:
        """The coordinates of some constants, from their prior's centre."""
        return (
            np.where(self.is_log[which], np.log(np.abs(values) + 1e-300), values)
            - self._table[1, which]
        )

    def room(self, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        """How far down and up the bounds let each coordinate move."""
        bounds = self._table[4:, which]
        return np.where(
            self.is_log[which],
            np.sort(np.log(np.maximum(bounds / values, 0)), axis=0),
            bounds - values,
        )

    def moved(self, which: Any, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.clip(moved_by(values, change, self.is_log[which]), *self._table[4:, which])

    def rows(self, column: int, points: np.ndarray, values: Any) -> list[np.ndarray]:
        """The column, and its derivative by the coordinate of each of its constants."""
        value, by = differentiate(self.formulas[column], points, values, CONSTANT)
        rows = [
            value,
            *(by[k] * values[k] if self.suited[k].is_log else by[k] for k in self.uses[column]),
        ]
        return list(np.broadcast_arrays(points[0], *rows)[1:])

    def shape(self, column: int, values: Any) -> Shape:
        rows = np.array(self.rows(column, self.points, values))
        products = np.mean(rows * rows[0], axis=-1)
        rms, growths = np.sqrt(products[0]), products[1:] / products[0]
        size = np.maximum(rows[0].std(axis=-1), rms / self.offset)
        reshaping = np.sqrt(
            np.maximum(np.mean(rows[1:] ** 2, axis=-1) - growths**2 * products[0], 0)
        )
        widths = self.widths[self.uses[column]].reshape(-1, *(1,) * rms.ndim)
        return Shape(
            rms, size, growths, np.fmin(MAX_RESHAPING * size / reshaping, MAX_RESHAPING * widths)
        )


def with_waves_chosen(constants: Constants, slopes: np.ndarray, plain: np.ndarray) -> Constants:
    """A wave starts at the spectral peaks of what the `plain` columns leave of `slopes`."""
    suited, basis = list(constants.suited), np.empty(0)
    for k, own in enumerate(suited):
        if not own.is_wave or len(own.starts) <= N_WAVE_STARTS:
            continue
        basis = (
            basis
            if basis.size
            else orth((plain / (np.linalg.norm(plain, axis=1, keepdims=True) + 1e-300)).T)
        )
        column = next(j for j, used in constants.uses.items() if k in used)
        left, gains = slopes - slopes @ basis @ basis.T, np.zeros(len(own.starts))
        left /= np.linalg.norm(left, axis=1, keepdims=True) + 1e-300
        phases = [i for i in constants.uses[column] if not suited[i].is_log][:1]
        for turn in range(len(suited[phases[0]].starts) if phases else 1):
            values = dict(enumerate(constants.first_values)) | {
                i: suited[i].starts[turn] for i in phases
            }
            waves = evaluate(
                constants.formulas[column], constants.points, values | {k: own.starts[:, None]}
            )
            lengths = np.square(waves).sum(axis=1) * (1 + 1e-9) - np.square(waves @ basis).sum(
                axis=1
            )
            gains = np.fmax(gains, np.square(waves @ left.T).max(axis=1) / lengths)
        order = np.argsort(own.starts)
        peaks = order[gains[order] == maximum_filter1d(gains[order], 3)]
        suited[k] = own._replace(
            starts=own.starts[peaks[np.argsort(-gains[peaks])[:N_WAVE_STARTS]]]
        )
    return replace(constants, suited=suited)
