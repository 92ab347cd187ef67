"""The model of the data, and one estimate under it.

    path[i + 1] = flow(path[i]; terms, coef) + kick        x[i] = path[i] + noise

Kicks stand for whatever the equation misses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import FirstPath, Grid
from .effort import Effort
from .library import Law, Library
from .prior import Prior

# Past so many states the filter is faster in BLAS. Then, or past so many terms, terms are screened.
FEW_STATES = 10
UNSCREENED_TERMS = 1000
# A record is short with fewer values of each state than this.
FEW_VALUES = 40
# The least noise, as a share of a state's spread. The filter's rounding is not far below.
MIN_NOISE = 1e-6
# Kicks never fall so low that the whole motion is worth more than this in the score, since a Gram
# matrix could then no longer resolve the price of a term.
MAX_EVIDENCE = 1e12
# Far from the origin terms cancel, and what is resolved falls with the square of the offset.
RESOLVED = 1e14
MIN_EVIDENCE = 1e4
# An outlier's deviation, in spreads. It is finite so that the value can be judged again.
OUTLIER_WIDTH = 100.0
# Twice the log odds against a value being an outlier, one in a hundred.
OUTLIER_PRICE = 9.0


@dataclass(frozen=True)
class Noise:
    """A measurement's variance is its state's level times its `shape`, over its weight.

    `colour` is the correlation of the noise over a typical step.
    """

    shape: np.ndarray
    outliers: np.ndarray
    colour: float = 0.0


@dataclass(frozen=True)
class Model:
    """`kicked` is false for a mere position."""

    grid: Grid
    library: Library
    prior: Prior
    first: FirstPath
    noise: Noise
    kicked: np.ndarray
    min_noise: np.ndarray
    min_kicks: np.ndarray
    effort: Effort

    @cached_property
    def counted(self) -> np.ndarray:
        return (self.grid.weights > 0) & ~self.noise.outliers & ~self.grid.known

    @cached_property
    def n_counted(self) -> int:
        return int(self.counted.sum())

    @cached_property
    def unit_variances(self) -> np.ndarray:
        """The variance of each measurement at a level of 1, were it no outlier."""
        weights = self.grid.weights
        return self.noise.shape / np.where(weights > 0, weights, 1.0) * ~self.grid.known

    @cached_property
    def distrust(self) -> np.ndarray:
        """The variance that is added to each measurement, whatever the level."""
        extra = self.noise.outliers * (OUTLIER_WIDTH * self.first.spreads[:, None]) ** 2
        return np.where(self.grid.weights > 0, self.min_noise[:, None] + extra, np.inf)

    @cached_property
    def outlier_score(self) -> float:
        """Each is a rare draw from the whole range of its state."""
        prices = OUTLIER_PRICE + np.log(self.grid.x.var(axis=1) + self.min_noise)
        return float(self.noise.outliers.sum(axis=1) @ prices)

    @cached_property
    def slack(self) -> np.ndarray:
        """The variance of the extra kicks where an input jumps."""
        return (self.first.speeds[:, None] * self.grid.steps * self.grid.unsure) ** 2

    @cached_property
    def loose_kicks(self) -> np.ndarray:
        """Kicks that would by themselves move each state about as much as it moves."""
        return self.first.speeds**2 / self.first.rate * self.kicked

    @property
    def is_wide(self) -> bool:
        return len(self.kicked) > FEW_STATES

    @cached_property
    def needs_screen(self) -> bool:
        return self.is_wide or int(self.prior.allowed.sum()) > UNSCREENED_TERMS

    def law(self, guess: "Guess") -> tuple[Library, Law]:
        owners, equations, columns, weights = self.prior.terms.entries(guess.terms)
        return self.library.at(guess.constants), Law(
            equations, columns, guess.coef[owners] * weights
        )


@dataclass(frozen=True)
class Guess:
    """`levels` are variances of the noise, and `kicks` variances per unit of time.

    `constants` has a value for each, whether or not a term uses it.
    """

    terms: np.ndarray
    coef: np.ndarray
    path: np.ndarray
    levels: np.ndarray
    kicks: np.ndarray
    substeps: int
    constants: np.ndarray

    @property
    def key(self) -> tuple[int, ...]:
        return tuple(self.terms.tolist())
