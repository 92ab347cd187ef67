"""A PySINDy optimizer that finds the exact terms of a differential equation in noisy data."""

from ._confidence import Rival
from ._constraints import Constraints
from ._differentiation import PenalizedDerivative
from ._optimizer import CSMIOOptimizer
from ._plots import plot_inclusion, plot_scores
from ._results import CSMIOWarning, EquationResult, SizeResult
from ._summary import Summary, summary

__version__ = "0.1.0"
__all__ = [
    "CSMIOOptimizer",
    "CSMIOWarning",
    "Constraints",
    "EquationResult",
    "PenalizedDerivative",
    "Rival",
    "SizeResult",
    "Summary",
    "plot_inclusion",
    "plot_scores",
    "summary",
]
