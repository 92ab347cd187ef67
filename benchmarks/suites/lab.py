"""Generated experiments whose data settle their terms, by kind of law, design and noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import OURS, recovered
from ..harness.tables import markdown, rate
from ..problems.lab import DESIGNS, ENTRY_POINTS, LAWS, NOISES, experiment, judged

SYSTEMS, TIMED = list(LAWS), False
N_EXPERIMENTS = 1200
STLSQ = "STLSQ, best smoothing and threshold"
RECOVERY = ["exactly the true terms", "wrong, with no warning", "right fits that warn"]
CULPRITS = ["search", "score", "regression", "refusal"]


def fit(seed: int, ours_only: bool) -> Iterator[Row]:
    """Only even steps can go through `ps.SINDy`."""
    own = experiment(seed)
    for method in ENTRY_POINTS:
        if own.design == "even" or method != OURS:
            yield (row := judged(own, method) | {"seed": seed})
    if own.design == "even" and not ours_only:
        times, library = [own.t] * len(own.x), ps.PolynomialLibrary(2)
        coef = peers.smoothed_stlsq(own.x, times, own.u, library, own.coef)
        is_exact = recovered(coef, own.coef) == len(coef)
        yield row | {"method": STLSQ, "exact": is_exact, "warned": False, "culprit": ""}


def jobs(options: Options) -> list[Job]:
    seeds = options.seed_range(N_EXPERIMENTS) if options.seeds or not options.quick else range(4)
    names = options.chosen(SYSTEMS)
    return [Job(fit, (seed,)) for seed in seeds if SYSTEMS[seed % len(SYSTEMS)] in names]


def misses_by_culprit(rows: pd.DataFrame) -> str:
    misses = rows["culprit"].value_counts()
    return ", ".join(f"{name} {misses[name]}" for name in CULPRITS if name in misses)


def recovery_cells(rows: pd.DataFrame) -> list[str]:
    """For the columns of `RECOVERY`."""
    exact, warned = (rows[name].astype(bool) for name in ("exact", "warned"))
    return [
        rate(exact),
        f"{np.mean(~exact & ~warned):.1%}",
        f"{warned[exact].mean():.1%}" if exact.any() else "",
    ]


def _line(label: str, rows: pd.DataFrame) -> list[str]:
    return [label, *recovery_cells(rows), misses_by_culprit(rows)]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    header = [*RECOVERY, "misses"]
    direct, even = next(iter(ENTRY_POINTS)), frame[frame["design"] == "even"]
    own = frame[frame["method"] == direct]
    whole = [_line(direct, own)]
    whole += [_line(f"{name}, even steps", rows) for name, rows in even.groupby("method")]
    kinds = [
        _line(f"{label}: {name}", own[own[column] == name])
        for label, column, names in [
            ("law", "system", SYSTEMS),
            ("design", "design", DESIGNS),
            ("noise", "noise", NOISES),
        ]
        for name in names
        if (own[column] == name).any()
    ]
    return {
        "lab": markdown(["method", *header], whole),
        "lab-kinds": markdown(["kind", *header], kinds),
    }
