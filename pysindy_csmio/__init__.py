"""A PySINDy optimizer that finds the exact terms of a differential equation in noisy data.

Start with the class that suits your data:

- `CSMIOOptimizer`, as the optimizer of a `ps.SINDy`, for even time steps without gaps.
- `TrajectorySINDy` for uneven times, missing values, few rows or states that were not measured.
- `FieldSINDy` for fields on a grid, which obey a partial differential equation.

Say what you already know with `Constraints`, `FormulaLibrary`, `ReactionLibrary` and `Outputs`.
After a fit, `summary` says how far each equation can be trusted. `plot_fit`, `plot_scores` and
`plot_inclusion` draw the result, and `to_sympy` exports it.

Import everything from `pysindy_csmio` itself. Those names keep working in later releases. Modules
whose names start with an underscore are private.
"""

from ._common import CSMIOWarning
from ._differentiation import PenalizedDerivative
from ._estimators import CSMIOOptimizer, FieldSINDy, TrajectorySINDy
from ._forecast import Forecast
from ._inputs import Constraints
from ._libraries import FormulaLibrary, ReactionLibrary, energy_preserving
from ._posing import Outputs
from ._report import Summary, plot_fit, plot_inclusion, plot_scores, summary, to_sympy
from ._result import EquationResult, Rival, SizeResult

__version__ = "0.5.0"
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
