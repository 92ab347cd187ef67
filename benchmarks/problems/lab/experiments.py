"""Drawing an experiment: a law, its units, a design of samples and a kind of noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pysindy as ps
from numpy.random import Generator

from ...harness.cache import memory
from .laws import LAWS, Law, spread
from .oracle import SETTLED, System, is_resolved, least_chi_square, sensitivities, true_path

FIRST_DEVELOPMENT_SEED = 100_000
DESIGNS = ["even", "doubling", "irregular", "replicates"]
NOISES = ["constant", "relative", "lognormal", "both", "counts", "rounded"]
# A law keeps its design and its noise for so many draws, so that hard kinds stay common.
DRAWS_OF_A_KIND = 6
# The oracle credits no value with a smaller deviation, as a share of its state's peak.
LEAST_DEVIATION = 1e-5
# Raise this with any change to what a seed gives, which the cache cannot see.
EDITION = 1


@dataclass(frozen=True)
class Experiment:
    """`coef` is the truth, in a quadratic library. Only the oracle knows the `deviations`."""

    law: str
    design: str
    noise: str
    level: float
    t: np.ndarray
    x: list[np.ndarray]
    u: list[np.ndarray] | None
    coef: np.ndarray
    deviations: list[np.ndarray]


def _times(rng: Generator, design: str, span: float) -> np.ndarray:
    n = round(spread(rng, 8, 60))
    if design == "doubling":
        first = max(2.0 ** (2 - n), spread(rng, 1 / 500, 1 / 30))
        return span * np.append(0, np.geomspace(first, 1, n - 1))
    if design == "irregular":
        return span * np.sort(np.r_[0, rng.uniform(size=n - 2), 1])
    repeats = rng.integers(2, 4) if design == "replicates" else 1
    return np.repeat(np.linspace(0, span, max(n // repeats, 6)), repeats)


def driven_system(rng: Generator, law: Law, t: np.ndarray, degree: int = 2) -> System:
    library = ps.PolynomialLibrary(degree).fit(np.zeros((1, len(law.names))))
    terms, times = library.get_feature_names(law.names), np.unique(t)
    coef = np.array([[own.get(term, 0.0) for term in terms] for own in law.equations])
    if not law.is_driven:
        return System(coef, library.powers_, lambda _: [], np.empty(0))
    if rng.random() < 0.5:  # A wave with ten samples or more in a period.
        pace, phase = min(spread(rng, 0.5, 2), 0.6 / np.diff(times).max()), rng.uniform(0, 6)
        return System(coef, library.powers_, lambda s: [1 + np.sin(pace * s + phase)], np.empty(0))
    n_switches = min(int(rng.integers(3, 7)), len(times) // 2)
    switches = np.sort(rng.choice(times[1:-1], n_switches, replace=False))
    held = rng.uniform(0, 2, len(switches) + 1)
    return System(coef, library.powers_, lambda s: [held[(switches <= s).sum()]], switches)


def instrument(
    rng: Generator, noise: str, level: float, paths: np.ndarray
) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    """The deviation of each value, and a function that measures them all."""
    peaks, sizes = np.abs(paths).max(axis=(0, 1)), np.abs(paths)
    steady, growing = level * paths.std(axis=(0, 1)) + 0 * paths, level * sizes

    def normal(deviations: np.ndarray) -> np.ndarray:
        return paths + deviations * rng.normal(size=paths.shape)

    if noise == "lognormal":
        return growing, lambda: paths * np.exp(level * rng.normal(size=paths.shape))
    if noise == "counts":  # The level is that at the peak.
        unit = peaks * level**2
        return np.sqrt(
            unit * (sizes + unit)
        ), lambda: np.sign(paths) * unit * rng.poisson(sizes / unit)
    if noise == "rounded":
        step, before = level * peaks * rng.uniform(0.2, 1), [steady, growing][rng.integers(2)] / 2
        error = np.where(sizes < step / 2, step / 2, step / np.sqrt(12))
        return np.hypot(before, error), lambda: step * np.round(normal(before) / step)
    both = np.hypot(growing, steady * spread(rng, 0.03, 0.5))
    deviations = {"constant": steady, "relative": growing, "both": both}[noise]
    return deviations, lambda: normal(deviations)


class Draw(NamedTuple):
    """An experiment with the truth behind it, which is in units of its own.

    `least_chi_square` is that by which the nearest rival law misses.
    """

    experiment: Experiment
    least_chi_square: float
    law: Law
    system: System
    starts: list[np.ndarray]
    new_start: np.ndarray
    clock: float
    units: np.ndarray

    def truth(self, start: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The states at the experimenter's times, and in the experimenter's units."""
        return true_path(self.system, start, t / self.clock) * self.units[: len(start)]

    def inputs(self, time: float) -> np.ndarray:
        return self.units[len(self.system.coef) :] * self.system.drive(time / self.clock)


def _drawn(rng: Generator, name: str, design: str, noise: str, is_settled: bool) -> Draw | None:
    """None unless the samples resolve the motion, and settle the terms or not, as asked."""
    law, level = LAWS[name](rng), spread(rng, 0.02, 0.2)
    t = _times(rng, design, spread(rng, 2, law.longest_span))
    system = driven_system(rng, law, t)
    starts = [np.array(law.start()) for _ in range(rng.integers(1, 4))]
    if not all(is_resolved(system, start, t) for start in starts):
        return None
    paths = np.array([true_path(system, start, t) for start in starts])
    deviations, measure = instrument(rng, noise, level, paths)
    credited = np.maximum(deviations, LEAST_DEVIATION * np.abs(paths).max(axis=(0, 1)))
    whitened = [
        sensitivities(system, start, t) / own[..., None]
        for start, own in zip(starts, credited, strict=True)
    ]
    chi_square = least_chi_square(system.coef, whitened)
    if (chi_square > SETTLED) != is_settled:
        return None
    d, clock = len(system.coef), spread(rng, 0.01, 1000)
    units = np.power(10, rng.uniform(-3, 4, (system.powers.shape[1],)))
    units[:d] = units[0] if rng.random() < 0.5 else units[:d]
    u = np.array([system.drive(own) for own in t]) * units[d:]
    found = Experiment(
        name,
        design,
        noise,
        level,
        t * clock,
        list(measure() * units[:d]),
        [u] * len(starts) if law.is_driven else None,
        system.coef * units[:d, None] / (units**system.powers).prod(axis=1) / clock,
        list(deviations * units[:d]),
    )
    return Draw(found, chi_square, law, system, starts, np.array(law.start()), clock, units)


@memory.cache
def _kept(seed: int, edition: int) -> Experiment:
    rng, name = np.random.default_rng(seed), list(LAWS)[seed % len(LAWS)]
    while True:
        design, noise = str(rng.choice(DESIGNS)), str(rng.choice(NOISES))
        for _ in range(DRAWS_OF_A_KIND):
            if found := _drawn(rng, name, design, noise, is_settled=True):
                return found.experiment


def experiment(seed: int) -> Experiment:
    """Consecutive seeds take the laws in turn."""
    return _kept(seed, EDITION)


def dropped(seed: int) -> Draw:
    """One that the oracle drops. Each law comes as often as the oracle drops it."""
    rng = np.random.default_rng([seed, 1])
    while True:
        name, design, noise = (str(rng.choice([*kinds])) for kinds in (LAWS, DESIGNS, NOISES))
        if found := _drawn(rng, name, design, noise, is_settled=False):
            return found
