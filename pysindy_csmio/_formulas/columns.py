"""The columns that a list of formulas stands for, and the constants that they declare."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice, permutations
from math import perm
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .parse import PLACEHOLDERS, names_in, parse, with_names
from .tree import CONSTANT, VARIABLE, Node, evaluate

MAX_COLUMNS = 10_000


class Declared(NamedTuple):
    """What the user said of a constant. Equal bounds make it known."""

    start: float | None = None
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def is_known(self) -> bool:
        return self.lower == self.upper


class Column(NamedTuple):
    """`leaves` says what each name in `text` is. `label` and `direction` are a reaction's."""

    text: str
    leaves: dict[str, Node]
    node: Node
    label: str = ""
    direction: tuple[float, ...] = ()

    def written(self, variables: Sequence[str], values: Mapping[str, float]) -> str:
        """With the names of `variables`, and those constants that have `values` as numbers."""

        def rename(leaf: Node) -> str:
            if leaf.kind == VARIABLE:
                return str(variables[leaf.key])
            if leaf.key not in values:
                return leaf.key
            return (
                f"{values[leaf.key]:.4g}" if values[leaf.key] >= 0 else f"({values[leaf.key]:.4g})"
            )

        text = with_names(self.text, {name: rename(leaf) for name, leaf in self.leaves.items()})
        return f"({text})" if self.node.kind in ("+", "-", "negative") else text


class Columns(NamedTuple):
    columns: tuple[Column, ...]
    constants: dict[str, Declared]


def texts(values: Any, name: str) -> tuple[str, ...]:
    items = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not all(isinstance(own, str) for own in items):
        raise TypeError(f"{name} must be a list of strings, got {values!r}.")
    return tuple(map(str, items))


def ordered_texts(values: Any, name: str) -> tuple[str, ...]:
    if isinstance(values, set | frozenset) and len(values) > 1:
        raise TypeError(f"{name} must be a list in the model's order, got a set.")
    return texts(values, name)


def _declared(name: str, given: Any) -> Declared:
    if given is None:
        return Declared()
    if isinstance(given, Real) and np.isfinite(float(given)):
        return Declared(float(given))
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:  # noqa: SIM102
        if all(bound is None or isinstance(bound, Real) for bound in given):
            lower, upper = (
                open_ if own is None else float(own)
                for own, open_ in zip(given, (-np.inf, np.inf), strict=True)
            )
            if lower <= upper and lower < np.inf and upper > -np.inf:
                return Declared(None, lower, upper)
    raise ValueError(
        f"The constant {name!r} takes a finite start, or (lower, upper) in order; got {given!r}."
    )


def read_constants(constants: Any) -> tuple[tuple[str, Declared], ...]:
    if hasattr(constants, "to_dict") and not all(isinstance(item, str) for item in constants):
        constants = constants.to_dict()  # A series of starts.
    names = texts(() if constants is None else constants, "constants")
    return tuple(
        (name, _declared(name, constants[name] if isinstance(constants, Mapping) else None))
        for name in names
    )


def named_leaves(variables: Sequence[str], constants: Sequence[str]) -> dict[str, Node]:
    names = [*variables, *constants]
    if not variables:
        raise ValueError("variables must name the states and inputs, and is empty.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"The name {twice[0]!r} is declared twice among the variables and constants."
        )
    leaves = {name: Node(VARIABLE, key=place) for place, name in enumerate(variables)}
    return leaves | {name: Node(CONSTANT, key=name) for name in constants}


def _expanded(
    text: str,
    variables: Sequence[str],
    constants: dict[str, Declared],
    leaves: dict[str, Node],
    taken: set[str],
) -> Iterator[Column]:
    """A column for each choice of the placeholders. Their own constants join `constants`."""
    stand_ins = leaves | {hole: Node(VARIABLE, key=hole) for hole in PLACEHOLDERS}
    pattern = parse(text, stand_ins)
    used = {name: stand_ins[name] for name in names_in(text, stand_ins)}
    holes = [hole for hole in PLACEHOLDERS if hole in used]
    if not 0 < (count := perm(len(variables), len(holes))) <= MAX_COLUMNS:
        raise ValueError(
            f"The formula {text!r} makes {count} columns, and must make 1 to {MAX_COLUMNS}."
        )
    for places in permutations(range(len(variables)), len(holes)):
        own = used | {
            hole: Node(VARIABLE, key=place) for hole, place in zip(holes, places, strict=True)
        }
        for name in (name for name in used if holes and used[name].kind == CONSTANT):
            key = "_".join([name, *(variables[place] for place in places)])
            while key in constants or key in leaves or key in taken:
                key += "'"
            own[name], constants[key] = Node(CONSTANT, key=key), constants[name]
        yield Column(text.strip(), own, pattern.with_leaves(partial(_filled, own)))


def _filled(leaves: dict[str, Node], leaf: Node) -> Node:
    return leaves.get(leaf.key, leaf)


@np.errstate(all="ignore")
def _with_known_powers(node: Node, known: dict[str, float]) -> Node:
    """An exponent that is known to be whole takes a base of either sign, as a written one does."""
    node = node._replace(parts=tuple(_with_known_powers(part, known) for part in node.parts))
    if node.kind != "power" or (exponent := node.parts[1]).leaves(VARIABLE):
        return node
    is_known = all(name in known for name in exponent.leaves(CONSTANT))
    is_whole = is_known and float(evaluate(exponent, (), known)).is_integer()
    return node._replace(kind="whole power") if is_whole else node


def in_use(columns: Sequence[Column], constants: dict[str, Declared]) -> Columns:
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise ValueError(f"A library must have 1 to {MAX_COLUMNS} columns, got {len(columns)}.")
    if known := {name: own.lower for name, own in constants.items() if own.is_known}:
        columns = [own._replace(node=_with_known_powers(own.node, known)) for own in columns]
    names = (name for column in columns for name in column.node.leaves(CONSTANT))
    return Columns(tuple(columns), {name: constants[name] for name in names})


def read_formula_columns(
    formulas: Sequence[str],
    variables: Sequence[str],
    declared: Sequence[tuple[str, Declared]],
    taken: Iterable[str] = (),
) -> Columns:
    """The constants that placeholders make keep clear of the names that are `taken`."""
    constants, leaves = dict(declared), named_leaves(variables, [name for name, _ in declared])
    made = (
        column
        for text in formulas
        for column in _expanded(text, variables, constants, leaves, set(taken))
    )
    return in_use(list(islice(made, MAX_COLUMNS + 1)), constants)
