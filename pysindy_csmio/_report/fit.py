"""What a stage hands over: the chosen models, and what it takes to score others without rows."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .._search import Link, Score, Support
from .findings import Clipping, Escape, InputWay, Misses


class Leftover(StrEnum):
    """What a stage found in an equation's residual."""

    NOISE = "noise"
    STRUCTURE = "structure"
    NOISY_DERIVATIVES = "noisy derivatives"
    UNEVEN_STEPS = "uneven steps"
    TRUNCATED = "truncated"
    MOTION = "motion"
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
    verdict: str = "unchecked"
    misses: Misses | None = None

    @property
    def chosen(self) -> SizeFit:
        return self.by_size[self.size]

    def columns(self, support: Support) -> tuple[int, ...]:
        return tuple(self.candidates[list(support)].tolist())


@dataclass(frozen=True)
class Fit:
    """`coef` and its standard `errors` are in the user's units, with a row for each equation.

    `n_unused` counts the samples that no step links to another.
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

    def terms(self, target: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.coef[target]).tolist())
