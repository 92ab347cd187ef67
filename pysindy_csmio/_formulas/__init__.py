"""Formulas and reactions as text, as trees, and as numbers. The text is never run."""

from .columns import Column, Columns, Declared, read_constants, read_formula_columns, texts
from .reactions import MAX_REACTIONS, plausible_steps, read_reaction_columns
from .starts import Suited, suit
from .tree import (
    CONSTANT,
    NUMBER,
    OPERATORS,
    VARIABLE,
    Node,
    differentiate,
    evaluate,
    monomial_factors,
)

__all__ = [
    "CONSTANT",
    "MAX_REACTIONS",
    "NUMBER",
    "OPERATORS",
    "VARIABLE",
    "Column",
    "Columns",
    "Declared",
    "Node",
    "Suited",
    "differentiate",
    "evaluate",
    "monomial_factors",
    "plausible_steps",
    "read_constants",
    "read_formula_columns",
    "read_reaction_columns",
    "suit",
    "texts",
]
