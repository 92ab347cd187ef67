"""A fitted PySINDy library as products of pointwise functions and derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps
from pysindy.utils import AxesArray, comprehend_axes

from .._model import summands

Orders = tuple[int, ...]


class Derivative(NamedTuple):
    """`orders` has one for each axis of space, and then one for time."""

    variable: int
    orders: Orders


# A number is a place among the pointwise functions.
Factor = int | Derivative
Column = tuple[Factor, ...]


def spatial_grids(library: Any) -> Iterator[np.ndarray]:
    if not isinstance(library, ps.feature_library.base.BaseFeatureLibrary):
        raise TypeError(f"feature_library must be a PySINDy library, got {type(library).__name__}.")
    if isinstance(library, ps.PDELibrary) and not getattr(library, "implicit_terms", False):
        if np.size(library.spatial_grid):
            yield np.asarray(library.spatial_grid, dtype=float)
    elif hasattr(library, "spatiotemporal_grid") or type(library).__name__ == "SINDyPILibrary":
        raise ValueError(
            "FieldSINDy makes its own weak form, of terms without derivatives in time. Give it a "
            "plain ps.PDELibrary."
        )
    for part in getattr(library, "libraries", ()):
        yield from spatial_grids(part)


def restore_grids(library: Any) -> None:
    """PySINDy's arrays lose the names of their axes in a pickle."""
    for name, own in list(getattr(library, "__dict__", {}).items()):
        if isinstance(own, AxesArray):
            plain = np.ndarray.view(own, np.ndarray)
            setattr(library, name, AxesArray(plain, comprehend_axes(plain)))
    for part in getattr(library, "libraries", ()):
        restore_grids(part)


@dataclass
class Columns:
    """`functions` are the pointwise libraries, each with the variables that it takes."""

    columns: list[Column] = field(default_factory=list)
    functions: list[tuple[Any, np.ndarray]] = field(default_factory=list)

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """From variables by points to functions by points."""
        rows: list[Any] = [np.empty((0, points.shape[1]))]
        for library, places in self.functions:
            own = points[places]
            if type(library) is ps.PolynomialLibrary:  # Its own transform is slow.
                rows += [[_monomial(own, powers) for powers in library.powers_]]
            else:
                rows += [np.asarray(library.transform(np.array(own.T)), dtype=float).T]
        return np.concatenate(rows)

    def highest_orders(self) -> np.ndarray:
        factors = (own for column in self.columns for own in column)
        return np.max([own.orders for own in factors if isinstance(own, Derivative)], axis=0)

    def read(self, library: Any, variables: np.ndarray) -> list[Column]:
        return [c for own in summands(library, variables) for c in self._of_summand(*own)]

    def _of_summand(self, library: Any, variables: np.ndarray) -> list[Column]:
        if not any(True for _ in spatial_grids(library)) and type(library) is not ps.PDELibrary:
            first = sum(own.n_output_features_ for own, _ in self.functions)
            self.functions.append((library, variables))
            return [(first + j,) for j in range(library.n_output_features_)]
        if isinstance(library, ps.TensoredLibrary):
            pairs = zip(library.libraries, library.inputs_per_library, strict=True)
            parts = [self.read(own, variables[list(dict.fromkeys(used))]) for own, used in pairs]
            return [sum(factors, ()) for factors in product(*parts)]
        slopes: list[Column] = [
            (Derivative(int(k), (*map(int, orders), 0)),)
            for orders, k in product(library.multiindices, variables)
        ]
        if not hasattr(library, "function_library"):  # As after PySINDy 2.1.
            return slopes
        plain = self.read(library.function_library, variables)
        mixed = [f + slope for slope, f in product(slopes, plain) if library.include_interaction]
        return [()] * bool(library.include_bias) + plain + slopes + mixed


def _monomial(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    value = np.ones(points.shape[1])
    for place in np.repeat(np.arange(len(powers)), powers):
        value *= points[place]
    return value


def read_columns(library: Any) -> Columns:
    found = Columns()
    found.columns = found.read(library, np.arange(library.n_features_in_))
    if len(found.columns) != library.n_output_features_:
        raise ValueError(f"FieldSINDy cannot read the columns of this {type(library).__name__}.")
    return found
