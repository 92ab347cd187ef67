"""The PySINDy model that is handed records, and so has no structure to read."""

from .export import to_sympy
from .forecast import Forecast
from .formula_library import FormulaLibrary, ReactionLibrary
from .outputs import Outputs
from .trajectory_sindy import TrajectorySINDy

__all__ = [
    "Forecast",
    "FormulaLibrary",
    "Outputs",
    "ReactionLibrary",
    "TrajectorySINDy",
    "to_sympy",
]
