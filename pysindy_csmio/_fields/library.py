"""A table of columns as products of pointwise functions and derivatives."""

from typing import NamedTuple

import numpy as np

from .._libraries import ColumnTable, Differences
from .._libraries import Factor as TableFactor

Orders = tuple[int, ...]


class Derivative(NamedTuple):
    """`orders` has one for each axis of space, and then one for time."""

    variable: int
    orders: Orders


# A number is a place among the pointwise functions.
Factor = int | Derivative
Column = tuple[Factor, ...]


class Columns:
    def __init__(self, table: ColumnTable) -> None:
        self.table, self._functions = table, list[TableFactor]()
        factors: dict[TableFactor, Factor] = {}
        for part, (functions, variables) in enumerate(table.parts):
            for place in range(len(functions)):
                if isinstance(functions, Differences):
                    k, orders = functions.derivatives[place]
                    factors[TableFactor(part, place)] = Derivative(variables[k], (*orders, 0))
                else:
                    factors[TableFactor(part, place)] = len(self._functions)
                    self._functions.append(TableFactor(part, place))
        self.columns: list[Column] = [tuple(factors[f] for f in c.factors) for c in table.columns]

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """From variables by points to functions by points."""
        values = self.table.factor_values(points, self._functions)
        return np.reshape(list(values.values()), (len(values), points.shape[1]))

    def highest_orders(self) -> np.ndarray:
        orders = [f.orders for column in self.columns for f in column if isinstance(f, Derivative)]
        if not orders:
            raise ValueError("FieldSINDy needs derivatives, and the library excludes them all.")
        return np.max(orders, axis=0)
