"""What a fit found out about its records and its own misses, beside the terms."""

from enum import IntEnum, StrEnum
from typing import NamedTuple


class Severity(IntEnum):
    """What a doubt does. The last three are verdicts, and an equation gets its worst."""

    ADVICE = 0  # Told only if one of its equations is ambiguous or approximate anyway.
    CAUTION = 1  # Told, but leaves the verdict alone.
    UNCHECKED = 2
    AMBIGUOUS = 3
    APPROXIMATE = 4


class Doubt(NamedTuple):
    """A reason not to trust some `equations`, or all. Without `words` it only sets their verdict.

    A doubt that has a `kind` is told under its one equation, and once for all that share the kind.
    Of those, the one with the greatest `size` is told.
    """

    severity: Severity
    words: str
    equations: tuple[int, ...] | None = None
    kind: str = ""
    size: float = 0.0

    def concerns(self, equation: int) -> bool:
        return self.equations is None or equation in self.equations


class Misses(NamedTuple):
    """What the trajectory fit leaves of one state. NaN where the state is not measured.

    `noise` is a deviation, and `noise_kind` a word for it. `slope` is the share of the slope
    that takes kicks, and `run` the rms miss of a free run as a share of the spread.

    `parts` are the fitted variance's `a + b |y| + c y^2`, and `rounding` the step of the values.
    `excess` is the ratio of the residuals to the given deviations: 1 if they agree, 0 if none were.
    """

    noise: float
    noise_kind: str
    slope: float
    run: float
    parts: tuple[float, ...] = ()
    rounding: float = 0.0
    excess: float = 0.0


class Clipping(NamedTuple):
    """`n_values` of a state rest against a limit."""

    state: int
    value: float
    n_values: int


class InputWay(NamedTuple):
    """How an input moves between samples. `noise` is the share of its spread smoothed away."""

    name: str
    way: str
    noise: float


class Escape(NamedTuple):
    """A free run leaves the data for good, `time` after a start. `is_later` is past the record.

    The law `is_quadratic` in two or more states, and no constraint links its terms yet. If it
    `is_sound`, nothing else speaks against it, and a true law can blow up too.
    """

    state: int
    record: int
    time: float
    is_later: bool
    is_quadratic: bool = False
    is_sound: bool = False


class FittedConstant(NamedTuple):
    """`doubt` says why the data do not settle it, if they do not. `columns` use it."""

    name: str
    value: float
    error: float
    doubt: str
    columns: tuple[int, ...]


class Reaction(NamedTuple):
    """One that was not chosen has a rate of zero."""

    column: int
    label: str
    rate: float
    error: float


class Network(NamedTuple):
    """A set of reactions, and how far its score is behind the chosen one's."""

    columns: tuple[int, ...]
    behind: float


class Alternative(NamedTuple):
    """Other values of the same terms that fit about as well. If it `is_open`, so do those between.

    `cells` has the equation, column and value of each coefficient that differs. `states` are the
    unmeasured ones whose size does.
    """

    is_open: bool
    behind: float
    cells: tuple[tuple[int, int, float], ...]
    constants: tuple[tuple[str, float], ...]
    states: tuple[int, ...]

    def concerns(self, equation: int) -> bool:
        return equation in self.states or any(cell[0] == equation for cell in self.cells)


class Culprit(StrEnum):
    """What may keep a law from fitting."""

    DELAY = "delay"
    RECORDS = "records"
    SCALE = "scale"
    STATE = "state"
    TERM = "term"


class Cause(NamedTuple):
    """What would explain most of the misfit, in which `equation`. A `delay` is of one `input`."""

    culprit: Culprit
    equation: int
    input: str = ""
    delay: float = 0.0


class Spread(NamedTuple):
    """How a coefficient differs between records, or else the `constant` of that name."""

    equation: int
    column: int
    constant: str
    size: float
    is_relative: bool


class Output(NamedTuple):
    """What a column of the measurements is, and what the fit leaves of it."""

    name: str
    formula: str
    r2: float
    misses: Misses
