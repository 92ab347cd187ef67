"""The paper's experiments, at its sizes and noise levels."""

from collections.abc import Iterator

import numpy as np
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, PenalizedDerivative

from ..harness import peers, quoted
from ..harness.paper_tables import CV, DEFAULT, FINITE, PAPER, SIZED, STLSQ, STLSQ_BEST, tables
from ..harness.runner import Job, Options, Row
from ..harness.scoring import encode, score
from ..problems import datasets, noise, systems
from ..problems.noise import Problem

__all__ = ["SYSTEMS", "TIMED", "jobs", "tables"]

SYSTEMS, TIMED = ["lorenz", "hopf", "logistic", "cylinder", "lorenz96"], False
# The strength of the quadratic smoother, the rows cut at each end, and whether states stay noisy.
SMOOTHING = {
    "lorenz": (2e-5, (1000, 1000), False),
    "lorenz96": (2e-5, (1000, 1000), False),
    "hopf": (2.0, (1000, 500), True),
}
N_CV_SEEDS = 2
N_HOPF_STATE_SEEDS = 10
# For each method, the coefficients of each equation that it was run on.
Fits = dict[str, dict[int, np.ndarray]]
# On Lorenz 96 the paper's screen takes seconds per equation, and its cross-validation longer.
LORENZ96_PAPER_STRIDE, LORENZ96_CV_STRIDE = 4, 48


def _system(name: str, quick: bool) -> systems.System:
    small = {"lorenz": (3000, 0.004, 3), "hopf": (1000, 0.02, 3), "lorenz96": (2000, 14)}
    return getattr(systems, name)(*(small[name] if quick else ()))


def _paper_equations(problem: Problem, has_table: bool) -> np.ndarray:
    stride = LORENZ96_PAPER_STRIDE if problem.system.n_equations > 3 and not has_table else 1
    return np.arange(0, problem.system.n_equations, stride)


def _cross_validated(
    problem: Problem, candidates: dict[int, tuple], quick: bool
) -> dict[int, np.ndarray]:
    """Starts from the candidates of the fit with sizes given, whose screen is the same."""
    stride = LORENZ96_CV_STRIDE if problem.system.n_equations > 3 else 1
    fits = {}
    for i in range(0, problem.system.n_equations, stride):
        columns = list(candidates[i])
        optimizer = CSMIOOptimizer.paper(**({"n_alphas": 3, "max_terms": 4} if quick else {}))
        fits[i] = np.zeros(problem.library.shape[1])
        fits[i][columns] = optimizer.fit(problem.library[:, columns], problem.targets[:, i]).coef_[
            0
        ]
    return fits


def _others(
    seed: int, problems: dict[float, Problem], tabled: tuple, quick: bool
) -> Iterator[Fits]:
    """STLSQ and the paper's method, for problems that share a Gram matrix and one screen."""
    first = next(iter(problems.values()))
    system, library = first.system, first.library
    pairs = [(s, i) for s, p in problems.items() for i in _paper_equations(p, s in tabled)]
    paper = CSMIOOptimizer.paper(n_terms=[system.sizes[i] for _, i in pairs], alpha=0)
    paper.fit(library, np.column_stack([problems[sigma].targets[:, i] for sigma, i in pairs]))
    results, gram = paper.results_, library.T @ library
    for sigma, problem in problems.items():
        own = {i: place for place, (level, i) in enumerate(pairs) if level == sigma}
        stlsq = zip(
            (STLSQ, STLSQ_BEST),
            peers.stlsq(library, problem.targets, system.coef, gram),
            strict=True,
        )
        fits = {method: dict(enumerate(coef)) for method, coef in stlsq}
        fits[PAPER] = {i: paper.coef_[place] for i, place in own.items()}
        if seed < N_CV_SEEDS:
            candidates = {i: results[place].candidates for i, place in own.items()}
            fits[CV] = _cross_validated(problem, candidates, quick)
        yield fits


def _compare(
    kind: str, seed: int, problems: dict[float, Problem], quick: bool, ours_only: bool
) -> Iterator[Row]:
    system = next(iter(problems.values())).system
    tabled = quoted.COEFFICIENT_LEVELS[system.name, kind] if seed == 0 and not quick else ()
    others = _others(seed, problems, tabled, quick)
    for sigma, problem in problems.items():
        fits = {} if ours_only else next(others)
        for method, sizes in ((DEFAULT, None), (SIZED, system.sizes)):
            coef = CSMIOOptimizer(sizes).fit(problem.library, problem.targets).coef_
            fits[method] = dict(enumerate(coef))
        for method, equations in fits.items():
            coef = np.array(list(equations.values()))
            row = _labels(problem, kind, sigma, seed, method) | score(
                coef, system.coef[list(equations)]
            )
            is_kept = (
                sigma in tabled
                and method in (PAPER, DEFAULT, STLSQ)
                and np.count_nonzero(coef) < 1000
            )
            yield row | {"coefficients": encode(coef) if is_kept else ""}


def _labels(problem: Problem, kind: str, sigma: float, seed: int, method: str) -> Row:
    name = problem.system.name
    return {
        "system": name,
        "kind": kind,
        "noise": sigma,
        "seed": seed,
        "snr": problem.snr,
        "method": method,
    }


def _levels(name: str, kind: str, seed: int, quick: bool) -> list[float]:
    """Levels that only the paper's coefficient tables have are run for one seed."""
    tabled = quoted.COEFFICIENT_LEVELS[name, kind] if seed == 0 else ()
    levels = sorted({*quoted.RECOVERY[name, kind], *tabled})
    return [min(quoted.RECOVERY[name, kind])] if quick else levels


def derivative(name: str, seed: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    system = _system(name, quick)
    library = noise.build_library(system, system.trajectories)
    levels = _levels(name, "derivative", seed, quick)
    problems = {sigma: noise.noisy_derivative(system, sigma, seed, library) for sigma in levels}
    yield from _compare("derivative", seed, problems, quick, ours_only)


def state(name: str, sigma: float, seed: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    system = _system(name, quick)
    measured = noise.measure(system, sigma, seed)
    strength, cut, keep_noisy = SMOOTHING[name]
    smoother = PenalizedDerivative("quadratic", strength=strength)
    problem = noise.differentiate(
        system, measured, smoother, (50, 50) if quick else cut, keep_noisy
    )
    yield from _compare("state", seed, {sigma: problem}, quick, ours_only)
    del problem  # Frees gigabytes before the next library is built.
    problem = noise.differentiate(system, measured)
    coef = CSMIOOptimizer().fit(problem.library, problem.targets).coef_
    yield _labels(problem, "state", sigma, seed, FINITE) | score(coef, system.coef)


def logistic(seed: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    for sigma in _levels("logistic", "step", seed, quick):
        problem = noise.map_steps(systems.logistic(sigma, seed, *((200, 3) if quick else ())))
        yield from _compare("step", seed, {sigma: problem}, quick, ours_only)


def cylinder(degree: int) -> Iterator[Row]:
    x, x_dot = datasets.cylinder()
    sizes = [len(equation) for equation in quoted.CYLINDER[degree]]
    for method, optimizer in (
        (PAPER, CSMIOOptimizer.paper(n_terms=sizes, alpha=0)),
        (STLSQ, ps.STLSQ(1e-4 if degree == 2 else 1e-5)),
    ):
        model = ps.SINDy(optimizer, ps.PolynomialLibrary(degree)).fit(x, 0.02, x_dot)
        yield {
            "system": "cylinder",
            "degree": degree,
            "method": method,
            "coefficients": encode(model.coefficients()),
        }


def jobs(options: Options) -> list[Job]:
    result, quick = [], options.quick
    for name in options.chosen(SYSTEMS):
        seeds = options.seed_range(1 if name == "lorenz96" else 20)
        if name == "cylinder":
            if datasets.is_available(name, download=not quick):
                result += [Job(cylinder, (degree,)) for degree in quoted.CYLINDER]
        elif name == "logistic":
            result += [Job(logistic, (seed, quick)) for seed in seeds]
        else:
            for seed in seeds:
                result.append(Job(derivative, (name, seed, quick)))
                if name != "hopf" or seed < (options.seeds or N_HOPF_STATE_SEEDS):
                    levels = _levels(name, "state", seed, quick)
                    result += [Job(state, (name, level, seed, quick)) for level in levels]
    return result
