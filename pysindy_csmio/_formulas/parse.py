"""From the text of a formula to its tree. Python's parser reads the grammar, and runs nothing."""

import ast
import difflib
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, reduce

import numpy as np

from .tree import FUNCTIONS, NUMBER, Node, evaluate

MAX_LENGTH = 500
MAX_DEPTH = 40
MAX_EXPONENT = 20
PLACEHOLDERS = ("{x}", "{y}")
SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
NUMBER_PATTERN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NAME_PATTERN = r"[^\W\d]\w*"
# Text that keeps its meaning in a formula, even if it was declared as a name.
_ARITHMETIC = re.compile(rf"{NUMBER_PATTERN}|[-+*/^(),\s]*")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "power"}


class _Refusal(Exception):
    """The message says what is wrong with a formula, as a predicate."""


@lru_cache(maxsize=64)
def _token_pattern(unusual: tuple[str, ...]) -> re.Pattern[str]:
    # No name is followed by an operand, so `NAD+H` is a sum even where `NAD+` is declared.
    whole = "".join(
        rf"{re.escape(name)}(?!\s*[\w.({{])|"
        for name in sorted(unusual, key=len, reverse=True)
        if not _ARITHMETIC.fullmatch(name)
    )
    return re.compile(
        rf"(?P<name>{whole}{NAME_PATTERN}(?!\w|\s*\()|\{{\w*\}})|(?P<number>{NUMBER_PATTERN})"
        rf"|(?P<function>{NAME_PATTERN})|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"
    )


def _tokens(declared: Iterable[str]) -> re.Pattern[str]:
    """A declared name is one token, whatever its characters. The longest wins."""
    return _token_pattern(tuple(name for name in declared if not name.isidentifier()))


def names_in(text: str, declared: Iterable[str]) -> list[str]:
    return [token["name"] for token in _tokens(declared).finditer(text) if token["name"]]


def with_names(text: str, names: Mapping[str, str]) -> str:
    """The text with its variables and constants replaced, and nothing else."""
    return _tokens(names).sub(lambda token: names[token[0]] if token["name"] else token[0], text)


def unknown(name: str, what: str, known: Sequence[str]) -> str:
    near = difflib.get_close_matches(name, known, n=3)
    hint = f"Near matches: {near}" if near else f"Known: {list(known[:20])}"
    return f"has {name!r}, which is {what}. {hint}"


def _meanings(text: str, leaves: Mapping[str, Node]) -> tuple[str, dict[str, Node]]:
    """The text with a safe stand-in for each word, so that Python's own words are free."""
    pieces, meanings = [], dict[str, Node]()
    for token in _tokens(leaves).finditer(text):
        word, stand_in = token[0], f"_{len(meanings)}"
        if token["other"]:
            raise _Refusal(f"has the character {word!r}, which is no part of arithmetic")
        if token["name"] and word not in leaves:
            raise _Refusal(
                unknown(word, "neither a variable nor a declared constant", list(leaves))
            )
        if token["function"] and SYNONYMS.get(word, word) not in FUNCTIONS:
            raise _Refusal(unknown(word, "no function (a product needs *)", list(FUNCTIONS)))
        if token["sign"]:
            pieces.append("**" if word == "^" else word)
            continue
        pieces.append(stand_in)
        if token["number"]:
            meanings[stand_in] = Node(NUMBER, key=float(word))
        else:
            meanings[stand_in] = leaves[word] if token["name"] else Node(SYNONYMS.get(word, word))
    return " ".join(pieces), meanings


def power(base: Node, exponent: Node) -> Node:
    if exponent.kind == NUMBER and not abs(exponent.key) <= MAX_EXPONENT:
        raise _Refusal(f"has the exponent {exponent.key:g}, and the limit is {MAX_EXPONENT}")
    is_whole = exponent.kind == NUMBER and exponent.key == round(exponent.key)
    return Node("whole power" if is_whole else "power", (base, exponent))


def _folded(node: Node) -> Node:
    if node.parts and all(part.kind == NUMBER for part in node.parts):
        node = Node(NUMBER, key=float(evaluate(node, (), (), is_lenient=False)))
    if node.kind == NUMBER and not np.isfinite(node.key):
        raise _Refusal("has a number that is not finite")
    return node


def _tree(own: ast.expr, meanings: dict[str, Node], depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise _Refusal(f"is nested more than {MAX_DEPTH} deep")

    def of(*parts: ast.expr) -> tuple[Node, ...]:
        return tuple(_tree(part, meanings, depth + 1) for part in parts)

    match own:
        case ast.Name(id=name):
            return _folded(meanings[name])
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return of(operand)[0]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _folded(Node("negative", of(operand)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            kind, parts = _OPERATORS[type(op)], of(left, right)
            return _folded(power(*parts) if kind == "power" else Node(kind, parts))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
            meanings[name].kind in FUNCTIONS
        ):
            kind, parts = meanings[name].kind, of(*arguments)
            if kind in ("min", "max") and 2 <= len(parts) <= MAX_DEPTH:
                return reduce(lambda a, b: _folded(Node(kind, (a, b))), parts)
            if len(parts) != len(FUNCTIONS[kind].slopes):
                raise _Refusal(f"gives {kind} {len(parts)} arguments")
            return _folded(Node(kind, parts))
    raise _Refusal("is not arithmetic; a product needs *")


def parse(text: str, leaves: Mapping[str, Node]) -> Node:
    """`leaves` has the meaning of each name. Anything else raises a ValueError."""
    try:
        if len(text) > MAX_LENGTH:
            raise _Refusal(f"has {len(text)} characters, and the limit is {MAX_LENGTH}")
        safe, meanings = _meanings(text, leaves)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", SyntaxWarning)
            return _tree(ast.parse(safe, mode="eval").body, meanings, 0)
    except (SyntaxError, RecursionError, MemoryError):
        reason = "cannot be read: check its brackets, and that each product has a *"
    except _Refusal as refusal:
        reason = str(refusal)
    shown = text if len(text) <= 80 else f"{text[:77]}..."
    raise ValueError(f"The formula {shown!r} {reason}.")
