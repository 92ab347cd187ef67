"""What constants, reactions, many states and forecasts cost, as ratios within one run."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, FormulaLibrary, ReactionLibrary, TrajectorySINDy

from ..harness.runner import Job, Options, Row
from ..harness.scoring import recovered
from ..harness.tables import growth_table, markdown
from ..harness.timing import peak_bytes, timed
from ..problems.everyday_systems import REPORTED, Runs, everyday
from ..problems.lab import KINDS, specimens
from ..problems.lab.specimens import Specimens, cohort
from ..problems.laws_with_constants import FAMILIES, REPORTED_LAWS, Law
from ..problems.reaction_networks import CANDIDATES, SPECIES, random_network
from .networks import RINGS, ring_problem

SYSTEMS, TIMED = (
    ["constants", "reactions", "varying", "common", "forecast", "ring", "growth", "limit"],
    True,
)
Pair = tuple[Callable[[], object], Callable[[], object]]


def _race(task: str, unit: str, pairs: list[Pair], warm_up: Pair | None = None) -> Row:
    """Each pair is the work, and the work that is its unit."""
    for work in warm_up or pairs[0]:
        work()
    seconds, of_unit = np.sum([[timed(work)[1] for work in pair] for pair in pairs], axis=0)
    return {"task": task, "unit": unit, "seconds": seconds / len(pairs), "ratio": seconds / of_unit}


def _fit(library: object, runs: Runs, level: float) -> Callable[[], object]:
    return partial(
        TrajectorySINDy(None, library).fit, runs.measured(level, False, 0), runs.t, runs.u
    )


def constants(quick: bool) -> Iterator[Row]:
    pairs = []
    for law in map(Law, REPORTED_LAWS[: 1 if quick else None]):
        # Noise carries a temperature below zero, where the true formula overflows.
        known = law.known_library(is_lenient=law.family is FAMILIES["Arrhenius"])
        pairs.append((_fit(law.library(), law.runs(), 0.05), _fit(known, law.runs(), 0.05)))
    yield _race("laws with constants, at 5%", "the constants known", pairs)


def reactions(quick: bool) -> Iterator[Row]:
    networks = [random_network(number, 3, 15) for number in range(1 if quick else 10)]
    library = ReactionLibrary(CANDIDATES, SPECIES)
    pairs = [
        (_fit(library, runs, 0.03), _fit(ps.PolynomialLibrary(2), runs, 0.03)) for runs in networks
    ]
    yield _race("5 of 85 reactions, 3 runs of 15", "a quadratic library", pairs)


def varying(quick: bool) -> Iterator[Row]:
    def fit(own: Specimens, varying: bool, count: int | None = None) -> Callable[[], object]:
        x, u = own.x[:count], own.u and own.u[:count]
        return partial(TrajectorySINDy(varying=varying).fit, x, [own.t] * len(x), u)

    seeds = KINDS.index("records differ") + len(KINDS) * np.arange(1 if quick else 10)
    cases = [specimens(seed) for seed in seeds.tolist()]
    pairs = [(fit(own, True), fit(own, False)) for own in cases]
    yield _race("records that differ, with `varying`", "without", pairs)
    if not quick:
        cases = [cohort(seed, 80) for seed in range(6)]
        pairs = [(fit(own, True), fit(own, True, 8)) for own in cases]
        yield _race("80 records that differ", "8 of them", pairs)


def common(quick: bool) -> Iterator[Row]:
    kinds = {
        "polynomials": [everyday(name) for name in REPORTED],
        "laws with constants": [Law(name).runs() for name in REPORTED_LAWS],
    }
    for kind, cases in kinds.items() if not quick else ():
        pairs, cubic = list[Pair](), partial(ps.PolynomialLibrary, 3)
        for runs in (own for own in cases if len(own.coef) <= 3 and own.degree <= 3):
            library = FormulaLibrary.common(list("xyzw"[: len(runs.coef) + bool(runs.u)]))
            pairs.append((_fit(cubic() + library, runs, 0.05), _fit(cubic(), runs, 0.05)))
        yield _race(f"{kind}, with the common formulas", "a cubic library", pairs)


def forecast(quick: bool) -> Iterator[Row]:
    pairs = list[Pair]()
    for runs in [own for own in map(everyday, REPORTED[: 1 if quick else None]) if not own.u][::2]:
        model = TrajectorySINDy(None, ps.PolynomialLibrary(runs.degree)).fit(
            runs.measured(0.05, False, 0), runs.t
        )
        pairs.append(
            (
                partial(model.forecast, runs.t, runs.x[0][0]),
                partial(model.simulate, runs.x[0][0], runs.t),
            )
        )
    yield _race("a forecast with its band", "one `simulate`", pairs)


def _both(d: int, n: int, dt: float, level: float) -> Pair:
    own = ring_problem(d, n, dt, level, 0)
    fits = [
        partial(CSMIOOptimizer(refine=refine).fit, own.library, own.targets)
        for refine in ("auto", False)
    ]
    return fits[0], fits[1]


def ring(quick: bool) -> Iterator[Row]:
    for name in [] if quick else RINGS:
        yield _race(
            f"Lorenz 96, {name}",
            "`refine=False`",
            [_both(*RINGS[name])],
            _both(12, 100, 0.05, 0.05),
        )


def _grown(case: str, d: int, n: int) -> Row:
    problem, optimizer = ring_problem(d, n, 0.05, 0.1, 0), CSMIOOptimizer(refine=True)
    fit = partial(optimizer.set_params(time_limit=None).fit, problem.library, problem.targets)
    # A long fit is not much slowed by tracing its memory, and so is made once.
    n_bytes, seconds = timed(peak_bytes, fit)
    return {
        "case": case,
        "seconds": timed(fit)[1] if seconds < 60 else seconds,
        "megabytes": n_bytes / 1e6,
        "recovered": recovered(optimizer.coef_, problem.system.coef) / d,
    }


def growth(quick: bool) -> Iterator[Row]:
    if not quick:
        yield _grown("20 states, 300 samples", 20, 300)
        yield _grown("ten times the rows", 20, 3000)


def limit(quick: bool) -> Iterator[Row]:
    if not quick:
        yield _grown("just below the limit: 100 states, 2,950 samples", 100, 2950)


def jobs(options: Options) -> list[Job]:
    return [Job(globals()[name], (options.quick,)) for name in options.chosen(SYSTEMS)]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result = {}
    if "task" in frame:
        lines = [
            [r.task, f"{r.seconds:.3g}", r.unit, f"{r.ratio:.2g}"]
            for r in frame[frame["task"].notna()].itertuples()
        ]
        result["costs"] = markdown(["work", "seconds", "against", "ratio"], lines)
    if "case" in frame and frame["case"].notna().any():
        result["costs-growth"] = growth_table(frame)
    return result
