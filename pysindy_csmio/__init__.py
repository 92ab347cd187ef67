"""A PySINDy optimizer that finds the exact terms of a differential equation in noisy data."""

from ._common import CSMIOWarning
from ._differentiation import PenalizedDerivative
from ._fields import FieldSINDy
from ._inputs import Constraints
from ._model import Forecast, FormulaLibrary, Outputs, ReactionLibrary, TrajectorySINDy, to_sympy
from ._optimizer import CSMIOOptimizer
from ._report import (
    EquationResult,
    Rival,
    SizeResult,
    Summary,
    plot_fit,
    plot_inclusion,
    plot_scores,
    summary,
)

__version__ = "0.4.0"
__all__ = [
    "CSMIOOptimizer",
    "CSMIOWarning",
    "Constraints",
    "EquationResult",
    "FieldSINDy",
    "Forecast",
    "FormulaLibrary",
    "Outputs",
    "PenalizedDerivative",
    "ReactionLibrary",
    "Rival",
    "SizeResult",
    "Summary",
    "TrajectorySINDy",
    "plot_fit",
    "plot_inclusion",
    "plot_scores",
    "summary",
    "to_sympy",
]
