"""A formula as a tree, with its value and its derivatives at any points."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

NUMBER, VARIABLE, CONSTANT = "number", "variable", "constant"
TINY = 1e-300


class Node(NamedTuple):
    """An operation on `parts`, or a leaf: a number, or the key of a variable or a constant."""

    kind: str
    parts: tuple["Node", ...] = ()
    key: Any = None

    def leaves(self, kind: str) -> list[Any]:
        """The keys of one kind of leaf, each once and in order."""
        return list(dict.fromkeys(node.key for node in self.walk() if node.kind == kind))

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def with_leaves(self, change: Callable[["Node"], "Node"]) -> "Node":
        if not self.parts:
            return change(self)
        return self._replace(parts=tuple(part.with_leaves(change) for part in self.parts))

    def with_variables(self, places: Sequence[int]) -> "Node":
        """With the variable `k` at `places[k]`."""
        return self._with_keys(VARIABLE, places)

    def with_numbered_constants(self, names: Iterable[str]) -> "Node":
        """With each constant's place among `names` for its key."""
        return self._with_keys(CONSTANT, {name: place for place, name in enumerate(names)})

    def _with_keys(self, kind: str, keys: Any) -> "Node":
        return self.with_leaves(
            lambda leaf: leaf._replace(key=keys[leaf.key]) if leaf.kind == kind else leaf
        )


class Rule(NamedTuple):
    """Each of `slopes` is the derivative by one argument, from the result and the arguments."""

    function: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]


def _over(top: Any, bottom: Any) -> Any:
    """Zero at the edge of a root's domain, where a slope would be infinite."""
    return np.where(bottom > 0, top / np.maximum(bottom, TINY), 0.0)


OPERATORS = {
    "+": Rule(operator.add, (lambda r, a, b: 1.0, lambda r, a, b: 1.0)),
    "-": Rule(operator.sub, (lambda r, a, b: 1.0, lambda r, a, b: -1.0)),
    "*": Rule(operator.mul, (lambda r, a, b: b, lambda r, a, b: a)),
    "/": Rule(np.divide, (lambda r, a, b: np.divide(1.0, b), lambda r, a, b: -r / b)),
    "negative": Rule(operator.neg, (lambda r, a: -1.0,)),
    # Its exponent is known, so nothing moves it.
    "whole power": Rule(
        np.float_power, (lambda r, a, b: b * np.float_power(a, b - 1), lambda r, a, b: 0.0)
    ),
    "power": Rule(
        np.float_power,
        (lambda r, a, b: _over(b * r, a), lambda r, a, b: r * np.log(np.maximum(a, TINY))),
    ),
}
FUNCTIONS = {
    "sin": Rule(np.sin, (lambda r, a: np.cos(a),)),
    "cos": Rule(np.cos, (lambda r, a: -np.sin(a),)),
    "tan": Rule(np.tan, (lambda r, a: 1 + r * r,)),
    "asin": Rule(np.arcsin, (lambda r, a: _over(1.0, np.cos(r)),)),
    "acos": Rule(np.arccos, (lambda r, a: _over(-1.0, np.sin(r)),)),
    "atan": Rule(np.arctan, (lambda r, a: 1 / (1 + a * a),)),
    "sinh": Rule(np.sinh, (lambda r, a: np.cosh(a),)),
    "cosh": Rule(np.cosh, (lambda r, a: np.sinh(a),)),
    "tanh": Rule(np.tanh, (lambda r, a: 1 - r * r,)),
    "erf": Rule(erf, (lambda r, a: 2 / np.sqrt(np.pi) * np.exp(-a * a),)),
    "exp": Rule(np.exp, (lambda r, a: r,)),
    "log": Rule(np.log, (lambda r, a: np.divide(1.0, a),)),
    "log10": Rule(np.log10, (lambda r, a: np.divide(1 / np.log(10), a),)),
    "log2": Rule(np.log2, (lambda r, a: np.divide(1 / np.log(2), a),)),
    "sqrt": Rule(np.sqrt, (lambda r, a: _over(0.5, r),)),
    "abs": Rule(np.abs, (lambda r, a: np.sign(a),)),
    "sign": Rule(np.sign, (lambda r, a: 0.0,)),
    "min": Rule(np.minimum, (lambda r, a, b: 1.0 * (a <= b), lambda r, a, b: 1.0 * (a > b))),
    "max": Rule(np.maximum, (lambda r, a, b: 1.0 * (a >= b), lambda r, a, b: 1.0 * (a < b))),
}
RULES = OPERATORS | FUNCTIONS
# What the first argument becomes, so that a path which strays out of a domain can find back.
_INTO_DOMAIN: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("power", "sqrt"), lambda a: np.maximum(a, 0.0)),
    **dict.fromkeys(("log", "log10", "log2"), lambda a: np.abs(a) + TINY),
    **dict.fromkeys(("asin", "acos"), lambda a: np.clip(a, -1.0, 1.0)),
}


def differentiate(
    node: Node, points: Any, constants: Any, by: str = "", is_lenient: bool = True
) -> tuple[Any, dict[Any, Any]]:
    """The value, and its derivatives by each leaf of the kind `by`. All arrays broadcast."""
    if not node.parts:
        value = (
            node.key
            if node.kind == NUMBER
            else (points if node.kind == VARIABLE else constants)[node.key]
        )
        return value, {node.key: 1.0} if node.kind == by else {}
    parts = [differentiate(part, points, constants, by, is_lenient) for part in node.parts]
    rule, arguments = RULES[node.kind], [value for value, _ in parts]
    if is_lenient and node.kind in _INTO_DOMAIN:
        arguments[0] = _INTO_DOMAIN[node.kind](arguments[0])
    result, total = rule.function(*arguments), dict[Any, Any]()
    for slope, (_, inner) in zip(rule.slopes, parts, strict=False):
        outer = slope(result, *arguments) if inner else None
        for key, own in inner.items():
            total[key] = total[key] + outer * own if key in total else outer * own
    return result, total


def evaluate(node: Node, points: Any, constants: Any, is_lenient: bool = True) -> Any:
    return differentiate(node, points, constants, "", is_lenient)[0]


def monomial_factors(node: Node) -> list[int] | None:
    """The variables whose product the formula is, with repeats, or None if it is no such."""
    if node.kind == VARIABLE or node == Node(NUMBER, key=1.0):
        return [node.key] if node.kind == VARIABLE else []
    if node.kind not in ("*", "whole power") or (first := monomial_factors(node.parts[0])) is None:
        return None
    if node.kind == "whole power":
        exponent = node.parts[1].key if node.parts[1].kind == NUMBER else 0
        return first * int(exponent) if 0 < len(first) * exponent < 20 else None
    second = monomial_factors(node.parts[1])
    return None if second is None else first + second
