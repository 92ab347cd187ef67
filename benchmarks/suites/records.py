"""The 79 flows as short, coarse, uneven, gappy or spiky records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import REFINE, score
from ..harness.tables import cross_table, mean_count
from ..problems import noise
from ..problems.chaotic_flows import FLOWS, flow
from ..problems.systems import System

SYSTEMS, TIMED = FLOWS, False
# name: the rows that are kept, and the noise.
CUTS = {
    "short": (slice(0, 1200, 4), 0.1),
    "tiny": (slice(0, 800, 8), 0.02),
    "coarse": (slice(None, None, 10), 0.02),
    "coarse, clean": (slice(None, None, 10), 0),
    "50% noise": (slice(None), 0.5),
    "uneven": (slice(None), 0.05),
    "gaps": (slice(None, None, 3), 0.05),
    "outliers": (slice(None, None, 2), 0.02),
}
MODEL, STLSQ = "TrajectorySINDy()", "STLSQ, best smoothing and threshold"


def cut(system: System, name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng, (rows, level) = noise.generator(system, seed), CUTS[name]
    kept = np.arange(len(system.trajectories[0]))[rows]
    kept = np.sort(rng.choice(kept, 1200, replace=False)) if name == "uneven" else kept
    clean = system.trajectories[0][kept]
    x = clean + level * clean.std(axis=0) * rng.normal(size=clean.shape)
    if name == "gaps":
        x[rng.random(x.shape) < 0.3] = np.nan
    if name == "outliers":
        moves = rng.uniform(2, 6, x.shape) * rng.choice([-1, 1], x.shape) * clean.std(axis=0)
        x += moves * (rng.random(x.shape) < 0.01)
    return x, kept * system.dt


def compare(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    system = flow(name)
    for kind in CUTS:
        if seed and not CUTS[kind][1]:
            continue
        x, t = cut(system, kind, seed)
        even = peers.evenly_filled(x, t) if kind in ("uneven", "gaps") else (x, t)
        fits = {
            method: ps.SINDy(CSMIOOptimizer(refine=refine), system.library())
            .fit(*even)
            .coefficients()
            for method, refine in REFINE.items()
            if not refine or kind not in ("uneven", "gaps")
        }
        if kind in ("uneven", "gaps", "outliers"):
            try:
                fits[MODEL] = TrajectorySINDy(None, system.library()).fit(x, t).coefficients()
            except ValueError:
                fits[MODEL] = np.zeros_like(system.coef)
        if not ours_only:
            fits[STLSQ] = peers.smoothed_stlsq([x], [t], None, system.library(), system.coef)
        for method, coef in fits.items():
            yield {"system": name, "cut": kind, "seed": seed, "method": method} | score(
                coef, system.coef
            )


def jobs(options: Options) -> list[Job]:
    names = ["Rossler"] if options.quick and not options.systems else options.chosen(FLOWS)
    return [Job(compare, (name, seed)) for seed in options.seed_range(3) for name in names]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    methods = [MODEL, *REFINE, STLSQ]
    return {"records": cross_table(frame, "method", "cut", mean_count, str, methods, list(CUTS))}
