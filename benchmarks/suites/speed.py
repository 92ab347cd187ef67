"""Time and memory on Lorenz, as ratios within one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, PenalizedDerivative, TrajectorySINDy
from pysindy_csmio._search import Limits, SubsetProblem, solve_cplex, solve_native

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import REFINE, recovered
from ..harness.tables import growth_table, markdown
from ..harness.timing import peak_bytes, timed
from ..problems import noise, systems

SYSTEMS, TIMED = ["lorenz"], True
FIRST_FIT = """
import time, numpy as np, pysindy as ps
from pysindy_csmio import CSMIOOptimizer
t = np.arange(300) * 0.03
x = np.exp(-0.3 * t)[:, None] * np.column_stack([np.sin(2 * t), np.cos(2 * t)])
x += 0.01 * np.random.default_rng(0).normal(size=x.shape)
start = time.perf_counter()
ps.SINDy(CSMIOOptimizer()).fit(x, t)
print(time.perf_counter() - start)
"""
Method = Callable[[noise.Problem], np.ndarray]


def _fitting(optimizer: ps.BaseOptimizer) -> Method:
    return lambda problem: optimizer.fit(problem.library, problem.targets).coef_


def _race(task: str, methods: dict[str, Method], problems: list[noise.Problem]) -> Iterator[Row]:
    """Methods take turns, so that drift hits them alike. The first is the unit."""
    for method in methods.values():
        method(problems[0])
    for seed, problem in enumerate(problems):
        for name, method in methods.items():
            coef, seconds = timed(method, problem)
            found = recovered(coef, problem.system.coef)
            yield {
                "task": task,
                "method": name,
                "seed": seed,
                "seconds": seconds,
                "recovered": found,
            }


def _searches(problems: list[noise.Problem]) -> Iterator[Row]:
    """Four terms for the second equation, from the same Gram matrix and the same poor start."""
    for seed, problem in enumerate(problems):
        x, y = (a / np.linalg.norm(a, axis=0) for a in (problem.library, problem.targets[:, 1]))
        zeros = np.zeros(x.shape[1])
        subset = SubsetProblem(
            x.T @ x, x.T @ y, 1.0, zeros, zeros > 0, zeros - np.inf, zeros + np.inf
        )
        solve_native(subset, (0, 1, 2, 3), Limits())
        answers = set()
        for name, solver in (("native", solve_native), ("CPLEX", solve_cplex)):
            solution, seconds = timed(solver, subset, (0, 1, 2, 3), Limits(seconds=600))
            answers.add(solution.support)
            yield {
                "task": "search alone, four terms",
                "method": name,
                "seed": seed,
                "seconds": seconds,
            }
        if len(answers) > 1:
            raise RuntimeError(f"The solvers disagree on seed {seed}: {answers}.")


def _first_fits() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for method in ("compiling, once per install", "loading the compiled code"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = subprocess.check_output([sys.executable, "-c", FIRST_FIT], env=environment)
            yield {"task": "first fit in a process", "method": method, "seconds": float(seconds)}


def _state_noise(n_seeds: int, quick: bool) -> Iterator[Row]:
    for shape in [(1000, 0.01, 2), (6000, 0.01, 3), (60_000, 0.001, 5)][: 1 if quick else None]:
        system = systems.lorenz(*shape)
        problems = [
            noise.differentiate(system, noise.measure(system, 1.0, s)) for s in range(n_seeds)
        ]
        methods = {"STLSQ": _fitting(ps.STLSQ())}
        methods |= {
            name: _fitting(CSMIOOptimizer(refine=refine)) for name, refine in REFINE.items()
        }
        rows, columns = problems[0].library.shape
        yield from _race(f"state noise 1, {rows:,} x {columns}", methods, problems)


def _whole_models(n_seeds: int) -> Iterator[Row]:
    """From the states on, so with the time that PySINDy takes to pose the problem."""
    system = systems.lorenz(1000, 0.01, 3)
    problems = [
        noise.Problem(system, noise.measure(system, 1.0, seed)[0], np.arange(1000) * 0.01, np.nan)
        for seed in range(n_seeds)
    ]
    opaque = system.library() + ps.CustomLibrary([lambda x, y, z: np.tanh(x + y + z)])

    def fitting(model: ps.SINDy) -> Method:
        return lambda p: model.fit(p.library, p.targets).coefficients()[:, :20]

    def usual(p: noise.Problem) -> np.ndarray:
        return peers.smoothed_stlsq([p.library], [p.targets], None, system.library(), system.coef)

    methods = {
        "ps.SINDy(CSMIOOptimizer())": fitting(ps.SINDy(CSMIOOptimizer(), system.library())),
        "TrajectorySINDy()": fitting(TrajectorySINDy(None, system.library())),
        "TrajectorySINDy(), with a custom column": fitting(TrajectorySINDy(None, opaque)),
        "STLSQ, best smoothing and threshold": usual,
    }
    yield from _race("whole model, 1,000 x 20", methods, problems)


def _grown(case: str, system: systems.System, records: list[np.ndarray]) -> Row:
    rng, sigma = np.random.default_rng(0), 0.05 * records[0].std()
    system = replace(system, trajectories=records)
    problem = noise.differentiate(system, [x + sigma * rng.normal(size=x.shape) for x in records])
    fit = partial(CSMIOOptimizer(refine=True).fit, problem.library, problem.targets)
    optimizer, seconds = timed(fit)
    found = recovered(optimizer.coef_, system.coef) / system.n_equations
    return {
        "case": case,
        "seconds": seconds,
        "megabytes": peak_bytes(fit) / 1e6,
        "recovered": found,
    }


def growth(quick: bool) -> Iterator[Row]:
    n = 600 if quick else 6000
    system = systems.lorenz(10 * n, 0.01, 3)
    x = system.trajectories[0]
    _grown("warm-up", system, [x[:n]])
    yield _grown(f"Lorenz, {n:,} x 20", system, [x[:n]])
    yield _grown("ten times the rows", system, [x])
    yield _grown("ten times the records", system, np.split(x, 10)[::-1])
    if not quick:
        system = systems.lorenz96(44_000, 10)
        yield _grown("just below the limit: 10 states, 44,000 x 66", system, system.trajectories)


def measure(n_seeds: int, quick: bool) -> Iterator[Row]:
    system = systems.lorenz(3000, 0.01, 2) if quick else systems.lorenz()
    problems = [noise.noisy_derivative(system, 300, seed) for seed in range(n_seeds)]
    given: dict[str, Method] = {
        "paper(sizes, alpha=0)": _fitting(CSMIOOptimizer.paper(n_terms=system.sizes, alpha=0)),
        "CSMIOOptimizer(sizes)": _fitting(CSMIOOptimizer(system.sizes)),
        "MIOSR": peers.miosr,
        "abess": partial(peers.abess, sizes_given=True),
    }
    yield from _race("sizes given", given, problems)
    chosen = {"CSMIOOptimizer()": _fitting(CSMIOOptimizer()), "STLSQ": _fitting(ps.STLSQ())}
    abess: Method = partial(peers.abess, sizes_given=False)
    yield from _race("sizes chosen", chosen | {"abess": abess}, problems)
    yield from _state_noise(n_seeds, quick)
    yield from _whole_models(n_seeds)
    yield from _searches(problems[:2])
    for penalty in ("quadratic", "total_variation"):
        seconds = timed(PenalizedDerivative(penalty), noise.measure(system, 1.0, 0)[0], system.dt)[
            1
        ]
        yield {"task": "PenalizedDerivative, one call", "method": penalty, "seconds": seconds}
    if not quick:
        yield from _first_fits()


def jobs(options: Options) -> list[Job]:
    n_seeds = len(options.seed_range(5))
    both = [Job(measure, (n_seeds, options.quick)), Job(growth, (options.quick,))]
    return both if options.chosen(SYSTEMS) else []


def tables(frame: pd.DataFrame) -> dict[str, str]:
    lines = []
    for task, rows in frame.groupby("task", sort=False):
        ours = rows["seconds"][rows["method"] == rows["method"].iloc[0]].sum()
        for method, own in rows.groupby("method", sort=False):
            seconds = own["seconds"].sum()
            ratio = f"{float(f'{seconds / ours:.3g}'):g}" if own["seed"].notna().all() else ""
            found = (
                f"{own['recovered'].sum():g} of {3 * len(own)}"
                if own["recovered"].notna().all()
                else ""
            )
            lines.append([task, method, f"{seconds:.3g}", ratio, found])
    header = ["task", "method", "seconds", "times the task's first row", "equations recovered"]
    return {"speed": markdown(header, lines), "speed-growth": growth_table(frame)}
