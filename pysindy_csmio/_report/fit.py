"""What a stage hands over: the chosen models, and what it takes to score others without rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._search import Link, Score, Support


class SizeFit(NamedTuple):
    """The best model of one size. `behind` is its score above the chosen model's."""

    support: Support
    behind: float
    cv_error: float | None
    status: str
    gap: float


@dataclass(frozen=True, kw_only=True)
class EquationFit:
    """Supports count within `candidates`, which are places in the library."""

    candidates: np.ndarray
    score: Score
    by_size: dict[int, SizeFit]
    size: int
    size_given: bool
    rival_sizes: range
    at_max_terms: bool
    noise: str
    approximate: bool
    screening_settled: bool
    alpha: float
    r2: float
    filtered_r2: float | None

    @property
    def chosen(self) -> SizeFit:
        return self.by_size[self.size]

    def columns(self, support: Support) -> tuple[int, ...]:
        return tuple(self.candidates[list(support)].tolist())


@dataclass(frozen=True)
class Fit:
    """`coef` and its standard `errors` are in the user's units, with a row for each equation."""

    coef: np.ndarray
    errors: np.ndarray
    equations: tuple[EquationFit, ...]
    link: Link | None

    def terms(self, target: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.coef[target]).tolist())
