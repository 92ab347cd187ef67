"""Formulas and reactions as text, as trees, and as numbers. The text is never run."""

from .caller import TextInUse, is_pde_in_use, text_in_use, unknown_constants
from .columns import Column, Columns, Declared, in_use, read_constants, read_formula_columns, texts
from .common import COMMON_CONSTANTS, COMMON_FORMULAS, MAX_COMMON_VARIABLES, STRAY_NOISE, unsuited
from .domain import domain_of, is_defined, is_past_pole, lenient_values
from .names import ColumnName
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
    "COMMON_CONSTANTS",
    "COMMON_FORMULAS",
    "MAX_COMMON_VARIABLES",
    "CONSTANT",
    "MAX_REACTIONS",
    "NUMBER",
    "OPERATORS",
    "STRAY_NOISE",
    "VARIABLE",
    "Column",
    "ColumnName",
    "Columns",
    "Declared",
    "Node",
    "Suited",
    "TextInUse",
    "differentiate",
    "domain_of",
    "evaluate",
    "in_use",
    "is_defined",
    "is_past_pole",
    "lenient_values",
    "monomial_factors",
    "plausible_steps",
    "read_constants",
    "read_formula_columns",
    "read_reaction_columns",
    "suit",
    "is_pde_in_use",
    "unknown_constants",
    "text_in_use",
    "texts",
    "unsuited",
]
