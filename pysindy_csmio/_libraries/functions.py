"""The columns of a PySINDy library that has no other inside it.

Each class here, and `Text`, has a length and the same methods. Points have a row for each of the
library's variables, and a `place` counts its columns.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from pysindy.utils import AxesArray, comprehend_axes

from .._formulas import NUMBER, VARIABLE, Node


class Atom(NamedTuple):
    """A variable, or the `wave` ("sin" or "cos") of a whole multiple of it."""

    variable: int
    wave: str = ""
    frequency: int = 1

    def values(self, points: np.ndarray) -> np.ndarray:
        values = points[self.variable]
        return getattr(np, self.wave)(self.frequency * values) if self.wave else values

    @property
    def node(self) -> Node:
        node = Node(VARIABLE, key=self.variable)
        angle = Node("*", (Node(NUMBER, key=float(self.frequency)), node))
        return Node(self.wave, (angle,)) if self.wave else node


def product_node(factors: Sequence[Node]) -> Node:
    return reduce(lambda a, b: Node("*", (a, b)), factors) if factors else Node(NUMBER, key=1.0)


@dataclass(frozen=True)
class Borrowed:
    """A fitted copy of a `library`. Unless its columns are known `products`, it evaluates them."""

    library: Any
    products: tuple[tuple[Atom, ...], ...] | None = None

    def __len__(self) -> int:
        return self.library.n_output_features_

    def atoms(self, place: int) -> tuple[Atom, ...] | None:
        return None if self.products is None else self.products[place]

    def node(self, place: int) -> Node | None:
        atoms = self.atoms(place)
        return None if atoms is None else product_node([atom.node for atom in atoms])

    def names(self, variables: Sequence[str]) -> list[str]:
        return list(self.library.get_feature_names(list(variables)))

    def evaluate(self, points: np.ndarray, places: Sequence[int]) -> list[np.ndarray]:
        if self.products is None:
            values = np.asarray(self.library.transform(np.array(points.T)), dtype=float)
            return [values[:, j] for j in places]
        ones = np.ones(points.shape[1])
        return [prod((a.values(points) for a in self.products[j]), start=ones) for j in places]

    def fitted_to(self, points: np.ndarray) -> "Borrowed":
        if self.products is not None:
            return self
        return Borrowed(deepcopy(self.library).fit(np.array(points.T)))

    def is_defined(self, points: np.ndarray) -> np.ndarray:
        if self.products is not None:
            return np.isfinite(points).all(axis=0)
        return np.isfinite(np.array(self.evaluate(points, range(len(self))))).all(axis=0)


@dataclass(frozen=True)
class Differences:
    """Derivatives in space: each is a variable, and its order along each of the `axes`.

    Their points are a whole field, flattened, which PySINDy's `method` differentiates.
    """

    derivatives: tuple[tuple[int, tuple[int, ...]], ...]
    axes: tuple[np.ndarray, ...]
    method: Any
    settings: Any

    def __len__(self) -> int:
        return len(self.derivatives)

    def atoms(self, place: int) -> None:
        return None

    def node(self, place: int) -> None:
        return None

    def names(self, variables: Sequence[str]) -> list[str]:
        return [
            f"{variables[k]}_" + "".join(str(axis) * n for axis, n in enumerate(orders, 1))
            for k, orders in self.derivatives
        ]

    def evaluate(self, points: np.ndarray, places: Sequence[int]) -> list[np.ndarray]:
        found = []
        for k, orders in (self.derivatives[j] for j in places):
            field = points[k].reshape(*map(len, self.axes), -1, 1)
            for axis in np.flatnonzero(orders).tolist():
                differentiate = self.method(d=orders[axis], axis=axis, **self.settings)
                field = differentiate(AxesArray(field, comprehend_axes(field)), self.axes[axis])
            found.append(np.asarray(field).ravel())
        return found

    def fitted_to(self, points: np.ndarray) -> "Differences":
        return self

    def is_defined(self, points: np.ndarray) -> np.ndarray:
        return np.isfinite(points).all(axis=0)
