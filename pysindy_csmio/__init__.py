"""A PySINDy optimizer that finds the exact terms of a differential equation in noisy data."""

from importlib.metadata import version

from ._confidence import Rival
from ._constraints import Constraints
from ._differentiation import PenalizedDerivative
from ._optimizer import CSMIOOptimizer
from ._results import CSMIOWarning, EquationResult, SizeResult

__version__ = version("pysindy-csmio")
