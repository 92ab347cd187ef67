"""A PySINDy optimizer that finds the exact terms of a differential equation in noisy data."""

from ._common import CSMIOWarning
from ._differentiation import PenalizedDerivative
from ._estimators import CSMIOOptimizer, FieldSINDy, TrajectorySINDy
from ._forecast import Forecast
from ._inputs import Constraints
from ._libraries import FormulaLibrary, ReactionLibrary, energy_preserving
from ._posing import Outputs
from ._report import Summary, plot_fit, plot_inclusion, plot_scores, summary, to_sympy
from ._result import EquationResult, Rival, SizeResult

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
    "energy_preserving",
    "plot_fit",
    "plot_inclusion",
    "plot_scores",
    "summary",
    "to_sympy",
]
