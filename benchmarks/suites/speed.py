"""Time on Lorenz with 60,000 rows and 56 columns, as ratios within one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, PenalizedDerivative
from pysindy_csmio._search import Limits, SubsetProblem, solve_cplex, solve_native

from .. import noise, peers, systems
from ..runner import Job, Options, Row
from ..scoring import recovered
from ..tables import markdown
from ..timing import timed

SYSTEMS, TIMED = ["lorenz"], True
FIRST_FIT = """
import time, numpy as np
from pysindy_csmio import CSMIOOptimizer
x = np.random.default_rng(0).normal(size=(200, 10))
start = time.perf_counter()
CSMIOOptimizer().fit(x, x[:, :3].sum(axis=1) + 0.01 * x[::-1, 0])
print(time.perf_counter() - start)
"""
Method = Callable[[noise.Problem], np.ndarray]


def _fitting(optimizer: ps.BaseOptimizer) -> Method:
    return lambda problem: optimizer.fit(problem.library, problem.targets).coef_


def _race(task: str, methods: dict[str, Method], problems: list[noise.Problem]) -> Iterator[Row]:
    """The first method is ours. Methods take turns, so that drift hits them alike."""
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
    measured = [noise.measure(system, 1.0, seed) for seed in range(n_seeds)]
    yield from _race("state noise 1", chosen, [noise.differentiate(system, x) for x in measured])
    yield from _searches(problems)
    for penalty in ("quadratic", "total_variation"):
        seconds = timed(PenalizedDerivative(penalty), measured[0][0], system.dt)[1]
        yield {"task": "PenalizedDerivative, one call", "method": penalty, "seconds": seconds}
    if not quick:
        yield from _first_fits()


def jobs(options: Options) -> list[Job]:
    n_seeds = len(options.seed_range(5))
    return [Job(measure, (n_seeds, options.quick)) for _ in options.chosen(SYSTEMS)]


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
    return {"speed": markdown(header, lines)}
