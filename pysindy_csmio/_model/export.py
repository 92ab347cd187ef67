"""Any fitted PySINDy model as sympy expressions. They are built, and never parsed from text."""

import operator
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pysindy as ps
from sklearn.utils.validation import check_is_fitted

from .._formulas import CONSTANT, OPERATORS, VARIABLE, Node
from .._report import variable_names_of
from .columns import summands
from .formula_library import TextLibrary
from .trajectory_sindy import TrajectorySINDy


def _number(value: float) -> Any:
    import sympy

    return (
        sympy.Integer(int(value))
        if value == round(value) and abs(value) < 1e6
        else sympy.Float(float(value))
    )


def expression(node: Node, symbols: list[Any], constants: dict[str, Any]) -> Any:
    import sympy

    if not node.parts:
        return (
            symbols[node.key]
            if node.kind == VARIABLE
            else constants[node.key]
            if node.kind == CONSTANT
            else _number(node.key)
        )
    others = {
        **{kind: OPERATORS[kind].function for kind in ("+", "-", "*", "negative")},
        **dict.fromkeys(("power", "whole power"), operator.pow),
        **{"/": operator.truediv, "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max},
        **{f"log{base}": lambda a, base=base: sympy.log(a, base) for base in (2, 10)},
    }
    function: Any = others.get(node.kind) or getattr(sympy, node.kind)
    return function(*(expression(part, symbols, constants) for part in node.parts))


def _monomial(symbols: list[Any], powers: np.ndarray) -> Any:
    return prod(symbols[place] ** int(powers[place]) for place in np.flatnonzero(powers))


def _waves(library: ps.FourierLibrary, symbols: list[Any]) -> Iterator[Callable[[], Any]]:
    import sympy

    functions = [sympy.sin] * bool(library.include_sin) + [sympy.cos] * bool(library.include_cos)
    for frequency, symbol, function in product(range(library.n_frequencies), symbols, functions):
        yield partial(function, (frequency + 1) * symbol)


def _unknown(name: str, symbols: list[Any], primes: int) -> Any:
    import sympy

    used = [own for own in symbols if re.search(rf"(?<!\w){re.escape(own.name)}(?![^\W_])", name)]
    return sympy.Function(name + "'" * primes)(*(used or symbols))


def symbolic_columns(
    library: Any, symbols: list[Any], owners: dict[str, list[tuple[int, int]]]
) -> Iterator[Callable[[], Any]]:
    """Each is made on call, since few of thousands are wanted.

    `owners` gathers the columns that have each name, so that each can be a function of its own.
    """
    for part, places in summands(library, np.arange(len(symbols))):
        own = [symbols[place] for place in places]
        if isinstance(part, TextLibrary):
            values = {name: _number(value) for name, value in part.constants_.items()}
            yield from (
                partial(expression, column.node, own, values) for column in part._columns.columns
            )
        elif type(part) is ps.PolynomialLibrary:
            yield from (partial(_monomial, own, powers) for powers in part.powers_)
        elif type(part) is ps.FourierLibrary:
            yield from _waves(part, own)
        elif type(part) is ps.TensoredLibrary:
            pairs = zip(part.libraries, part.inputs_per_library, strict=True)
            factors = (
                symbolic_columns(each, [own[place] for place in dict.fromkeys(inputs)], owners)
                for each, inputs in pairs
            )
            yield from (
                partial(lambda makers: prod(make() for make in makers), makers)
                for makers in product(*factors)
            )
        else:
            for j, name in enumerate(map(str, part.get_feature_names([s.name for s in own]))):
                if (id(part), j) not in (alike := owners.setdefault(name, [])):
                    alike.append((id(part), j))
                yield partial(_unknown, name, own, alike.index((id(part), j)))


def to_sympy(model: Any) -> dict[Any, Any]:
    """For each state's `Symbol`, its derivative or, in a map, its next value.

    Polynomial, Fourier, formula and reaction columns are written out, with their fitted
    constants. Any other column becomes a function with the column's name, and with primes if
    earlier ones have that too. A `FieldSINDy` has a symbol for each derivative, such as `u_11`.
    """
    import sympy

    if not hasattr(model, "feature_library"):
        raise TypeError(f"model must be a PySINDy model, got {type(model).__name__}.")
    check_is_fitted(model)
    names, coef = [str(name) for name in variable_names_of(model)], np.asarray(model.coefficients())
    if len(set(names)) < len(names) or len(coef) > len(names):
        raise ValueError(f"Each of the {len(coef)} equations needs a name of its own, got {names}.")
    symbols = [sympy.Symbol(name) for name in names]
    library = model._library if isinstance(model, TrajectorySINDy) else model.feature_library
    of_fields = getattr(model, "_symbolic_columns", None)
    columns = list(of_fields(symbols) if of_fields else symbolic_columns(library, symbols, {}))
    intercepts = np.broadcast_to(getattr(model.optimizer, "intercept_", 0.0), len(coef))
    return {
        symbol: sympy.Add(
            _number(intercept), *(_number(row[j]) * columns[j]() for j in np.flatnonzero(row))
        )
        for symbol, row, intercept in zip(symbols, coef, intercepts, strict=False)
    }
