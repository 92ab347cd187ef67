"""Recovery of 79 chaotic flows from noisy states, beside other optimizers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, PenalizedDerivative

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import OURS, REGRESSION, score
from ..harness.tables import cross_table, mean_count, percent
from ..problems import noise
from ..problems.chaotic_flows import FLOWS, flow

SYSTEMS, TIMED = FLOWS, False
LEVELS = (0, 1e-4, 0.01, 0.05, 0.1, 0.2)
LEVELS_BETWEEN = (1e-6, 1e-5, 1e-3, 3e-3, 0.02)
MIOSR_FLOWS = FLOWS[::8]
MIOSR = "MIOSR, sizes given"
PEERS = [
    "STLSQ, default",
    "STLSQ, best threshold",
    "ensemble STLSQ, best threshold",
    "weak-form STLSQ, best threshold",
    "SSR, best point of its path",
]
METHODS = [OURS, REGRESSION, *PEERS, MIOSR]
VARIANTS = {
    "SmoothedFiniteDifference": lambda: ps.SmoothedFiniteDifference(),
    "PenalizedDerivative, quadratic": lambda: PenalizedDerivative("quadratic"),
    "PenalizedDerivative, total variation": lambda: PenalizedDerivative("total_variation"),
    "coloured noise": None,
    "heavy-tailed noise": None,
    "12 trajectories of 500 samples": None,
    "800 samples": None,
    "40 samples a period": None,
    "shuffled rows": None,
    "exact derivative given": None,
}


def compare(name: str, seed: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    system = flow(name, 1500 if quick else 6000)
    for level in (0.01,) if quick else LEVELS + LEVELS_BETWEEN:
        measured = noise.measure(system, noise.relative_sigma(system, level), seed)
        problem = noise.differentiate(system, measured)
        fits = {OURS: CSMIOOptimizer().fit(problem.library, problem.targets).coef_}
        if level in LEVELS:
            alone = CSMIOOptimizer(refine=False)
            fits[REGRESSION] = alone.fit(problem.library, problem.targets).coef_
        if level in LEVELS and not ours_only:
            stlsq = peers.stlsq(problem.library, problem.targets, system.coef)
            fits["STLSQ, default"], fits["STLSQ, best threshold"] = stlsq
            rng = noise.generator(system, seed)
            fits["ensemble STLSQ, best threshold"] = peers.ensemble_stlsq(problem, rng)
            fits["weak-form STLSQ, best threshold"] = peers.weak_stlsq(system, measured[0], seed)
            fits["SSR, best point of its path"] = peers.ssr(problem)
            if name in MIOSR_FLOWS:
                fits[MIOSR] = peers.miosr(
                    problem, normalize_columns=True, alpha=0, regression_timeout=2
                )
        for method, coef in fits.items():
            yield {"system": name, "noise": level, "seed": seed, "method": method} | score(
                coef, system.coef
            )


def vary(name: str, seed: int) -> Iterator[Row]:
    """Our default under conditions other than the protocol's."""
    for variant, method in VARIANTS.items():
        system = flow(name, 1200, 40) if "period" in variant else flow(name)
        x = system.trajectories[0]
        pieces = {"12": np.split(x, 12)[::-1], "800": [x[:800]]}.get(variant.split()[0], [x])
        system = replace(system, trajectories=pieces)
        kind = variant.removesuffix(" noise") if variant.endswith("noise") else "gaussian"
        for level in (0, 0.01, 0.1) if kind == "gaussian" else (0.01, 0.1):
            measured = noise.measure(system, level * x.std(axis=0), seed, kind)
            problem = noise.differentiate(system, measured, method and method())
            if variant == "exact derivative given":
                problem = replace(problem, targets=noise.noisy_derivative(system, 0, 0).targets)
            rows = np.arange(len(problem.library))
            if variant == "shuffled rows":
                noise.generator(system, seed).shuffle(rows)
            coef = CSMIOOptimizer().fit(problem.library[rows], problem.targets[rows]).coef_
            yield {"system": name, "noise": level, "seed": seed, "variant": variant} | score(
                coef, system.coef
            )


def jobs(options: Options) -> list[Job]:
    names = options.chosen(FLOWS)
    if options.quick:
        return [Job(compare, (name, 0, True)) for name in (names if options.systems else names[:2])]
    compared = [
        Job(compare, (name, seed, False)) for seed in options.seed_range(3) for name in names
    ]
    return compared + [Job(vary, (name, 0)) for name in names]


def _error(frame: pd.DataFrame) -> str:
    return f"{frame['error'].median():.1e}"


def tables(frame: pd.DataFrame) -> dict[str, str]:
    compared = frame[frame["method"].notna()]
    main = compared[compared["noise"].isin(LEVELS)]
    subset = main[main["system"].isin(MIOSR_FLOWS) & main["method"].isin([OURS, MIOSR])]
    main = main[main["method"] != MIOSR]
    result = {
        "chaotic": cross_table(main, "method", "noise", mean_count, percent, METHODS),
        "chaotic-miosr": cross_table(subset, "method", "noise", mean_count, percent, METHODS),
        "chaotic-error": cross_table(main, "method", "noise", _error, percent, METHODS),
        "chaotic-between": cross_table(
            compared[~compared["noise"].isin(LEVELS)], "method", "noise", mean_count, percent
        ),
    }
    if "variant" in frame:
        varied = frame[frame["variant"].notna()]
        result["chaotic-variants"] = cross_table(varied, "variant", "noise", mean_count, percent)
    return result
