"""The result of a fit, and all that is said of it. Every stage hands over a `Fit`."""

from .attributes import Reporting
from .confidence import Rival
from .doubts import warning_messages
from .fit import EquationFit, Fit, SizeFit
from .plots import plot_inclusion, plot_scores
from .results import EquationResult, SizeResult
from .storage import from_plain, to_plain
from .summary import Summary, summary

__all__ = [
    "EquationFit",
    "EquationResult",
    "Fit",
    "Reporting",
    "Rival",
    "SizeFit",
    "SizeResult",
    "Summary",
    "from_plain",
    "plot_inclusion",
    "plot_scores",
    "summary",
    "to_plain",
    "warning_messages",
]
