"""Generated experiments as users bring them: few records, few samples, and features in pairs."""

from collections.abc import Iterator

import pandas as pd

from ..harness.runner import Job, Options, Row
from ..harness.scoring import OURS
from ..harness.tables import markdown, rate
from ..problems.lab import DIRECT, PLANS, outcome, setup
from .lab import misses_by_culprit

SYSTEMS, TIMED = list(PLANS), False
MIXED = "mixed features"
N_EXPERIMENTS = 100
MORE_EXPERIMENTS = {"records differ": 300, "records alike": 300, "sparse samples": 300, MIXED: 300}


def fit(kind: str, seed: int) -> Iterator[Row]:
    case = setup(kind, seed)
    for method in [DIRECT, OURS] if case.plan.is_plain else [DIRECT]:
        yield outcome(case, method, seed) | {"system": kind, "seed": seed}


def jobs(options: Options) -> list[Job]:
    kinds = [MIXED] if options.quick and not options.systems else options.chosen(SYSTEMS)
    counts = {kind: MORE_EXPERIMENTS.get(kind, N_EXPERIMENTS) for kind in kinds}
    return [Job(fit, (kind, seed)) for kind in kinds for seed in options.seed_range(counts[kind])]


def _line(label: str, rows: pd.DataFrame) -> list[str]:
    right, warned = (rows[name].astype(bool) for name in ("right", "warned"))
    return [
        label,
        rate(right),
        f"{(~right & ~warned).mean():.1%}",
        f"{(rows['culprit'] == 'search').mean():.1%}",
        misses_by_culprit(rows),
    ]


def _by_records(frame: pd.DataFrame) -> str:
    sizes = pd.cut(frame["records"], [1, 2, 3, 4, 8], labels=["2", "3", "4", "5 to 8"])
    lines = []
    for size, rows in frame.groupby(sizes, observed=True):
        differ, alike = (rows[rows["system"] == f"records {kind}"] for kind in ("differ", "alike"))
        if len(differ) and len(alike):
            lines.append([size, rate(differ["right"].astype(bool)), rate(alike["differ"] > 0)])
    return markdown(["records", "differ, and are right", "alike, and said to differ"], lines)


def _by_features(mixed: pd.DataFrame) -> str:
    has = mixed["features"].fillna("").str.get_dummies(" ").astype(bool)
    is_beaten = mixed["culprit"] == "search"
    lines = []
    for name in has:
        pairs = {other: is_beaten[has[name] & has[other]] for other in has if other != name}
        beaten = [
            f"{other} ({rows.sum()} of {len(rows)})" for other, rows in pairs.items() if rows.any()
        ]
        rows = mixed[has[name]]
        lines.append([*_line(name, rows)[:4], f"{rows['in_band'].mean():.0%}", ", ".join(beaten)])
    header = ["feature", "right", "wrong, with no warning", "beaten", "bands", "beaten beside"]
    return markdown(header, lines)


def tables(frame: pd.DataFrame) -> dict[str, str]:
    frame = frame.reindex(columns=frame.columns.union(["differ", "told", "lost", "in_band"]))
    kinds = [
        _line(kind if method == DIRECT else f"{kind}, under ps.SINDy", rows)
        for kind in SYSTEMS
        for method in (DIRECT, OURS)
        if len(rows := frame[(frame["system"] == kind) & (frame["method"] == method)])
    ]
    header = ["kind", "right", "wrong, with no warning", "beaten by the true terms", "misses"]
    told = [[name, rate(rows["lost"] > 0)] for name, rows in frame.groupby("told")]
    return {
        "setups": markdown(header, kinds),
        "setups-records": _by_records(frame),
        "setups-features": _by_features(frame[frame["system"] == MIXED]),
        "setups-knowing": markdown(["told as well", "right fits that lose their terms"], told),
    }
