"""The cases of a trial. All are from the development halves, with seeds from 100 up."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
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

from .. import noise, systems
from ..compartments import DEVELOPMENT_MODELS, compartments
from ..curved import CURVED, curved, curved_library
from ..everyday import EVERYDAY, Runs, everyday, from_text
from ..flows import FLOWS, flow
from ..formulas import DEVELOPMENT_LAWS, FAMILIES, Law
from ..kinetics import CANDIDATES, DESIGNS, SPECIES, random_network
from ..networks import DEVELOPMENT_NETWORKS, network
from ..outside import DEVELOPMENT_OUTSIDE, outside
from ..suites.published import PROTOCOLS
from ..suites.records import cut

SEED = 100
SYSTEMS, SOME_FLOWS = EVERYDAY[::2], FLOWS[::2]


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


def beyond(name: str, level: float) -> Case:
    return _of_runs(_default(3), outside(name), level, False, SEED)


def cut_flow(name: str, kind: str, refine: Any = "auto") -> Case:
    system = flow(name)
    is_rough = kind in ("uneven", "gaps", "outliers")
    model = (
        TrajectorySINDy(None, system.library())
        if is_rough
        else _default(system.degree, refine=refine)
    )
    return Case(_fitting(model, *cut(system, kind, SEED)), system.coef)


def long_flow(name: str, level: float, smoother: str = "", refine: Any = "auto") -> Case:
    system = flow(name)
    (x,) = noise.measure(system, noise.relative_sigma(system, level), SEED)
    method = {"": None, "filter": ps.SmoothedFiniteDifference(), "spline": PenalizedDerivative()}
    model = _default(system.degree, method[smoother], refine=refine)
    return Case(_fitting(model, x, np.arange(len(x)) * system.dt), system.coef)


def protocol(name: str, level: float, seed: int) -> Case:
    text, start, n, dt, degree, full_noise, _ = PROTOCOLS[name]
    runs = from_text(name, text, [start], (n - 1) * dt, n, degree)
    x = runs.x[0] + level * full_noise * np.random.default_rng(seed).normal(size=runs.x[0].shape)
    return Case(_fitting(_default(degree), x, runs.t), runs.coef)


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


def clipped_map(level: float, seed: int) -> Case:
    problem = noise.map_steps(systems.logistic(level, seed))
    return Case(
        lambda: CSMIOOptimizer().fit(problem.library, problem.targets).coef_, problem.system.coef
    )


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


def coupled(name: str) -> Case:
    runs = network(name)
    x, order = runs.measured(0.1, False, SEED), 1 + name.startswith("masses")
    model = TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree), order=order)
    return Case(
        _fitting(model, [own[:, : len(runs.coef) // order] for own in x], runs.t), runs.coef
    )


def _seeds(count: int) -> range:
    return range(SEED, SEED + count)


def _each(function: Callable[..., Case], *choices: Any) -> Iterator[tuple]:
    return ((function, *arguments) for arguments in product(*choices))


OSCILLATORS = ["damped spring", "hardening spring", "van der Pol", "driven spring"]
POSITIVE = ["decay", "cooling", "dimerisation", "predator and prey", "competition", "SIR", "SEIR"]
# For each kind, the function that makes a case, followed by its arguments.
KINDS: dict[str, list[tuple]] = {
    kind: list(cases)
    for kind, cases in {
        "everyday, clean": _each(meagre, SYSTEMS, [0], [False]),
        "everyday, noisy": _each(meagre, SYSTEMS, [0.01, 0.05], [False, True]),
        "everyday, regression": _each(meagre, SYSTEMS, [0.01, 0.05], [False], [False]),
        "few rows": _each(few_rows, SYSTEMS, [8, 14, 25], [0.03, 0.1]),
        "few noisy rows": _each(few_rows, SYSTEMS[:4], range(6, 12), [0.2, 0.3]),
        "no law, noise": _each(lawless, ["noise"], [8, 15, 30, 200], _seeds(16)),
        "no law, walk": _each(lawless, ["walk"], [8, 15, 30, 200], _seeds(16)),
        "outside the library": _each(beyond, DEVELOPMENT_OUTSIDE, [0, 0.01, 0.05]),
        "functions": _each(functions, CURVED[::2]),
        "positions": _each(positions, OSCILLATORS, [0.01, 0.1]),
        "short protocols": _each(protocol, ["Lorenz 400", "Rossler"], [0.2], _seeds(10)),
        "flows, short": _each(cut_flow, SOME_FLOWS, ["short", "tiny"]),
        "flows, rough": _each(cut_flow, SOME_FLOWS[1::4], ["coarse", "uneven", "gaps", "outliers"]),
        "flows, long": _each(long_flow, SOME_FLOWS[::2], [0, 0.2]),
        "flows, smoothed": _each(long_flow, SOME_FLOWS[1::4], [0.01, 0.1], ["filter", "spline"]),
        "flows, regression": _each(long_flow, SOME_FLOWS, [0.01, 0.2], [""], [False]),
        "flows, short regression": _each(cut_flow, SOME_FLOWS, ["short", "tiny"], [False]),
        "many states, regression": _each(ring, [20, 40], [0.05, 0.1], _seeds(1), [False]),
        "many states, ring": _each(ring, [20], [0.2, 0.4], _seeds(1)),
        "many states, networks": _each(
            coupled, [n for n in DEVELOPMENT_NETWORKS if n.endswith(("12", "20"))]
        ),
        "constants, 1%": _each(with_constants, DEVELOPMENT_LAWS, [0.01], _seeds(2)),
        "constants, 5%": _each(with_constants, DEVELOPMENT_LAWS, [0.05], _seeds(2)),
        "constants, 10%": _each(with_constants, DEVELOPMENT_LAWS, [0.1], _seeds(2)),
        "constants, none": _each(polynomial, POSITIVE, ["saturation", "power", "activation"]),
        "reactions, 3%": _each(reactions, list(DESIGNS)[:1], _seeds(20)),
        "reactions, 10%": _each(reactions, list(DESIGNS)[1:], _seeds(40)),
        "unmeasured": _each(unmeasured, DEVELOPMENT_MODELS, _seeds(3)),
        "clipped map": _each(clipped_map, [0.01, 0.1, 0.6], _seeds(2)),
    }.items()
}
