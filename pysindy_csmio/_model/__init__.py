"""The PySINDy model that is handed records, and so has no structure to read."""

from .columns import summands
from .export import symbolic_columns, to_sympy
from .fitted_view import OwnLibrarySINDy
from .forecast import Forecast
from .formula_library import FormulaLibrary, ReactionLibrary
from .outputs import Outputs
from .records import check_order
from .trajectory_sindy import TrajectorySINDy

__all__ = [
    "Forecast",
    "FormulaLibrary",
    "Outputs",
    "OwnLibrarySINDy",
    "ReactionLibrary",
    "TrajectorySINDy",
    "check_order",
    "summands",
    "symbolic_columns",
    "to_sympy",
]
