"""What a fit gives. Every engine hands over a `Fit`, which ends in one frozen `Result`."""

from .confidence import Rival, inclusion_probabilities, with_close_rivals
from .doubts import CLOSE_RIVAL, NOISY_INPUT, describe_change, equation_doubts, percent
from .equation_result import EquationResult, SizeResult, equation_result
from .findings import (
    Alternative,
    Cause,
    Clipping,
    Culprit,
    Doubt,
    Escape,
    FittedConstant,
    InputWay,
    Misses,
    Network,
    Output,
    Reaction,
    Severity,
    Spread,
)
from .fit import EquationFit, Fit, Leftover, SizeFit
from .posterior import Posterior
from .result import (
    FieldResult,
    FittedField,
    FittedRecord,
    ModelResult,
    Result,
    TrajectoryResult,
    result_of,
)
from .storage import load_result, store_result
from .upgrade import model_result_of_formats_2_to_4
from .verdicts import verdicts_of
