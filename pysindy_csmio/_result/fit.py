"""What a stage hands over: the chosen models, and what it takes to score others without rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .._search import Link, Score, Support
from .findings import (
    Alternative,
    Cause,
    Clipping,
    Doubt,
    Escape,
    FittedConstant,
    InputWay,
    Misses,
    Network,
    Output,
    Reaction,
    Spread,
)


class Leftover(StrEnum):
    """What a stage found in an equation's residual."""

    NOISE = "noise"
    STRUCTURE = "structure"
    NOISY_DERIVATIVES = "noisy derivatives"
    UNEVEN_STEPS = "uneven steps"
    TRUNCATED = "truncated"
    MOTION = "motion"
    NOT_EXACT = "not exact"
    TOO_FAST = "too fast"
    TOO_SPARSE = "too sparse"
    NOISE_OR_MOTION = "noise or motion"
    ABOVE_SIGMA = "above sigma"
    ROUGH_FIELD = "rough field"
    SMOOTH_NOISE = "smooth noise"
    DOUBTFUL_PDE = "doubtful PDE"
    UNKNOWN = "unknown"


class SizeFit(NamedTuple):
    """The best model of one size. `behind` is its score above the chosen model's."""

    support: Support
    behind: float
    cv_error: float | None
    status: str
    gap: float


@dataclass(frozen=True, kw_only=True)
class EquationFit:
    """Supports count within `candidates`, which are places in the library.

    `refitted` says how far some supports are behind where that is known better than `score` can
    tell. `look_alikes` are the library columns that could stand in for each chosen one.
    """

    candidates: np.ndarray
    score: Score
    by_size: dict[int, SizeFit]
    size: int
    size_given: bool
    rival_sizes: range
    at_max_terms: bool
    noise: str
    screening_settled: bool
    alpha: float
    r2: float
    filtered_r2: float | None
    leftover: Leftover
    refitted: dict[Support, float] | None = None
    look_alikes: dict[int, list[int]] = field(default_factory=dict)
    close_rival: tuple[int, ...] | None = None
    misses: Misses | None = None

    @property
    def chosen(self) -> SizeFit:
        return self.by_size[self.size]

    @property
    def miss(self) -> float:
        """The share of the target's variance that is left, where noise allows it to be seen."""
        return float(np.clip(1 - (self.r2 if self.filtered_r2 is None else self.filtered_r2), 0, 1))

    def columns(self, support: Support) -> tuple[int, ...]:
        return tuple(self.candidates[list(support)].tolist())


@dataclass(frozen=True)
class Fit:
    """`coef` and its standard `errors` are in the user's units, with a row for each equation.

    `n_unused` counts the samples that no step links to another. `orders` has one for each state
    that is no velocity, or is empty if all are 1. `score` is the trajectory fit's. `doubts` are
    those that cannot be read from the other fields, as about what the user gave.
    """

    coef: np.ndarray
    errors: np.ndarray
    equations: tuple[EquationFit, ...]
    link: Link | None
    refined: bool = False
    why_not_refined: str = ""
    refining_failed: bool = False
    clippings: tuple[Clipping, ...] = ()
    inputs: tuple[InputWay, ...] = ()
    escape: Escape | None = None
    n_unused: int = 0
    constants: tuple[FittedConstant, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    networks: tuple[Network, ...] = ()
    orders: tuple[int, ...] = ()
    score: float = np.nan
    timed_out: bool = False
    doubts: tuple[Doubt, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    spreads: tuple[Spread, ...] = ()
    outputs: tuple[Output, ...] = ()
    cause: Cause | None = None
    is_stiff: bool = False

    def with_doubts(self, doubts: Iterable[Doubt]) -> "Fit":
        return replace(self, doubts=(*self.doubts, *doubts))

    def labelled(self, names: Sequence[str]) -> list[str]:
        """The names of the columns, with each reaction's text in place of its rate law."""
        labels = {reaction.column: reaction.label for reaction in self.reactions}
        return [labels.get(j, name) for j, name in enumerate(names)]

    def unsettled(self, target: int) -> list[FittedConstant]:
        return [c for c in self.constants if c.doubt and self.coef[target, list(c.columns)].any()]

    @property
    def network(self) -> tuple[int, ...]:
        """The columns of the chosen reactions."""
        return tuple(reaction.column for reaction in self.reactions if reaction.rate)

    def network_rivals(self) -> list[Network]:
        chosen = self.network
        return [network for network in self.networks if network.columns != chosen]

    def terms(self, target: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.coef[target]).tolist())
