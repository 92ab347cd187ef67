"""The result of a fit, and all that is said of it. Every stage hands over a `Fit`."""

from .attributes import Reporting
from .confidence import Rival
from .doubts import warning_message
from .findings import Clipping, Escape, InputWay, Misses
from .fit import EquationFit, Fit, Leftover, SizeFit
from .plots import plot_fit, plot_inclusion, plot_scores
from .results import EquationResult, SizeResult
from .storage import from_plain, to_plain
from .summary import Summary, summary
from .verdicts import with_verdicts

__all__ = [
    "Clipping",
    "EquationFit",
    "EquationResult",
    "Escape",
    "Fit",
    "InputWay",
    "Leftover",
    "Misses",
    "Reporting",
    "Rival",
    "SizeFit",
    "SizeResult",
    "Summary",
    "from_plain",
    "plot_fit",
    "plot_inclusion",
    "plot_scores",
    "summary",
    "to_plain",
    "warning_message",
    "with_verdicts",
]
