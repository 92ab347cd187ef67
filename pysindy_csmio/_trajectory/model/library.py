"""A library as a function of points, which have a row for each state and then each input."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common import inner_kernel, kernel
from ..._formulas import VARIABLE, Node, differentiate, evaluate
from ..._structure import Formulas

# The step of a forward difference, as a share of a state's spread.
NUDGE = 1e-7


class Law(NamedTuple):
    """Term `i` adds `coef[i]` times column `columns[i]` to equation `equations[i]`.

    Unless they are empty, `is_output` marks the terms that give a value and no slope, and `factors`
    has what multiplies each term at each point.
    """

    equations: np.ndarray
    columns: np.ndarray
    coef: np.ndarray
    is_output: np.ndarray = np.empty(0, dtype=bool)
    factors: np.ndarray = np.empty((0, 0))

    def only(self, terms: np.ndarray) -> "Law":
        factors = self.factors[terms] if len(self.factors) else self.factors
        return Law(self.equations[terms], self.columns[terms], self.coef[terms], factors=factors)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The `values` of its columns, times any factors."""
        return values * self.factors if len(self.factors) else values

    def matrix(self, n_states: int) -> np.ndarray:
        """What turns the values of its columns into slopes."""
        return (self.equations == np.arange(n_states)[:, None]) * self.coef


class Slopes(NamedTuple):
    """A law at some points, which run along the last axis: its value, Jacobian and columns."""

    value: np.ndarray
    jacobian: np.ndarray
    columns: np.ndarray


class Library(ABC):
    @abstractmethod
    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A row for each of `columns`."""

    @abstractmethod
    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        """Add the law's value and Jacobian to `out`, and write its columns there."""

    def at(self, constants: np.ndarray) -> "Library":
        """With other constants. Each may be an array, with an entry for each point."""
        return self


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
        for i in range(n if len(law.factors) else 0):
            value[i] += coef * column[i] * (law.factors[term, i] - 1)
        for i in range(n):
            value[i] += coef * column[i]
        for place in range(factors.shape[1]):
            if 0 <= factors[j, place] < out.jacobian.shape[1]:
                _multiply(atoms, factors[j], place, coef * scales[j], rest)
                entry = out.jacobian[equation, factors[j, place]]
                for i in range(n if len(law.factors) else 0):
                    rest[i] *= law.factors[term, i]
                for i in range(n):
                    entry[i] += rest[i]


@kernel
def _run(
    factors: np.ndarray,
    waves: np.ndarray,
    equations: np.ndarray,
    coef: np.ndarray,
    path: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
) -> None:
    """Runge-Kutta substeps from node to node. `factors` and `coef` have a row for each term."""
    d, m = len(path), inputs.shape[1]
    atoms, x = np.empty(d + m + 2 * len(waves)), np.empty(d)
    slope, move = np.zeros(d), np.zeros(d)
    for node in range(len(steps) - 1):
        if steps[node] == 0:
            continue
        h = 4 * steps[node] / len(inputs)
        for a in range(d):
            x[a] = path[a, node]
        for stage in range(len(inputs)):
            place = stage % 4
            reach = 0.0 if place == 0 else h if place == 3 else h / 2
            for a in range(d):
                atoms[a], slope[a] = x[a] + reach * slope[a], 0.0
            for k in range(m):
                atoms[d + k] = inputs[stage, k, node]
            for k in range(len(waves)):
                angle = waves[k, 1] * atoms[waves[k, 0]]
                atoms[d + m + 2 * k], atoms[d + m + 2 * k + 1] = np.sin(angle), np.cos(angle)
            for term in range(len(coef)):
                value = coef[term]
                for k in range(factors.shape[1]):
                    if factors[term, k] >= 0:
                        value *= atoms[factors[term, k]]
                slope[equations[term]] += value
            for a in range(d):
                move[a] += slope[a] * (h / 3 if 0 < place < 3 else h / 6)
                if place == 3:
                    x[a], move[a], slope[a] = x[a] + move[a], 0.0, 0.0
        for a in range(d):
            path[a, node + 1] = x[a]


@dataclass(frozen=True)
class KnownLibrary(Library):
    """Columns whose formulas are known, and so can be compiled and differentiated."""

    formulas: Formulas

    def run(self, law: Law, path: np.ndarray, steps: np.ndarray, inputs: np.ndarray) -> None:
        """Overwrite `path` with the law's run, from the first node of each piece."""
        factors, scales = self.formulas.factors[law.columns], self.formulas.scales[law.columns]
        waves = np.array(self.formulas.waves, dtype=int).reshape(-1, 2)
        steps, inputs = np.ascontiguousarray(steps), np.ascontiguousarray(inputs)
        _run(factors, waves, law.equations.copy(), law.coef * scales, path, steps, inputs)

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
class OpaqueLibrary(Library):
    """Any `function` from rows of variables to rows of columns, differentiated numerically.

    The data on which it is finite lie between `least` and `most`.
    """

    function: Callable[[np.ndarray], np.ndarray]
    least: np.ndarray
    most: np.ndarray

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
        scaled = law._replace(factors=np.tile(law.factors, n_states + 1)).scaled(columns)
        value = (law.matrix(n_states) @ scaled).reshape(n_states, n_states + 1, n)
        out.value[:] += value[:, 0]
        out.jacobian[:] += (value[:, 1:] - value[:, :1]) / nudges[:, None]
        out.columns[:] = columns[:, :n]


@dataclass(frozen=True)
class TreeLibrary(Library):
    """Formulas that were given as text."""

    nodes: tuple[Node, ...]
    constants: np.ndarray

    def at(self, constants: np.ndarray) -> "TreeLibrary":
        return TreeLibrary(self.nodes, constants)

    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values, wanted = np.empty((len(columns), points.shape[1])), columns.tolist()
        found = {j: evaluate(self.nodes[j], points, self.constants) for j in set(wanted)}
        for row, j in zip(values, wanted, strict=True):
            row[:] = found[j]
        return values

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        wanted = law.columns.tolist()
        found = {
            j: differentiate(self.nodes[j], points, self.constants, VARIABLE) for j in set(wanted)
        }
        coefs = law.scaled(law.coef[:, None])
        for row, j, equation, coef in zip(out.columns, wanted, law.equations, coefs, strict=True):
            row[:], slopes = found[j]
            out.value[equation] += coef * row
            for variable, slope in slopes.items():
                if variable < len(out.value):
                    out.jacobian[equation, variable] += coef * slope


@dataclass(frozen=True)
class JoinedLibrary(Library):
    """Several libraries, each called only when its columns are in use.

    Column `j` is column `places[j]` of the part `owners[j]`.
    """

    parts: tuple[Library, ...]
    owners: np.ndarray
    places: np.ndarray

    def at(self, constants: np.ndarray) -> "JoinedLibrary":
        return JoinedLibrary(
            tuple(part.at(constants) for part in self.parts), self.owners, self.places
        )

    def _in_use(self, columns: np.ndarray) -> Iterator[tuple[Library, np.ndarray, np.ndarray]]:
        owners = self.owners[columns]
        for number, part in enumerate(self.parts):
            if len(at := (owners == number).nonzero()[0]):
                yield part, at, self.places[columns[at]]

    def values(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = np.empty((len(columns), points.shape[1]))
        for part, places, own in self._in_use(columns):
            values[places] = part.values(points, own)
        return values

    def evaluate(self, points: np.ndarray, law: Law, out: Slopes) -> None:
        for part, places, own in self._in_use(law.columns):
            columns = np.empty((len(own), points.shape[1]))
            own_law = law.only(places)._replace(columns=own)
            part.evaluate(points, own_law, out._replace(columns=columns))
            out.columns[places] = columns
