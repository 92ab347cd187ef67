"""Reactions as text: reading them, and listing the plausible ones."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, combinations_with_replacement

import numpy as np

from .columns import Column, Columns, Declared, in_use, named_leaves
from .parse import MAX_EXPONENT, MAX_LENGTH, names_in, parse, unknown
from .tree import VARIABLE, Node

MAX_REACTIONS = 2000
_SPECIES = re.compile(r"\s*(?P<count>[0-9]+\.?[0-9]*|\.[0-9]+)?\s*\*?\s*(?P<name>\S(?:.*\S)?)\s*")


def _split(text: str, separator: str, variables: Sequence[str]) -> list[str]:
    """At each separator that is no part of a declared name, as the plus is of `NAD+`."""
    holders = sorted((name for name in variables if separator in name), key=len, reverse=True)
    names = "".join(rf"(?<![^\W\d]){re.escape(name)}(?=\s*(?:\+|->|;|$))|" for name in holders)
    cuts = [own for own in re.finditer(f"{names}({re.escape(separator)})", text) if own[1]]
    starts, ends = [0, *(own.end() for own in cuts)], [*(own.start() for own in cuts), len(text)]
    return [text[start:end] for start, end in zip(starts, ends, strict=True)]


def _counts(side: str, variables: Sequence[str], text: str) -> np.ndarray:
    counts = np.zeros(len(variables))
    if side.strip() in ("", "0", "∅"):
        return counts
    for piece in _split(side, "+", variables):
        found = _SPECIES.fullmatch(piece)
        count, name = (found["count"], found["name"]) if found else (None, "")
        if piece.strip() in variables:  # A name may start with a digit.
            count, name = None, piece.strip()
        if name not in variables:
            raise ValueError(f"The reaction {text!r} {unknown(name, 'no variable', variables)}.")
        counts[variables.index(name)] += float(count or 1)
    return counts


def _mass_action(counts: np.ndarray, text: str) -> tuple[str, dict[str, Node], Node]:
    """Its text is as PySINDy writes a product, with stand-ins for names that may be any text."""
    if counts.max() > MAX_EXPONENT:
        raise ValueError(f"The reaction {text!r} takes more than {MAX_EXPONENT} of one species.")
    leaves = {f"v{place}": Node(VARIABLE, key=place) for place in np.flatnonzero(counts).tolist()}
    orders = {name: float(counts[leaf.key]) for name, leaf in leaves.items()}
    words = [name + f"^{order:g}" * (order != 1) for name, order in orders.items()] or ["1"]
    factors = [parse(word, leaves) for word in words]
    return " ".join(words), leaves, reduce(lambda a, b: Node("*", (a, b)), factors)


def _reaction(text: str, variables: Sequence[str], leaves: dict[str, Node]) -> Column:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"The reaction {text[:40]!r}... is longer than {MAX_LENGTH} characters.")
    step, *laws = _split(text, ";", variables)
    if len(sides := _split(step, "->", variables)) != 2 or len(_split(step, "<", variables)) > 1:
        raise ValueError(
            f"The reaction {text!r} must have one arrow, ->. Give a reverse step on its own."
        )
    taken, made = (_counts(side, variables, text) for side in sides)
    if (taken == made).all():
        raise ValueError(f"The reaction {text!r} changes nothing.")
    label, direction = " ".join(text.split()), tuple((made - taken).tolist())
    if not laws:
        return Column(*_mass_action(taken, text), label, direction)
    node = parse(law := ";".join(laws).strip(), leaves)
    used = {name: leaves[name] for name in names_in(law, leaves)}
    return Column(law, used, node, label, direction)


def read_reaction_columns(
    reactions: Sequence[str], variables: Sequence[str], declared: Sequence[tuple[str, Declared]]
) -> Columns:
    if len(reactions) > MAX_REACTIONS:
        raise ValueError(f"There are {len(reactions)} reactions, and the limit is {MAX_REACTIONS}.")
    leaves = named_leaves(variables, [name for name, _ in declared])
    return in_use([_reaction(text, variables, leaves) for text in reactions], dict(declared))


def plausible_steps(species: Sequence[str], order: int, exchanges: bool) -> Iterator[str]:
    """Steps with up to `order` molecules on a side, in which none is a mere catalyst.

    `exchanges` turn two molecules into two of other species.
    """

    def side(molecules: Sequence[str]) -> str:
        return " + ".join(
            f"{count} {name}".removeprefix("1 ") for name, count in Counter(molecules).items()
        )

    for one in species:
        yield from (f"-> {one}", f"{one} ->")
        yield from (f"{one} -> {other}" for other in species if other != one)
    if order > 1:
        yield from (f"{one} -> 2 {one}" for one in species)
    for size in range(2, order + 1):
        for group in combinations_with_replacement(species, size):
            for one in species:
                if one not in group:
                    yield from (f"{side(group)} -> {one}", f"{one} -> {side(group)}")
                elif len(set(group)) > 1:
                    yield f"{side(group)} -> {size} {one}"
    for pair in combinations(species, 2) if exchanges else ():
        others = [one for one in species if one not in pair]
        yield from (f"{side(pair)} -> {side(made)}" for made in combinations(others, 2))
        for one in others:
            yield from (f"{side(pair)} -> 2 {one}", f"2 {one} -> {side(pair)}")
