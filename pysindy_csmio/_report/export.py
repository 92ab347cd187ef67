"""Any fitted PySINDy model as sympy expressions. They are built, and never parsed from text."""

import operator
import re
from collections.abc import Mapping, Sequence
from functools import cache
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._formulas import CONSTANT, OPERATORS, VARIABLE, Node
from .._libraries import ColumnTable, Differences, Factor, Text, read_fitted_library
from .._result import ModelResult, result_of
from .labels import holds_result, variable_names_of

if TYPE_CHECKING:
    from sympy import Expr, Symbol


def _number(value: float) -> Any:
    import sympy

    is_whole = value == round(value) and abs(value) < 1e6
    return sympy.Integer(int(value)) if is_whole else sympy.Float(float(value))


def _expression(node: Node, symbols: list[Any], constants: Mapping[str, float]) -> Any:
    import sympy

    if node.kind == VARIABLE:
        return symbols[node.key]
    if not node.parts:
        return _number(constants[node.key] if node.kind == CONSTANT else node.key)
    others = {
        **{kind: OPERATORS[kind].function for kind in ("+", "-", "*", "negative")},
        **dict.fromkeys(("power", "whole power"), operator.pow),
        **{"/": operator.truediv, "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max},
        **{f"log{base}": lambda a, base=base: sympy.log(a, base) for base in (2, 10)},
    }
    function: Any = others.get(node.kind) or getattr(sympy, node.kind)
    return function(*(_expression(part, symbols, constants) for part in node.parts))


def _right_sides(table: ColumnTable, coef: np.ndarray, names: Sequence[str]) -> list[Any]:
    import sympy

    @cache
    def names_of(part: int) -> list[str]:
        functions, variables = table.parts[part]
        return list(map(str, functions.names([names[k] for k in variables])))

    def unknown(factor: Factor, symbols: list[Any]) -> Any:
        """With a prime for each earlier function that has its name."""
        name = names_of(factor.part)[factor.place]
        primes = names_of(factor.part)[: factor.place].count(name)
        for part in range(factor.part):
            if table.parts[part].functions.node(0) is None:
                primes += names_of(part).count(name)
        used = [s for s in symbols if re.search(rf"(?<!\w){re.escape(s.name)}(?![^\W_])", name)]
        return sympy.Function(name + "'" * primes)(*(used or symbols))

    def written(factor: Factor) -> Any:
        functions, variables = table.parts[factor.part]
        symbols = [sympy.Symbol(names[k]) for k in variables]
        if isinstance(functions, Differences):  # One of order zero is its variable.
            return sympy.Symbol(names_of(factor.part)[factor.place].removesuffix("_"))
        if (node := functions.node(factor.place)) is None:
            return unknown(factor, symbols)
        return _expression(node, symbols, functions.values if isinstance(functions, Text) else {})

    def term(size: float, column: Any) -> Any:
        return _number(size) * prod(map(written, table.columns[column].factors))

    return [sympy.Add(*(term(row[j], j) for j in np.flatnonzero(row))) for row in coef]


def to_sympy(model: BaseEstimator) -> "dict[Symbol, Expr]":
    """Write a fitted model's equations as sympy expressions.

    Use them for LaTeX, for algebra, or in a solver of your own.

    Parameters
    ----------
    model : PySINDy model
        Any fitted model, whatever its optimizer.

    Returns
    -------
    dict of sympy.Symbol to sympy.Expr
        For each state, the right side of its equation. That is its derivative or, in a map, its
        next value.

    Raises
    ------
    TypeError
        If `model` is not a PySINDy model. An optimizer alone does not know its terms.
    ValueError
        If two variables have the same name, or an equation has no name.

    Notes
    -----
    Polynomial, Fourier, formula and reaction columns are written out, with their fitted constants.
    Any other column becomes an undefined function with the column's name. That name gets a prime
    for each earlier column that has it too. A derivative in space is a symbol, such as `u_11`.

    Names become symbols exactly as they are written. They are never parsed.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import TrajectorySINDy, to_sympy
    >>> t = np.linspace(0, 4, 40)
    >>> x = 8 * np.exp(-0.5 * t) + np.random.default_rng(0).normal(scale=0.02, size=40)
    >>> model = TrajectorySINDy().fit(x, t, feature_names=["c"])
    >>> {state: slope.evalf(2) for state, slope in to_sympy(model).items()}
    {c: -0.5*c}
    """
    import sympy

    if not hasattr(model, "feature_library"):
        raise TypeError(f"model must be a PySINDy model, got {type(model).__name__}.")
    check_is_fitted(model)
    if holds_result(model) and isinstance(result := result_of(model), ModelResult):
        table, coef, names = result.table, result.fit.coef, list(result.variables)
        intercepts = np.zeros(len(coef))
    else:
        names, coef = list(map(str, variable_names_of(model))), np.asarray(model.coefficients())
        table = read_fitted_library(model.feature_library, len(names))
        intercepts = np.broadcast_to(getattr(model.optimizer, "intercept_", 0.0), len(coef))
    if len(set(names)) < len(names) or len(coef) > len(names):
        raise ValueError(f"Each of the {len(coef)} equations needs a name of its own, got {names}.")
    sides = zip(names, _right_sides(table, coef, names), intercepts, strict=False)
    return {sympy.Symbol(name): _number(intercept) + side for name, side, intercept in sides}
