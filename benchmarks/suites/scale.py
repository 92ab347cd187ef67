"""Lorenz 96 at the paper's size: recovery, time against one Gram matrix, memory and growth."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd
import pysindy as ps
from sklearn.linear_model import LassoLars
from sklearn.preprocessing import scale

from pysindy_csmio import CSMIOOptimizer

from ..harness.runner import Job, Options, Row
from ..harness.scoring import recovered
from ..harness.tables import markdown
from ..harness.timing import peak_bytes, timed
from ..problems import noise, systems

SYSTEMS, TIMED = ["lorenz96"], True
CASES = [
    ("derivative", 1, None),
    ("derivative", 50, None),
    ("derivative", 70, None),
    ("derivative", 150, 4),
    ("derivative", 230, 4),
    ("states", 0.8, None),
    ("states", 1, None),
]
N_PEER_TARGETS = 2
GRAM = "one Theta.T @ Theta"


class _TimedSTLSQ(ps.STLSQ):
    """Separates the work per target from the set-up that all targets share."""

    def _reduce(self, x: np.ndarray, y: np.ndarray) -> None:
        self.reduce_seconds = timed(super()._reduce, x, y)[1]


def _peers(problem: noise.Problem) -> Iterator[Row]:
    library, few = problem.library, problem.targets[:, :N_PEER_TARGETS]
    factor = problem.system.n_equations / N_PEER_TARGETS
    stlsq, seconds = timed(_TimedSTLSQ().fit, library, few)
    seconds += (factor - 1) * stlsq.reduce_seconds
    del stlsq
    note = f"extrapolated from {N_PEER_TARGETS} targets"
    yield {"case": f"STLSQ, {note}", "seconds": seconds}
    standard = scale(library)
    seconds = sum(timed(LassoLars(alpha=1e-6).fit, standard, scale(y))[1] for y in few.T)
    yield {"case": f"LassoLars per target, {note}", "seconds": factor * seconds}


def _peak_share(problem: noise.Problem) -> float:
    return (
        peak_bytes(CSMIOOptimizer().fit, problem.library, problem.targets) / problem.library.nbytes
    )


def _warm_up() -> None:
    problem = noise.noisy_derivative(systems.lorenz96(1000, 16), 1, 0)
    CSMIOOptimizer().fit(problem.library, problem.targets)


def full_size(n_seeds: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    """Each row holds the time of its own run's Gram matrix."""
    _warm_up()
    system = systems.lorenz96(2000, 16) if quick else systems.lorenz96()
    library = noise.build_library(system, system.trajectories)
    gram = timed(lambda: library.T @ library)[1]
    rows = chain([{"case": GRAM, "seconds": gram}], _ours(system, library, n_seeds))
    for row in chain(rows, () if ours_only else _others(system, library)):
        yield row | {"gram": gram}


def _ours(system: systems.System, library: np.ndarray, n_seeds: int) -> Iterator[Row]:
    for kind, sigma, size in CASES:
        for seed in range(n_seeds):
            if kind == "derivative":
                problem = noise.noisy_derivative(system, sigma, seed, library)
            else:
                problem = noise.differentiate(system, noise.measure(system, sigma, seed))
            optimizer, seconds = timed(CSMIOOptimizer(size).fit, problem.library, problem.targets)
            yield {
                "case": f"noise {sigma} on the {kind}, {'size' if size else 'nothing'} given",
                "seed": seed,
                "seconds": seconds,
                "recovered": recovered(optimizer.coef_, system.coef),
                "memory": _peak_share(problem) if (sigma, seed) == (1, 0) else np.nan,
            }


def _others(system: systems.System, library: np.ndarray) -> Iterator[Row]:
    problem = noise.noisy_derivative(system, 50, 0, library)
    paper = CSMIOOptimizer.paper(n_terms=4, alpha=0)
    seconds = timed(paper.fit, library, problem.targets)[1]
    found = recovered(paper.coef_, system.coef)
    yield {
        "case": "noise 50 on the derivative, paper(4, alpha=0)",
        "seconds": seconds,
        "recovered": found,
    }
    yield from _peers(problem)


def growth(quick: bool) -> Iterator[Row]:
    _warm_up()
    n, d = (4000, 16) if quick else (60_000, 96)
    shapes = [
        (n // 10, d, d),
        (n, d, d),
        (n, d // 2, d // 4),
        (n, d // 4, d // 4),
        (n, d, d // 4),
        (n, d, d // 16),
    ]
    for n_rows, n_states, n_targets in shapes:
        problem = noise.noisy_derivative(systems.lorenz96(n_rows, n_states), 1, 0)
        targets = problem.targets[:, :n_targets]
        seconds = timed(CSMIOOptimizer().fit, problem.library, targets)[1]
        yield {
            "rows": n_rows,
            "columns": problem.library.shape[1],
            "targets": n_targets,
            "seconds": seconds,
        }


def jobs(options: Options) -> list[Job]:
    both = [
        Job(full_size, (len(options.seed_range(2)), options.quick)),
        Job(growth, (options.quick,)),
    ]
    return both if options.chosen(SYSTEMS) else []


def tables(frame: pd.DataFrame) -> dict[str, str]:
    cases = [
        [
            case,
            ", ".join(f"{count:g}" for count in rows["recovered"].dropna()),
            f"{rows['seconds'].mean():.1f}",
            f"{(rows['seconds'] / rows['gram']).mean():.2f}",
            "".join(f"{share:.0%}" for share in rows["memory"].dropna()),
        ]
        for case, rows in frame.groupby("case", sort=False)
    ]
    shape = ["rows", "columns", "targets"]
    sizes = frame[frame["rows"].notna()].sort_values(shape)
    lines = [
        [*(f"{row[key]:,.0f}" for key in shape), f"{row['seconds']:.2f}"]
        for _, row in sizes.iterrows()
    ]
    header = [
        "case",
        "recovered, per seed",
        "seconds",
        "times the Gram matrix",
        "extra memory / library",
    ]
    return {"scale": markdown(header, cases), "scale-growth": markdown([*shape, "seconds"], lines)}
