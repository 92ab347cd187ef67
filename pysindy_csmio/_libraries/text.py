"""The formulas or reactions of one library, and what data have told of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from .._formulas import (
    CONSTANT,
    VARIABLE,
    Column,
    ColumnName,
    Columns,
    Declared,
    Node,
    domain_of,
    in_use,
    is_defined,
    is_past_pole,
    lenient_values,
    monomial_factors,
    read_formula_columns,
    read_reaction_columns,
    suit,
    texts,
    unsuited,
)
from .functions import Atom

MAX_FIT_ROWS = 2000
# This share of the rows may lie outside a formula's domain.
STRAY_ROWS = 0.02
# Moves a constant off a whole number, as any fit will.
NUDGE = 1 + 1e-9


@dataclass(frozen=True)
class Source:
    """What the user wrote. Later edits of their lists do not reach it."""

    lines: tuple[str, ...]
    variables: tuple[str, ...]
    declared: tuple[tuple[str, Declared], ...]
    are_reactions: bool


@lru_cache(maxsize=64)
def _parsed(source: Source, taken: tuple[str, ...], left_out: tuple[int, ...]) -> Columns:
    if source.are_reactions:
        return read_reaction_columns(source.lines, source.variables, source.declared)
    columns, made = read_formula_columns(source.lines, source.variables, source.declared, taken)
    return in_use([column for j, column in enumerate(columns) if j not in left_out], made)


def _thinned(points: np.ndarray) -> np.ndarray:
    points = points[:, :: points.shape[1] // MAX_FIT_ROWS + 1]
    return np.where(np.isfinite(points), points, np.nan)


@dataclass(frozen=True)
class Text:
    """Points have a row for each of its variables, in which NaN is unknown.

    `taken` are the names that other libraries of the model have for their constants, and
    `left_out` the guesses that the data rule out. `values` has each constant's start, unless a
    law has fitted it. Those are then `chosen`.
    """

    source: Source
    is_speculative: bool = False
    taken: tuple[str, ...] = ()
    left_out: tuple[int, ...] = ()
    values: dict[str, float] = field(default_factory=dict)
    domains: tuple[np.ndarray, ...] = ()
    chosen: tuple[str, ...] | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        return _parsed(self.source, self.taken, self.left_out).columns

    @property
    def constants(self) -> dict[str, Declared]:
        return _parsed(self.source, self.taken, self.left_out).constants

    @property
    def unknown_constants(self) -> list[str]:
        return [name for name, said in self.constants.items() if not said.is_known]

    def __len__(self) -> int:
        return len(self.columns)

    def node(self, place: int) -> Node:
        return self.columns[place].node

    def atoms(self, place: int) -> tuple[Atom, ...] | None:
        variables = monomial_factors(self.node(place))
        return None if variables is None else tuple(map(Atom, variables))

    def evaluate(self, points: np.ndarray, places: Sequence[int]) -> list[np.ndarray]:
        columns = self.columns
        return [
            lenient_values(columns[j].node, points, self.values, self.domains[j]) for j in places
        ]

    def names(self, variables: Sequence[str]) -> list[str]:
        names, declared, constants = (
            texts(variables, "names"),
            self.source.variables,
            self.constants,
        )
        # One name out of place may be a new name for another variable. Two are another order.
        pairs = zip(names, declared, strict=False)
        if sum(new != old and new in declared for new, old in pairs) > 1:
            raise ValueError(
                f"variables must be in the model's order, which is {list(names)}; got "
                f"{list(declared)}."
            )
        shown = {name: value for name, value in self.values.items() if self._is_shown(name)}
        plain = [column.written(names, shown) for column in self.columns]
        # In a fitted law, the equations show what tells two reactions of one rate law apart.
        counts = Counter(plain if self.chosen is None else ())
        found = list[str]()
        for name, column in zip(plain, self.columns, strict=True):
            if column.label and counts[name] > 1:
                name = f"{name} [{column.label}]"
            formulas = column.written(names, {}), column.written(names, self.values)
            unknown = [k for k in column.node.leaves(CONSTANT) if not constants[k].is_known]
            starts = {k: self.values.get(k, np.nan) for k in unknown}
            found.append(ColumnName(name, formulas, column.label, starts))
        return found

    def _is_shown(self, name: str) -> bool:
        """A constant is written as a number if the user or a fit gave its value."""
        if self.chosen is not None:
            return name in self.chosen
        return self.constants[name].start is not None or self.constants[name].is_known

    def check_variables(self, count: int) -> None:
        if count != len(self.source.variables):
            raise ValueError(
                f"variables must name all {count} states, velocities and inputs, in the model's "
                f"order; got {list(self.source.variables)}."
            )

    def _starts(self, points: np.ndarray) -> dict[str, float]:
        if not (constants := self.constants):
            return {}
        suited = suit([column.node for column in self.columns], constants, _thinned(points))
        return {
            name: float(suited[name].starts[0]) if said.start is None else said.start
            for name, said in constants.items()
        }

    def _moved(self, values: dict[str, float]) -> dict[str, float]:
        said = self.constants
        return {name: values[name] * (1 if said[name].is_known else NUDGE) for name in said}

    def without_unsuited(self, points: np.ndarray) -> "Text":
        """If it is a list of guesses, without those that these data rule out."""
        self.check_variables(len(points))
        if not self.is_speculative:
            return self
        left_out = unsuited(self.columns, points, self._moved(self._starts(points)))
        if len(left_out) == len(self):
            raise ValueError(
                f"None of the formulas {list(self.source.lines)} is finite on the data."
            )
        return replace(self, left_out=left_out)

    def _known(self, points: np.ndarray) -> Iterator[tuple[Column, np.ndarray]]:
        """Each column, with some of the points at which its variables are known."""
        points = _thinned(points)
        for column in self.columns:
            yield column, points[:, ~np.isnan(points[column.node.leaves(VARIABLE)]).any(axis=0)]

    def _with_values(self, values: dict[str, float], points: np.ndarray) -> "Text":
        domains = (domain_of(column.node, at, values) for column, at in self._known(points))
        return replace(self, values=values, domains=tuple(domains))

    def fitted_to(self, points: np.ndarray) -> "Text":
        """With a start for each constant that has none, and each column's domain."""
        return self._with_values(self._starts(points), points)

    def outside(self, points: np.ndarray) -> Iterator[str]:
        """The formulas that too many of the points lie outside of. Guesses were sifted before."""
        if self.is_speculative:
            return
        for j, (column, at) in enumerate(self._known(points)):
            strays = ~np.isfinite(self.evaluate(at, [j])[0])
            if strays.sum() > STRAY_ROWS * len(strays) + 1:
                yield column.written(self.source.variables, {})

    def check_finite(self, points: np.ndarray) -> None:
        for formula in self.outside(points):
            raise ValueError(
                f"The formula {formula!r} is not finite on the data. A root, a logarithm or an "
                "unknown power needs positive values."
            )

    def whole_by_chance(self, points: np.ndarray) -> list[str]:
        """The formulas that are finite on the data only because a power's start is whole."""
        if not self.constants or self.is_speculative:
            return []
        return list(self._with_values(self._moved(self.values), points).outside(points))

    def is_defined(self, points: np.ndarray) -> np.ndarray:
        """Where every column is finite and short of a pole, once its constants move."""
        values = self._moved(self._starts(points))
        masks = [
            is_defined(column.node, points, values) & ~is_past_pole(column.node, points, values)
            for column in self.columns
        ]
        return np.all(masks, axis=0)

    def in_law(self, fitted: dict[str, float]) -> "Text":
        """The constants that were not `fitted` belong to columns that were not chosen."""
        values = {name: fitted.get(name, start) for name, start in self.values.items()}
        return replace(self, values=values, chosen=tuple(k for k in values if k in fitted))
