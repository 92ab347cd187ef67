"""The result of a fit, and all that is said of it. Every stage hands over a `Fit`."""

from .attributes import Reporting
from .confidence import CLOSE_RIVAL, Rival
from .doubts import NOISY_INPUT, doubts, percent, warning_message
from .findings import (
    Alternative,
    Cause,
    Clipping,
    Culprit,
    Escape,
    FittedConstant,
    InputWay,
    Misses,
    Network,
    Output,
    Reaction,
    Spread,
)
from .fit import EquationFit, Fit, Leftover, SizeFit
from .names import variable_names_of
from .plots import plot_fit, plot_inclusion, plot_scores
from .results import EquationResult, SizeResult
from .storage import from_plain, to_plain
from .summary import Summary, summary
from .verdicts import with_verdicts

__all__ = [
    "CLOSE_RIVAL",
    "NOISY_INPUT",
    "Alternative",
    "Cause",
    "Clipping",
    "Culprit",
    "EquationFit",
    "EquationResult",
    "Escape",
    "Fit",
    "FittedConstant",
    "InputWay",
    "Leftover",
    "Misses",
    "Network",
    "Output",
    "Reaction",
    "Reporting",
    "Rival",
    "SizeFit",
    "SizeResult",
    "Spread",
    "Summary",
    "doubts",
    "from_plain",
    "percent",
    "plot_fit",
    "plot_inclusion",
    "plot_scores",
    "summary",
    "to_plain",
    "variable_names_of",
    "warning_message",
    "with_verdicts",
]
