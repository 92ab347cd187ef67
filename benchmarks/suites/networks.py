"""Networks of 12 to 60 states, and short records of Lorenz 96: the equations recovered."""

from collections.abc import Iterator

import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import REFINE, score
from ..harness.tables import cross_table
from ..problems import noise, systems
from ..problems.large_networks import REPORTED_NETWORKS, network

# name: states, samples, step and noise.
RINGS = {
    f"{d} states, {n:,} samples at {dt}, {level:.0%}": (d, n, dt, level)
    for d, n, dt, level in [
        (20, 300, 0.05, 0.2),
        (20, 200, 0.1, 0.05),
        (20, 300, 0.05, 0.4),
        (40, 300, 0.05, 0.2),
        (96, 1000, 0.05, 0.1),
        (96, 1000, 0.05, 0.3),
    ]
}
SYSTEMS, TIMED = [*REPORTED_NETWORKS, *RINGS], False
MODEL, WEAK = "TrajectorySINDy()", "weak-form STLSQ, best window and threshold"
LEVEL = 0.1


def ring_problem(d: int, n: int, dt: float, level: float, seed: int) -> noise.Problem:
    system = systems.lorenz96_on_attractor(n, d, dt)
    return noise.differentiate(
        system, noise.measure(system, noise.relative_sigma(system, level), seed)
    )


def ring(name: str, seed: int) -> Iterator[Row]:
    problem = ring_problem(*RINGS[name], seed)
    for method, refine in REFINE.items():
        coef = CSMIOOptimizer(refine=refine).fit(problem.library, problem.targets).coef_
        yield {"system": name, "seed": seed, "method": method} | score(coef, problem.system.coef)


def coupled(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    runs, order = network(name), 1 + name.startswith("masses")
    x = runs.measured(LEVEL, False, seed)
    library = ps.PolynomialLibrary(runs.degree)
    d = len(runs.coef)
    model = TrajectorySINDy(None, library, order=order).fit(
        [own[:, : d // order] for own in x], runs.t
    )
    fits = {MODEL: model.coefficients()}
    if not ours_only:
        fits[WEAK] = peers.windowed_stlsq(x, runs.t, None, library, runs.coef)
    free = slice(d - d // order, None)  # That a position moves with its velocity was given.
    for method, coef in fits.items():
        yield {"system": name, "seed": seed, "method": method} | score(coef[free], runs.coef[free])


def jobs(options: Options) -> list[Job]:
    names = list(RINGS)[1:2] if options.quick and not options.systems else options.chosen(SYSTEMS)
    return [
        Job(ring if name in RINGS else coupled, (name, seed))
        for seed in options.seed_range(3)
        for name in names
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    def count(rows: pd.DataFrame) -> str:
        return f"{round(rows['recovered'].mean(), 1):g}"

    def share(rows: pd.DataFrame) -> str:
        return f"{rows['recovered'].sum() / rows['equations'].sum():.0%}"

    rings, others = frame[frame["system"].isin(RINGS)], frame[~frame["system"].isin(RINGS)]
    others = pd.concat([others, others.assign(system="all")])
    return {
        "networks-ring": cross_table(rings, "system", "method", count, str, SYSTEMS, list(REFINE)),
        "networks": cross_table(
            others, "system", "method", share, str, [*SYSTEMS, "all"], [MODEL, WEAK]
        ),
    }
