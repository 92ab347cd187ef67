"""The model about a guess, as a linear problem with white errors: what both filters give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import Deviation, Entries, Guess, Model, Variances
from .flow import iterate
from .kalman import Smoothed
from .run import ends_of
from .unknowns import Unknowns

# How far a record's first state may be from the first path, in spreads.
START_WIDTH = 3.0
# No step moves a state by this many spreads.
WILD_STEP = 30.0

# The rows that entries count in, as a function of points.
Rows = Callable[[np.ndarray], np.ndarray]


class Whitened(NamedTuple):
    """`gram` has a row for each unknown and then the data's.

    `solve` takes their change followed by 1, and gives the innovations and the smoothed model.
    `taken` takes their covariance, and gives the information that they take from each value.
    `effects` takes both, and gives the records' new deviations and what those add to the score.
    """

    gram: np.ndarray
    solve: Callable[[np.ndarray], tuple[np.ndarray, Smoothed]]
    taken: Callable[[np.ndarray], np.ndarray | float] = lambda covariance: 0.0
    effects: Callable[..., tuple[dict[int, Deviation], float]] = lambda *_: ({}, 0.0)


class Ends(NamedTuple):
    """At some nodes: the filtered state's slope by each unknown, and its covariance given them."""

    slopes: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True)
class Linearised(ABC):
    """`points` has the variables at several stages of each step, the first at its start.

    `end` is where the steps end. `precisions` are one over the deviations of the innovations,
    with a row for each node.
    """

    model: Model
    guess: Guess
    points: np.ndarray
    end: np.ndarray
    precisions: np.ndarray
    variances: Variances

    @cached_property
    def defects(self) -> np.ndarray:
        """The distances from the next node to the end of each step."""
        defects = np.zeros_like(self.end)
        defects[:, :-1] = (self.end[:, :-1] - self.guess.path[:, 1:]) * ~self.model.grid.last[:-1]
        return defects

    @cached_property
    def misfit(self) -> np.ndarray:
        return self.model.grid.measured.x + self.guess.noise.shift - self.guess.path

    @property
    def log_variances(self) -> float:
        return float(-2 * np.log(self.precisions[self.model.grid.measured.seen.T]).sum())

    @property
    def own_gain(self) -> float:
        """The most by which a typical step multiplies a state's own error, if that is known."""
        return 1.0

    @abstractmethod
    def gram(self, entries: Entries, count: int, rows: Rows) -> np.ndarray:
        """That of the whitened effects of `count` owners and of the data, a block at a time."""

    @abstractmethod
    def whitened(self, unknowns: Unknowns) -> Whitened: ...

    @abstractmethod
    def worth(self, errors: np.ndarray) -> float:
        """What errors in the ends of the steps would add to the score."""

    @abstractmethod
    def ends(self, unknowns: Unknowns, nodes: np.ndarray) -> Ends:
        """`nodes` are last in their pieces."""


def kick_variances(model: Model, guess: Guess) -> np.ndarray:
    return guess.kicks[:, None] * model.grid.steps + model.slack


def start_variances(model: Model) -> np.ndarray:
    return (START_WIDTH * model.first.spreads) ** 2


def wild_steps(model: Model, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A step that blows up counts as a wide miss, which leaves the others to mend the law."""
    return ~(np.abs(end - start) < WILD_STEP * model.first.spreads[:, None]).all(axis=0)


def combined(entries: Entries, change: np.ndarray) -> Entries:
    """The effect of a change of all owners, as that of a single one."""
    return entries._replace(
        owners=0 * entries.owners, weights=entries.weights * change[entries.owners]
    )


def finer_ends(model: Model, guess: Guess) -> np.ndarray:
    """Where the steps end with twice as many substeps."""
    grid, (library, law) = model.grid, model.law(guess, slice(None))
    if grid.records.is_map:
        return iterate(library, law, guess.path, grid.inputs(1)[0]).end
    return ends_of(library, law, guess.path, grid.steps, grid.inputs(2 * guess.substeps))
