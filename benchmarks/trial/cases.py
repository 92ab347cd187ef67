"""Each function makes one case of a trial: a fit to run, and what it should find."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps

from pysindy_csmio import (
    CSMIOOptimizer,
    FormulaLibrary,
    PenalizedDerivative,
    ReactionLibrary,
    TrajectorySINDy,
)

from ..problems import noise, systems
from ..problems.chaotic_flows import flow
from ..problems.compartments import compartments
from ..problems.everyday_systems import Runs, coefficients_of, everyday, from_text, solve
from ..problems.function_laws import curved, curved_library
from ..problems.lab import experiment
from ..problems.large_networks import network
from ..problems.laws_beyond_library import outside
from ..problems.laws_with_constants import FAMILIES, Law
from ..problems.pdes import field
from ..problems.reaction_networks import CANDIDATES, DESIGNS, SPECIES, random_network
from ..suites.published import PROTOCOLS
from ..suites.records import cut

SEED = 100
# name: equations, start, and number of rows.
MAPS = {
    "logistic": ("3.8 x - 3.8 x^2", [0.3], 300),
    "Henon": ("1 + 1 y - 1.4 x^2; 0.3 x", [0.1, 0.1], 300),
    "spiral": ("0.98 x + 0.15 y; -0.15 x + 0.98 y", [1.0, 0.0], 300),
    "predators": ("1.05 x - 0.05 x^2 - 0.1 x y; 0.95 y + 0.15 x y", [1.0, 0.1], 400),
}


class Case(NamedTuple):
    """`fit` gives coefficients. Without a `truth` the library lacks it, and a warning is due."""

    fit: Callable[[], np.ndarray]
    truth: np.ndarray | None


def _fitting(model: Any, x: Any, t: Any, u: Any = None) -> Callable[[], np.ndarray]:
    return lambda: model.fit(x, t=t, u=u).coefficients()


def _default(degree: int, method: Any = None, **settings: Any) -> ps.SINDy:
    return ps.SINDy(CSMIOOptimizer(**settings), ps.PolynomialLibrary(degree), method)


def _of_runs(model: Any, runs: Runs, level: float, is_relative: bool, seed: int) -> Case:
    x = runs.measured(level, is_relative, seed)
    return Case(
        _fitting(model, x, [runs.t] * len(x), runs.u), runs.coef if runs.coef.size else None
    )


def meagre(name: str, level: float, is_relative: bool, refine: Any = "auto") -> Case:
    runs = everyday(name).meagre()
    return _of_runs(_default(runs.degree, refine=refine), runs, level, is_relative, SEED)


def few_rows(name: str, n_rows: int, level: float) -> Case:
    """The first part of each run, so that oscillations keep a few samples in a period."""
    runs = everyday(name)
    rows = np.arange(n_rows) * (min(len(runs.t), 150) // n_rows)
    x, u = ([own[rows] for own in part or []] for part in (runs.x, runs.u))
    short = Runs(name, runs.t[rows], x, u or None, runs.degree, runs.coef)
    return _of_runs(
        TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree)), short, level, False, SEED + n_rows
    )


def lawless(kind: str, n_rows: int, seed: int) -> Case:
    """Noise about a level, or a random walk."""
    d = 1 + seed % 2
    x = np.random.default_rng([seed, n_rows]).normal(size=(n_rows, d))
    x = x.cumsum(axis=0) if kind == "walk" else x + 5 * (seed % 4 > 1)
    return Case(_fitting(TrajectorySINDy(), x, 1.0), np.zeros((d, 3 * d)))


def beyond(name: str, level: float, is_relative: bool = False, seed: int = SEED) -> Case:
    return _of_runs(_default(3), outside(name), level, is_relative, seed)


def cut_flow(name: str, kind: str, refine: Any = "auto") -> Case:
    system = flow(name)
    is_rough = kind in ("uneven", "gaps", "outliers")
    model = (
        TrajectorySINDy(None, system.library())
        if is_rough
        else _default(system.degree, refine=refine)
    )
    return Case(_fitting(model, *cut(system, kind, SEED)), system.coef)


def long_flow(
    name: str, level: float, smoother: str = "", refine: Any = "auto", kind: str = "gaussian"
) -> Case:
    system = flow(name)
    (x,) = noise.measure(system, noise.relative_sigma(system, level), SEED, kind)
    method = {"": None, "filter": ps.SmoothedFiniteDifference(), "spline": PenalizedDerivative()}
    model = _default(system.degree, method[smoother], refine=refine)
    return Case(_fitting(model, x, np.arange(len(x)) * system.dt), system.coef)


def snippets(name: str) -> Case:
    """Many records, each a small part of a period."""
    system = flow(name)
    (x,) = noise.measure(system, noise.relative_sigma(system, 0.05), SEED)
    pieces = [own[:20] for own in np.array_split(x, 100)]
    return Case(_fitting(TrajectorySINDy(None, system.library()), pieces, system.dt), system.coef)


def wide_library(name: str) -> Case:
    """Of over a thousand terms, which are screened."""
    system = flow(name)
    d = system.n_equations
    degree = next(top for top in count(2) if d * comb(d + top, top) > 1000)
    truth = np.pad(system.coef, ((0, 0), (0, comb(d + degree, d) - system.coef.shape[1])))
    model = TrajectorySINDy(None, ps.PolynomialLibrary(degree))
    return Case(_fitting(model, *cut(system, "short", SEED)), truth)


def far_from_origin(name: str, offset: float, level: float) -> Case:
    """A linear law, in a cubic library."""
    runs = everyday(name).meagre()
    (x,), truth = runs.measured(level, False, SEED), runs.coef.copy()
    truth[:, 0] -= offset * truth[:, 1 : 1 + len(truth)].sum(axis=1)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree))
    return Case(_fitting(model, x + offset, runs.t), truth)


def random_input(name: str, n_rows: int, level: float) -> Case:
    """One that takes a new value at every sample, and holds it."""
    runs, rng = everyday(name), np.random.default_rng([SEED, n_rows])
    t, u = np.linspace(0, runs.t[-1], n_rows), 2 * rng.normal(size=(n_rows, 1))
    powers = ps.PolynomialLibrary(runs.degree).fit(np.zeros((1, len(runs.coef) + 1))).powers_
    x = [runs.x[0][0]]
    for held in u[:-1]:

        def slope(_: float, state: np.ndarray, held: np.ndarray = held) -> np.ndarray:
            return runs.coef @ (np.append(state, held) ** powers).prod(axis=1)

        x.append(solve(slope, x[-1], t[:2])[-1])
    driven = replace(runs, t=t, x=[np.array(x)], u=[u])
    return _of_runs(
        TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree)), driven, level, False, SEED
    )


def noisy_map(name: str, level: float, seed: int, refine: Any) -> Case:
    text, start, n_rows = MAPS[name]
    truth, x = coefficients_of(text, 3, False), [np.array(start)]
    library = ps.PolynomialLibrary(3).fit(np.zeros((1, len(start))))
    while len(x) < n_rows:
        x.append(truth @ (x[-1] ** library.powers_).prod(axis=1))
    (seen,) = Runs(name, np.arange(n_rows), [np.array(x)], None, 3, truth).measured(
        level, False, seed
    )
    model = ps.DiscreteSINDy(CSMIOOptimizer(refine=refine), library)
    return Case(lambda: noise.fit_map(model, seen).coefficients(), truth)


def _of_rows(
    library: np.ndarray, targets: np.ndarray, truth: np.ndarray, size: int | None = None
) -> Case:
    return Case(lambda: CSMIOOptimizer(size).fit(library, targets).coef_, truth)


def noisy_derivative(sigma: float, seed: int) -> Case:
    problem = noise.noisy_derivative(systems.lorenz(), sigma, seed)
    return _of_rows(problem.library, problem.targets, problem.system.coef)


def weak_form(name: str, level: float) -> Case:
    return _of_rows(*field(name).posed(level, SEED))


def protocol(name: str, level: float, seed: int, refine: Any = "auto") -> Case:
    text, start, n, dt, degree, full_noise, _ = PROTOCOLS[name]
    runs = from_text(name, text, [start], (n - 1) * dt, n, degree)
    x = runs.x[0] + level * full_noise * np.random.default_rng(seed).normal(size=runs.x[0].shape)
    return Case(_fitting(_default(degree, refine=refine), x, runs.t), runs.coef)


def functions(name: str) -> Case:
    return _of_runs(TrajectorySINDy(None, curved_library()), curved(name), 0.05, False, SEED)


def positions(name: str, level: float) -> Case:
    runs = everyday(name)
    x = [own[:, 0] for own in runs.measured(level, False, SEED)]
    model = TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree), order=2)
    return Case(_fitting(model, x, [runs.t] * len(x), runs.u), runs.coef)


def ring(n_states: int, level: float, seed: int, refine: Any = "auto") -> Case:
    system = systems.lorenz96_on_attractor(300, n_states, 0.05)
    (x,) = noise.measure(system, noise.relative_sigma(system, level), seed)
    return Case(_fitting(_default(2, refine=refine), x, np.arange(300) * 0.05), system.coef)


def clipped_map(level: float, seed: int, size: int | None = None) -> Case:
    problem = noise.map_steps(systems.logistic(level, seed))
    return _of_rows(problem.library, problem.targets, problem.system.coef, size)


def with_constants(name: str, level: float, seed: int) -> Case:
    law = Law(name)
    return _of_runs(TrajectorySINDy(None, law.library()), law.runs(), level, False, seed)


def polynomial(name: str, family: str) -> Case:
    """In a library with curved columns, which the truth does not have."""
    runs, (text, constants, _) = everyday(name), FAMILIES[family]
    curves = FormulaLibrary([text], list("xyzw"[: len(runs.coef)]), list(constants))
    padded = replace(runs, coef=np.pad(runs.coef, ((0, 0), (0, len(curves.get_feature_names())))))
    return _of_runs(
        TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree) + curves), padded, 0.05, True, SEED
    )


def reactions(design: str, number: int) -> Case:
    n_runs, n_samples, level = DESIGNS[design]
    model = TrajectorySINDy(None, ReactionLibrary(CANDIDATES, SPECIES))
    return _of_runs(model, random_network(number, n_runs, n_samples), level, False, number)


def unmeasured(name: str, seed: int) -> Case:
    own = compartments(name)
    return Case(
        _fitting(TrajectorySINDy(None, own.library), own.measured(0.05, seed), own.runs.t),
        own.runs.coef,
    )


def generated(seed: int) -> Case:
    own = experiment(seed)
    return Case(_fitting(TrajectorySINDy(), own.x, [own.t] * len(own.x), own.u), own.coef)


def coupled(name: str) -> Case:
    runs = network(name)
    x, order = runs.measured(0.1, False, SEED), 1 + name.startswith("masses")
    model = TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree), order=order)
    return Case(
        _fitting(model, [own[:, : len(runs.coef) // order] for own in x], runs.t), runs.coef
    )
