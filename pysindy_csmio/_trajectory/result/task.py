"""What the trajectory fit is asked, and how large that may be."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._formulas import Declared, Node
from ..._inputs import Resolved, Settings
from ..._structure import MAX_STATES, Products
from ..data import Records
from ..model import FEW_STATES, UNSCREENED_TERMS, Library
from ..search import Start

MAX_TERMS = 1_000_000
# For few states: steps times states times the terms that are whitened at once.
MAX_SIZE = 1e8
# For many: steps times the square of the states. More would outlast the default time limit.
MAX_WIDE_SIZE = 3e7
# The columns of the linear problem that terms with constants or directions make.
MAX_JOINT_COLUMNS = 6000
# Where records differ, the whitened effects of all terms are held at once.
MAX_VARYING_SIZE = 1e7


class CannotFit(Exception):
    """The message says why, as a clause."""


class Failed(CannotFit):
    """The fit was tried, and came to nothing."""


class Step(NamedTuple):
    """A reaction: its text, its change of each state, and the degree of its rate law."""

    label: str
    direction: np.ndarray
    order: int


@dataclass(frozen=True)
class Mechanism:
    """By column, the `formulas` that have constants, and the `reactions`.

    The formulas' constants are places in `constants`. `gauges` has a start for each that only the
    outputs use, such as a gain. `speculative` are the columns of a list of guesses.
    """

    formulas: dict[int, Node] = field(default_factory=dict)
    constants: dict[str, Declared] = field(default_factory=dict)
    reactions: dict[int, Step] = field(default_factory=dict)
    gauges: dict[str, float] = field(default_factory=dict)
    speculative: list[int] = field(default_factory=list)


class Varying(NamedTuple):
    """The library columns whose coefficients may differ between records, and the constants."""

    columns: list[int]
    constants: list[str]


@dataclass(frozen=True)
class TrajectoryTask:
    """`start` is a first guess. If that `may_stand`, the fit is not begun late."""

    records: Records
    library: Library
    products: Products
    constraints: Resolved
    settings: Settings
    input_names: list[str]
    start: Start | None = None
    may_stand: bool = False
    mechanism: Mechanism = field(default_factory=Mechanism)
    varying: Varying | None = None


def check_size(n_states: int, n_terms: int, n_nodes: int = 0) -> None:
    if n_states > MAX_STATES:
        raise CannotFit(f"there are {n_states} states, and its limit is {MAX_STATES}")
    if n_terms > MAX_TERMS:
        raise CannotFit(
            f"there are {n_terms:,} candidate terms in all, and its limit is {MAX_TERMS:,}"
        )
    width = n_states if n_states > FEW_STATES else min(n_terms, UNSCREENED_TERMS)
    most = MAX_WIDE_SIZE if n_states > FEW_STATES else MAX_SIZE
    if n_nodes * n_states * width > most:
        factor = "that again" if n_states > FEW_STATES else f"{width} candidate terms"
        raise CannotFit(
            f"{n_nodes:,} steps times {n_states} states times {factor} are past its limit of "
            f"{most:.0e}"
        )
