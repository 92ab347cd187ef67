"""Formulas and reactions as text, as trees, and as numbers. The text is never run."""

from .columns import (
    Column,
    Columns,
    Declared,
    in_use,
    ordered_texts,
    read_constants,
    read_formula_columns,
    texts,
)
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
