"""A library as a function of points, which have a row for each state and then each input."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._common import inner_kernel, kernel
from ..._structure import Formulas

# The step of a forward difference, as a share of a state's spread.
NUDGE = 1e-7


class Law(NamedTuple):
    """Term `i` adds `coef[i]` times column `columns[i]` to equation `equations[i]`."""

    equations: np.ndarray
    columns: np.ndarray
    coef: np.ndarray


class Slopes(NamedTuple):
    """A law at some points, which run along the last axis: its value, Jacobian and columns."""

    value: np.ndarray
    jacobian: np.ndarray
    columns: np.ndarray


class Library(Protocol):
    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A row for each of `columns`."""

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        """Add the law's value and Jacobian to `out`, and write its columns there."""

    def compiled(self, columns: np.ndarray) -> tuple[Formulas, np.ndarray] | None:
        """Formulas that hold all of `columns`, and their places there, if there are such."""


@inner_kernel
def _multiply(
    atoms: np.ndarray, factors: np.ndarray, skip: int, scale: float, out: np.ndarray
) -> None:
    for i in range(len(out)):
        out[i] = scale
    for place in range(len(factors)):
        if factors[place] >= 0 and place != skip:
            atom = atoms[factors[place]]
            for i in range(len(out)):
                out[i] *= atom[i]


@kernel
def _products(
    atoms: np.ndarray, factors: np.ndarray, scales: np.ndarray, law: Law, out: Slopes, slopes: bool
) -> None:
    """The Jacobian is taken by the atoms, as far as `out` has room for them."""
    n = atoms.shape[1]
    rest = np.empty(n)
    for term in range(len(law.columns)):
        j, column = law.columns[term], out.columns[term]
        _multiply(atoms, factors[j], len(factors[j]), scales[j], column)
        if not slopes:
            continue
        equation, coef = law.equations[term], law.coef[term]
        value = out.value[equation]
        for i in range(n):
            value[i] += coef * column[i]
        for place in range(factors.shape[1]):
            if 0 <= factors[j, place] < out.jacobian.shape[1]:
                _multiply(atoms, factors[j], place, coef * scales[j], rest)
                entry = out.jacobian[equation, factors[j, place]]
                for i in range(n):
                    entry[i] += rest[i]


@dataclass(frozen=True)
class KnownLibrary:
    """Columns whose formulas are known, and so can be compiled and differentiated."""

    formulas: Formulas

    def compiled(self, columns: np.ndarray) -> tuple[Formulas, np.ndarray]:
        return self.formulas, columns

    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        formulas = self.formulas
        out = Slopes(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((len(columns), len(points.T))))
        law = Law(columns, columns, np.empty(0))
        _products(formulas.atoms(points), formulas.factors, formulas.scales, law, out, False)
        return out.columns

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        formulas, n_states = self.formulas, len(out.value)
        atoms = formulas.atoms(points)
        if not formulas.waves:
            return _products(atoms, formulas.factors, formulas.scales, law, out, True)
        by_atom = np.zeros((n_states, *atoms.shape))
        _products(
            atoms, formulas.factors, formulas.scales, law, out._replace(jacobian=by_atom), True
        )
        out.jacobian[:] += by_atom[:, :n_states]
        for place, (variable, frequency) in enumerate(formulas.waves):
            sine = len(points) + 2 * place
            if variable < n_states:
                turn = by_atom[:, sine] * atoms[sine + 1] - by_atom[:, sine + 1] * atoms[sine]
                out.jacobian[:, variable] += frequency * turn


@dataclass(frozen=True)
class OpaqueLibrary:
    """Any `function` from rows of variables to rows of columns, differentiated numerically.

    The data on which it is finite lie between `least` and `most`.
    """

    function: Callable[[np.ndarray], np.ndarray]
    least: np.ndarray
    most: np.ndarray

    def compiled(self, columns: np.ndarray) -> None:
        return None

    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if not np.isfinite(points).all():
            return np.full((len(columns), points.shape[1]), np.nan)
        values = self.function(points.T)[:, columns]
        # A path may stray over the edge of a logarithm's or a root's domain.
        if (strays := ~np.isfinite(values).all(axis=1)).any():
            inside = np.clip(points.T[strays], self.least, self.most)
            values[strays] = self.function(inside)[:, columns]
        return np.ascontiguousarray(values.T, dtype=float)

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        n_states, n = out.value.shape
        spread = (self.most - self.least)[:n_states]
        nudges = NUDGE * np.where(spread > 0, spread, 1.0)
        moved = np.repeat(points[:, None], n_states + 1, axis=1)
        moved[np.arange(n_states), np.arange(n_states) + 1] += nudges[:, None]
        columns = self.values(moved.reshape(len(points), -1), law.columns)
        coef = (law.equations == np.arange(n_states)[:, None]) * law.coef
        value = (coef @ columns).reshape(n_states, n_states + 1, n)
        out.value[:] += value[:, 0]
        out.jacobian[:] += (value[:, 1:] - value[:, :1]) / nudges[:, None]
        out.columns[:] = columns[:, :n]


@dataclass(frozen=True)
class JoinedLibrary:
    """Libraries side by side, each called only when its columns are in use.

    Part `i` has the columns from `edges[i]` up to `edges[i + 1]`.
    """

    parts: tuple[Library, ...]
    edges: tuple[int, ...]

    def _in_use(self, columns: np.ndarray) -> Iterator[tuple[Library, np.ndarray, np.ndarray]]:
        for part, first, end in zip(self.parts, self.edges, self.edges[1:], strict=False):
            if len(places := np.flatnonzero((columns >= first) & (columns < end))):
                yield part, places, columns[places] - first

    def compiled(self, columns: np.ndarray) -> tuple[Formulas, np.ndarray] | None:
        parts = list(self._in_use(columns))
        return parts[0][0].compiled(parts[0][2]) if len(parts) == 1 else None

    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = np.empty((len(columns), points.shape[1]))
        for part, places, own in self._in_use(columns):
            values[places] = part.values(points, own)
        return values

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        for part, places, own in self._in_use(law.columns):
            columns = np.empty((len(own), points.shape[1]))
            own_law = Law(law.equations[places], own, law.coef[places])
            part.evaluate(points, own_law, out._replace(columns=columns))
            out.columns[places] = columns
