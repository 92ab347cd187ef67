"""A library of any kind as one frozen table of columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._formulas import Column, Declared, Node
from .functions import Atom, Borrowed, Differences, product_node
from .text import Text


class Part(NamedTuple):
    """The columns of an innermost library, and which of the model's variables it takes."""

    functions: Text | Borrowed | Differences
    variables: list[int]


class Factor(NamedTuple):
    """One column of one part."""

    part: int
    place: int


class Product(NamedTuple):
    """A column of the whole library. The names of its factors fill the `pattern` of its own."""

    factors: tuple[Factor, ...]
    pattern: str = "{}"


@dataclass(frozen=True)
class ColumnTable:
    """Points have a row for each of the model's variables: its states, and then its inputs."""

    parts: tuple[Part, ...]
    columns: tuple[Product, ...]

    def __len__(self) -> int:
        return len(self.columns)

    def texts(self) -> Iterator[tuple[Text, list[int]]]:
        return ((text, variables) for text, variables in self.parts if isinstance(text, Text))

    @cached_property
    def constants(self) -> dict[str, Declared]:
        """Libraries that name the same constant share it."""
        found: dict[str, Declared] = {}
        for text, _ in self.texts():
            for name, said in text.constants.items():
                if found.setdefault(name, said) == Declared():
                    found[name] = said
                elif said not in (Declared(), found[name]):
                    raise ValueError(
                        f"The constant {name!r} is declared in two ways by two libraries."
                    )
        return found

    def written(self) -> Iterator[tuple[int, Column, Text, list[int]]]:
        """The columns that are one formula or reaction, with place, text and variables."""
        for j, (factors, _) in enumerate(self.columns):
            if len(factors) == 1:
                text, variables = self.parts[factors[0].part]
                if isinstance(text, Text):
                    yield j, text.columns[factors[0].place], text, variables

    def names(self, variables: Sequence[str]) -> list[str]:
        of_parts = [functions.names([variables[k] for k in at]) for functions, at in self.parts]
        found = []
        for factors, pattern in self.columns:
            names = [of_parts[part][place] for part, place in factors]
            found.append(names[0] if len(names) == 1 else pattern.format(*names))
        return found

    def atoms(self, column: int) -> list[Atom] | None:
        """Its factors, if it is a product of variables, sines and cosines."""
        found = []
        for part, place in self.columns[column].factors:
            functions, variables = self.parts[part]
            if (atoms := functions.atoms(place)) is None:
                return None
            found += [Atom(variables[k], wave, frequency) for k, wave, frequency in atoms]
        return found

    def node(self, column: int) -> Node | None:
        """Its formula in the model's variables, if that is known."""
        found = []
        for part, place in self.columns[column].factors:
            functions, variables = self.parts[part]
            if (node := functions.node(place)) is None:
                return None
            found.append(node.with_variables(variables))
        return product_node(found)

    def factor_values(
        self, points: np.ndarray, factors: Iterable[Factor]
    ) -> dict[Factor, np.ndarray]:
        """Each part is called once."""
        wanted = defaultdict(list)
        for factor in dict.fromkeys(factors):
            wanted[factor.part].append(factor)
        found: dict[Factor, np.ndarray] = {}
        for part, of_part in wanted.items():
            functions, variables = self.parts[part]
            rows = functions.evaluate(points[variables], [place for _, place in of_part])
            found.update(zip(of_part, rows, strict=True))
        return found

    @np.errstate(all="ignore")
    def values(self, points: np.ndarray, columns: Iterable[int] | None = None) -> np.ndarray:
        """A row for each of `columns`, or for all. The others need not be finite."""
        products = self.columns if columns is None else [self.columns[j] for j in columns]
        of_factors = self.factor_values(points, (f for factors, _ in products for f in factors))
        found = np.ones((len(products), points.shape[1]))
        for row, (factors, _) in zip(found, products, strict=True):
            for factor in factors:
                row *= of_factors[factor]
        return found

    def is_defined(self, points: np.ndarray) -> np.ndarray:
        masks = (functions.is_defined(points[variables]) for functions, variables in self.parts)
        return reduce(np.logical_and, masks)

    def fitted_to(self, points: np.ndarray) -> "ColumnTable":
        """With the starts of its constants, and its domains. Formulas have no values before."""
        parts = (Part(functions.fitted_to(points[at]), at) for functions, at in self.parts)
        return replace(self, parts=tuple(parts))

    def in_law(self, fitted: dict[str, float]) -> "ColumnTable":
        """With the values of the constants that a law has fitted."""
        parts = (
            Part(functions.in_law(fitted) if isinstance(functions, Text) else functions, variables)
            for functions, variables in self.parts
        )
        return replace(self, parts=tuple(parts))
