"""The structure of a fitted PySINDy library: its summands, and the formulas of their columns."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pysindy as ps

from .._formulas import CONSTANT, NUMBER, VARIABLE, Column, Declared, Node, monomial_factors
from .._structure import Formulas, read_formulas, read_products
from .._trajectory import (
    JoinedLibrary,
    KnownLibrary,
    Library,
    Mechanism,
    OpaqueLibrary,
    Step,
    TreeLibrary,
)
from .formula_library import ReactionLibrary, TextLibrary

N_PROBES = 48
# Only these are known to be products, sines and cosines everywhere, and not just where probed.
ANALYTIC = (ps.PolynomialLibrary, ps.FourierLibrary)
COMBINED = (ps.ConcatLibrary, ps.TensoredLibrary, ps.GeneralizedLibrary, ps.ParameterizedLibrary)


def _is_analytic(library: Any) -> bool:
    if type(library) in COMBINED:
        return all(map(_is_analytic, library.libraries))
    return type(library) in ANALYTIC


def text_libraries(library: Any) -> Iterator[TextLibrary]:
    if isinstance(library, TextLibrary):
        yield library
    for part in getattr(library, "libraries", ()):
        yield from text_libraries(part)


def summands(library: Any, variables: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """The fitted libraries whose columns lie side by side, and the variables that each takes."""
    if type(library) is ps.ConcatLibrary:
        for part in library.libraries:
            yield from summands(part, variables)
    elif type(library) in (ps.GeneralizedLibrary, ps.ParameterizedLibrary):
        for place, part in enumerate(library.libraries_full_):
            if place >= len(library.libraries):
                yield part, variables
            elif place not in library.exclude_libraries:
                own = list(dict.fromkeys(library.inputs_per_library[place]))
                yield from summands(part, variables[own])
    else:
        yield library, variables


def transformed(library: Any, variables: Any, points: np.ndarray) -> np.ndarray:
    return np.asarray(library.transform(np.array(points[:, variables])), dtype=float)


def recognised(library: Any, variables: np.ndarray, n_variables: int) -> Formulas | None:
    """The library's own formulas, which are faster. They are read at points of order one."""
    if not _is_analytic(library):
        return None
    points = np.random.default_rng(0).uniform(0.5, 2, (2 * N_PROBES, n_variables))
    values = transformed(library, variables, points)
    sample = values[:N_PROBES]
    formulas, others = read_formulas(sample, read_products(sample), points[:N_PROBES].T)
    is_right = not others and np.allclose(formulas.values(points.T).T, values, rtol=1e-10, atol=0)
    return formulas if is_right else None


def text_columns(library: Any) -> Iterator[tuple[int, Column, np.ndarray]]:
    """Those among the summands, each with its place in the library and its variables' places."""
    first = 0
    for part, variables in summands(library, np.arange(library.n_features_in_)):
        if isinstance(part, TextLibrary):
            yield from ((first + j, own, variables) for j, own in enumerate(part._columns.columns))
        elif any(
            own._columns.constants or isinstance(own, ReactionLibrary)
            for own in text_libraries(part)
        ):
            raise ValueError(
                "Reactions, and formulas with constants, can be added to other libraries but not "
                "multiplied by them. Write the product as a formula."
            )
        first += part.n_output_features_


def declared_constants(library: Any) -> dict[str, Declared]:
    """Libraries that name the same constant share it."""
    found: dict[str, Declared] = {}
    for name, own in (
        item for part in text_libraries(library) for item in part._columns.constants.items()
    ):
        if Declared() != own != found.get(name, own) != Declared():
            raise ValueError(f"The constant {name!r} is declared in two ways by two libraries.")
        found[name] = own if own != Declared() else found.get(name, own)
    return found


def constant_places(library: Any) -> dict[str, int]:
    return {name: place for place, name in enumerate(declared_constants(library))}


def renumbered(node: Node, variables: np.ndarray, constants: dict[str, int]) -> Node:
    """With the model's numbers for its variables and its constants."""

    def change(leaf: Node) -> Node:
        if leaf.kind == NUMBER:
            return leaf
        return leaf._replace(
            key=int(variables[leaf.key]) if leaf.kind == VARIABLE else constants[leaf.key]
        )

    return node.with_leaves(change)


def as_function(library: Any, least: np.ndarray, most: np.ndarray) -> Library:
    """A sum of libraries is taken apart, so that one custom column does not slow all the others."""
    every, names = np.arange(len(least)), constant_places(library)
    if known := recognised(library, every, len(every)):
        return KnownLibrary(known)
    # Products go into one part and other formulas into a second, since each part costs a call.
    factors = list[list[int]]()
    scales = list[float]()
    nodes = list[Node]()
    waves = tuple[Any, ...]()
    others, where = list[Library](), list[tuple[int, int]]()
    for part, variables in summands(library, every):
        known = recognised(part, variables, len(every))
        if known and not (waves and known.waves):
            where += [(0, len(factors) + j) for j in range(len(known.scales))]
            factors = factors + known.factors.tolist()
            scales = [*scales, *known.scales]
            waves = waves or known.waves
        elif isinstance(part, TextLibrary):
            for node in (renumbered(own.node, variables, names) for own in part._columns.columns):
                if (own := monomial_factors(node)) is None:
                    where.append((1, len(nodes)))
                    nodes.append(node)
                else:
                    where.append((0, len(factors)))
                    factors.append(own)
                    scales.append(1.0)
        else:
            where += [(2 + len(others), j) for j in range(part.n_output_features_)]
            others.append(
                KnownLibrary(known)
                if known
                else OpaqueLibrary(partial(transformed, part, variables), least, most)
            )
    width = max([1, *map(len, factors)])
    padded = np.array([own + [-1] * (width - len(own)) for own in factors], dtype=int).reshape(
        -1, width
    )
    products = KnownLibrary(Formulas(padded, np.array(scales), waves))
    if not nodes and not others:
        return products
    return JoinedLibrary(
        (products, TreeLibrary(tuple(nodes), np.ones(len(names))), *others), *np.array(where).T
    )


def read_mechanism(library: Any, names: list[str], n_states: int) -> Mechanism:
    """`names` are the model's variables."""
    constants = declared_constants(library)
    places, formulas = constant_places(library), dict[int, Node]()
    reactions = dict[int, Step]()
    for place, column, variables in text_columns(library):
        if column.node.leaves(CONSTANT):
            formulas[place] = renumbered(column.node, variables, places)
        if column.direction:
            direction = np.bincount(variables, column.direction, len(names))
            if len(inputs := np.flatnonzero(direction[n_states:])):
                raise ValueError(
                    f"The reaction {column.label!r} changes {names[n_states + inputs[0]]}, which "
                    "is an input. Write it on both sides, or in the rate law after a semicolon."
                )
            own = monomial_factors(column.node)
            reactions[place] = Step(
                column.label, direction[:n_states], 2 if own is None else len(own)
            )
    is_speculative = [
        isinstance(part, TextLibrary) and part.speculative
        for part, _ in summands(library, np.arange(len(names)))
        for _ in range(part.n_output_features_)
    ]
    return Mechanism(
        formulas, constants, reactions, speculative=np.flatnonzero(is_speculative).tolist()
    )


def set_constants(library: Any, values: dict[str, float]) -> None:
    """The others belong to columns that were not chosen."""
    for part in text_libraries(library):
        part._is_in_law, part._is_outlined = True, False
        part._unchosen = tuple(name for name in part.constants_ if name not in values)
        part.constants_ = {name: values.get(name, start) for name, start in part.constants_.items()}
