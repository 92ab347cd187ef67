"""The model of the data, and one estimate under it.

    path[i + 1] = flow(path[i]; terms, coef) + kick        x[i] = path[i] + noise(path[i])

Kicks stand for whatever the equation misses.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data import FirstPath, Grid
from .budget import Budget
from .constants import moved_by
from .library import Law, Library
from .noise import KINDS, Noise
from .prior import Prior

# Past so many states the filter is faster in BLAS. Then, or past so many terms, terms are screened.
FEW_STATES = 10
UNSCREENED_TERMS = 1000
# A record is short with fewer values of each state than this.
FEW_VALUES = 40
# Rounding is taken to blur by at least this share of its step, which keeps the likelihood smooth.
BLUR = 0.1
# With fewer, a path that follows a random walk to zero passes it off as relative noise.
KICKED_STEPS = 20


class Deviation(NamedTuple):
    """How far one unknown lies from its common value in each record, and the `spread` of that."""

    spread: float
    values: np.ndarray


class Variances(NamedTuple):
    """Of each value's noise. `white` has the `fitted` part unless that is coloured, and the `rest`.

    `filtered` is that with what a stand-in adds.
    """

    fitted: np.ndarray
    rest: np.ndarray
    white: np.ndarray
    filtered: np.ndarray


@dataclass(frozen=True)
class Model:
    """`kicked` is false for a position or an output. `colour` is the noise's lag-one correlation.

    `kinds` has a row for each set of parts that the noise may have. `varying` has the keys of what
    may differ between records: a term's number, or -1 less a constant's. If it `has_free_records`,
    all of those do.
    """

    grid: Grid
    library: Library
    prior: Prior
    first: FirstPath
    kicked: np.ndarray
    min_noise: np.ndarray
    min_kicks: np.ndarray
    budget: Budget
    colour: float = 0.0
    kinds: np.ndarray = field(default_factory=KINDS.copy)
    varying: tuple[int, ...] = ()
    has_free_records: bool = False

    @cached_property
    def counted(self) -> np.ndarray:
        """The values of measured states."""
        is_measured = np.isin(np.arange(len(self.kicked)), self.grid.records.measured)
        return self.grid.measured.seen & is_measured[:, None]

    @cached_property
    def n_counted(self) -> int:
        return int(self.counted.sum())

    @cached_property
    def has_intervals(self) -> bool:
        return bool(self.grid.measured.widths.any())

    @cached_property
    def _least_variances(self) -> np.ndarray:
        values = self.grid.measured
        blur = BLUR * np.minimum(values.widths, self.grid.records.roundings[:, None])
        return np.where(values.seen, self.min_noise[:, None] + blur**2, np.inf)

    @cached_property
    def rms(self) -> np.ndarray:
        return np.hypot(self.first.path.mean(axis=1), self.first.spreads)

    def sizes(self, path: np.ndarray, kicks: np.ndarray) -> np.ndarray:
        """On which the noise depends. A kicked path has seen the value, so its size is blurred."""
        blur = KICKED_STEPS * self.grid.typical_step * kicks
        return np.sqrt(path**2 + blur[:, None]) / self.rms[:, None]

    def variances(self, guess: "Guess") -> Variances:
        values, noise = self.grid.measured, guess.noise
        shape = noise.shape(self.sizes(guess.path, guess.kicks)) if noise.mix[:, 1:].any() else 1.0
        fitted, rest = noise.levels[:, None] * shape * values.share, self._least_variances
        if values.mean_known.any():
            rest = rest + noise.excess[:, None] * values.known
        white = rest if self.colour else rest + fitted
        return Variances(fitted, rest, white, white + noise.extra)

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
        n_terms = int(np.sum(self.prior.allowed & ~self.prior.is_speculative))
        return self.is_wide or n_terms > UNSCREENED_TERMS

    def by_record(self, guess: "Guess") -> tuple[np.ndarray, np.ndarray]:
        """The factors on the terms, and the constants, with a column for each record."""
        constants, n = self.prior.constants, self.grid.records.number[-1] + 1
        logs, values = np.zeros((len(guess.terms), n)), np.tile(guess.constants[:, None], n)
        for place, term in enumerate(guess.key):
            logs[place] = guess.deviations[term].values if term in guess.deviations else 0.0
        for k, own in ((-1 - key, own) for key, own in guess.deviations.items() if key < 0):
            values[k] = moved_by(values[k], own.values * constants.units[k], constants.is_log[k])
        return np.exp(logs), values

    def law(self, guess: "Guess", nodes: np.ndarray | slice | None = None) -> tuple[Library, Law]:
        """The common law, or that of each of some `nodes`."""
        owners, equations, columns, weights = self.prior.terms.entries(guess.terms)
        law = Law(equations, columns, guess.coef[owners] * weights)
        if outputs := self.grid.records.outputs:
            law = law._replace(is_output=(equations[:, None] == outputs).any(axis=1))
        if nodes is None or not guess.deviations:
            return self.library.at(guess.constants), law
        factors, constants = (own[:, self.grid.record[nodes]] for own in self.by_record(guess))
        return self.library.at(constants), law._replace(factors=factors[owners].copy())


@dataclass(frozen=True)
class Guess:
    """`kicks` are variances per unit of time.

    `constants` has a value for each, whether or not a term uses it. `deviations` are by the keys of
    `Model.varying`.
    """

    terms: np.ndarray
    coef: np.ndarray
    path: np.ndarray
    noise: Noise
    kicks: np.ndarray
    substeps: int
    constants: np.ndarray
    deviations: dict[int, Deviation] = field(default_factory=dict)

    @property
    def key(self) -> tuple[int, ...]:
        return tuple(self.terms.tolist())

    def with_levels(self, levels: np.ndarray, kicks: np.ndarray) -> "Guess":
        return replace(self, noise=replace(self.noise, levels=levels), kicks=kicks)
