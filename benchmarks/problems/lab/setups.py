"""Drawing an experiment to a `Plan`, with all that a user would pass and all that is true."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pysindy as ps
from numpy.random import Generator

from ...harness.cache import memory
from .cycles import CYCLES, DEVELOPMENT_CYCLES, period
from .experiments import FIRST_DEVELOPMENT_SEED, LEAST_DEVIATION, NOISES, driven_system, instrument
from .laws import LAWS, spread
from .oracle import (
    SETTLED,
    System,
    is_resolved,
    least_chi_square,
    sensitivities,
    true_path,
    worst_rate_error,
)
from .parts import CURVES, Assembled, assembled
from .plans import PERIODIC, PLANS, Plan

# Raise this with any change to what a seed gives, which the cache cannot see.
EDITION = 1
# A record alone must give each rate to within this share, so that 15% is past chance.
RATE_ERROR = 0.04
SAMPLES_IN_A_PERIOD = (2.5, 5.0)
# The share of values that gaps take, and of the last column that lies under its floor.
MISSING, FLOORED = 0.15, 0.25
# A plan gives way to another of its kind if so many draws do not settle the terms.
DRAWS_OF_A_PLAN = 25


@dataclass(frozen=True)
class Setup:
    """`coef` has the common values in the model's library, and `by_record` each record's.

    `clean` is what `x` would be without noise, gaps and its `floor`. `later` has the true states
    of the first record at `later_t`, past its end.
    """

    plan: Plan
    law: str
    names: list[str]
    degree: int
    curve: str
    reactions: list[str]
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray | None
    gauge: float
    floor: float
    coef: np.ndarray
    by_record: np.ndarray
    starts: np.ndarray
    clean: np.ndarray
    deviations: np.ndarray
    later_t: np.ndarray
    later_u: np.ndarray | None
    later: np.ndarray

    def quieter(self, factor: float) -> "Setup":
        """With that much of the same noise. What lay under the floor stays there."""
        x = np.where(self.x == self.floor, self.floor, self.clean + factor * (self.x - self.clean))
        x[..., -1] = np.maximum(x[..., -1], self.floor)
        return replace(self, x=x, deviations=factor * self.deviations)


class Run(NamedTuple):
    system: System
    start: np.ndarray


def _law(rng: Generator, plan: Plan, is_development: bool) -> tuple[str, Assembled]:
    if plan.laws == "parts":
        return "parts", assembled(rng, plan)
    cycles = DEVELOPMENT_CYCLES if is_development else CYCLES
    families = cycles if plan.laws == "cycles" else LAWS
    name = str(rng.choice(list(families)))
    return name, Assembled(families[name](rng), "", {}, {})


def _system(rng: Generator, parts: Assembled, t: np.ndarray, degree: int, K: float) -> System:
    system = driven_system(rng, parts.law, t, degree)
    if not parts.curve:
        return system
    return system._replace(
        coef=np.c_[system.coef, [terms.get(parts.curve, 0) for terms in parts.law.equations]],
        powers=np.vstack([system.powers, 0 * system.powers[0]]),
        curve=partial(CURVES[parts.curve], K=K),
    )


def _runs(rng: Generator, plan: Plan, parts: Assembled, common: System) -> list[Run]:
    """A column's coefficients move together, as those of one rate do."""
    n_records = round(spread(rng, plan.n_records[0] - 0.49, plan.n_records[1] + 0.49))
    size = rng.uniform(0.2, 0.5) * plan.differ
    factors = np.exp(size * rng.normal(size=(n_records, 1, common.coef.shape[1])))
    factors = np.repeat(factors, len(common.coef), axis=1)
    factors[:, : plan.order - 1] = 1.0
    return [
        Run(common._replace(coef=common.coef * row), np.array(parts.law.start())) for row in factors
    ]


def _shown(output: str, gauge: float, paths: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first column, and its derivatives by the first state, the last state and the gauge."""
    x, y, one = paths[..., 0], paths[..., -1], np.ones(paths.shape[:-1])
    return {
        "": (x, one, 0 * one, 0 * one),
        "sum": (x + y, one, one, 0 * one),
        "gain": (gauge * x, gauge * one, 0 * one, x),
        "offset": (x + gauge, one, 0 * one, one),
        "sine": (np.sin(x), np.cos(x), 0 * one, 0 * one),
        "cosine": (np.cos(x), -np.sin(x), 0 * one, 0 * one),
    }[output]


def _settles(
    plan: Plan,
    parts: Assembled,
    runs: list[Run],
    t: np.ndarray,
    paths: np.ndarray,
    gauge: float,
    K: float,
    credited: np.ndarray,
) -> bool:
    """`credited` has the deviation of each value of the measured columns."""
    slopes = np.array([sensitivities(*run, t) for run in runs])
    by_constants = np.zeros((*paths.shape, 2))
    if parts.curve:
        curve = partial(CURVES[parts.curve], K=1.001 * K)
        moved = [true_path(system._replace(curve=curve), start, t) for system, start in runs]
        by_constants[..., 0] = moved - paths
    _, by_first, by_last, by_gauge = _shown(plan.output, gauge, paths)
    for table in (slopes, by_constants):
        table[:, :, 0] = by_first[..., None] * table[:, :, 0] + by_last[..., None] * table[:, :, -1]
    by_constants[:, :, 0, 1] = by_gauge
    coef, width = runs[0].system.coef, credited.shape[2]
    if plan.output or plan.unmeasured:  # Then the first state's start is given.
        slopes[..., coef.size] = 0
    if plan.order == 2:  # The first equation is no unknown.
        slopes, coef = slopes[..., coef.shape[1] :], coef[1:]
    whitened = list(slopes[:, :, :width] / credited[..., None])
    each = [run.system.coef[plan.order - 1 :] for run in runs]
    if plan.varying and plan.laws == "everyday":
        errors = map(worst_rate_error, each, whitened)
        if max(errors) > RATE_ERROR:
            return False
    gauges = by_constants[:, :, :width] / credited[..., None]
    return least_chi_square(coef, whitened, gauges, each if plan.differ else None) > SETTLED


def _in_library(parts: Assembled, coef: np.ndarray, degree: int) -> np.ndarray:
    """Coefficients of the system's columns, as those of the reactions if the library has those."""
    if not parts.reactions:
        return coef
    names = parts.law.names
    terms = ps.PolynomialLibrary(degree).fit(np.zeros((1, len(names)))).get_feature_names(names)
    places = [[*terms, parts.curve].index(term) for term, _ in parts.reactions.values()]
    return coef[..., places] * [reaction in parts.rates for reaction in parts.reactions]


def _drawn(rng: Generator, plan: Plan, is_development: bool) -> Setup | None:
    """None unless the samples settle the terms."""
    name, parts = _law(rng, plan, is_development)
    law, degree, K = parts.law, parts.law.degree + plan.extra_degrees, spread(rng, 0.2, 1)
    n_samples = round(spread(rng, 11 if plan.laws != "parts" else 20, 60))
    t = np.linspace(0, spread(rng, 3, law.longest_span), n_samples)
    common = _system(rng, parts, t, degree, K)
    runs = _runs(rng, plan, parts, common)
    if plan.laws == "cycles":
        t = np.arange(n_samples) * np.min([period(*run) for run in runs])
        t /= rng.uniform(*SAMPLES_IN_A_PERIOD)
        if np.isnan(t).any():
            return None
    elif not all(is_resolved(*run, t) for run in runs):
        return None
    paths = np.array([true_path(*run, t) for run in runs])
    if plan.output in PERIODIC and np.abs(paths[..., 0]).max() > 2 * np.pi:
        return None

    gauge = spread(rng, 0.2, 3) * (rng.choice([-1, 1]) if plan.laws == "everyday" else 1)
    clean = paths[..., : len(common.coef) - plan.order + 1].copy()
    clean[..., 0] = _shown(plan.output, gauge, paths)[0]
    level = spread(rng, *plan.noise) if plan.noise[1] else 0.0
    noise = "constant" if plan.laws == "cycles" else str(rng.choice(NOISES[:4]))
    deviations, measure = instrument(rng, noise, level, clean)
    x, floor = measure(), -np.inf
    if plan.floored:
        floor = float(np.quantile(clean[..., -1], FLOORED))
        x[..., -1] = np.maximum(x[..., -1], floor)
    x[rng.random(x.shape) < MISSING * plan.gaps] = np.nan
    if plan.unmeasured:
        x[..., 0] = np.nan
    credited = np.maximum(deviations, LEAST_DEVIATION * np.abs(clean).max(axis=(0, 1)))
    credited[np.isnan(x) | (x == floor)] = np.inf
    if not _settles(plan, parts, runs, t, paths, gauge, K, credited):
        return None

    later_t = t[-1] + t[: n_samples // 2]
    later = true_path(*runs[0], np.append(0, later_t))[1:]
    u, later_u = (np.array([common.drive(time) for time in times]) for times in (t, later_t))
    clock = spread(rng, 0.01, 1000)
    unit = 1.0 if plan.output in PERIODIC else spread(rng, 0.01, 1000)
    units = np.array([unit, unit / clock] if plan.order == 2 else [unit] * len(common.coef))
    of_variables = np.append(units, [unit] * law.is_driven)
    scales = units[:, None] / (of_variables**common.powers).prod(axis=1) / clock
    return Setup(
        plan,
        name,
        law.names,
        degree,
        parts.curve,
        list(parts.reactions),
        t * clock,
        x * unit,
        u * unit if law.is_driven else None,
        gauge * unit if plan.output == "offset" else gauge,
        floor * unit,
        _in_library(parts, common.coef * scales, degree),
        _in_library(parts, np.array([run.system.coef for run in runs]) * scales, degree),
        paths[:, 0] * units,
        clean * unit,
        deviations * unit,
        later_t * clock,
        later_u * unit if law.is_driven else None,
        later * units,
    )


@memory.cache
def _kept(kind: str, seed: int, edition: int) -> Setup:
    rng = np.random.default_rng([seed, 3, list(PLANS).index(kind)])
    while True:
        plan = PLANS[kind](rng)
        for _ in range(DRAWS_OF_A_PLAN):
            if found := _drawn(rng, plan, seed >= FIRST_DEVELOPMENT_SEED):
                return found


def setup(kind: str, seed: int) -> Setup:
    """`kind` is one of the `PLANS`."""
    return _kept(kind, seed, EDITION)
