"""Partial differential equations from noisy fields, beside PySINDy's weak form."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pysindy_csmio import CSMIOOptimizer, FieldSINDy, summary

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import score, warns
from ..harness.tables import full_recovery, is_complete, markdown, percent, rate
from ..problems import datasets
from ..problems.pdes import FILES, HELD_OUT, beam, field

SYSTEMS, TIMED = [*HELD_OUT, *FILES, "beam"], False
LEVELS = (0, 0.1, 0.3, 0.5, 1)
OURS, WEAK, STLSQ = (
    "FieldSINDy()",
    "weak form, CSMIOOptimizer()",
    "weak form, STLSQ's best threshold",
)


def _ours(name: str, level: float, seed: int) -> Row:
    own = field(name)
    model = FieldSINDy(None, own.library(), order=own.order)
    warned = warns(model.fit, own.measured(level, seed), own.t, own.inputs, own.names)
    coef, truth = model.coefficients(), own.truth(model.get_feature_names())
    is_inside = np.abs(coef - truth) < 1.96 * model.optimizer.standard_errors_
    return score(coef, truth) | {
        "warned": warned,
        "false_terms": np.sum((coef != 0) & (truth == 0)),
        "covered": is_inside[truth != 0].mean(),
    }


def compare(name: str, level: float, seed: int, ours_only: bool) -> Iterator[Row]:
    labels = {"system": name, "noise": level, "seed": seed}
    yield labels | {"method": OURS} | _ours(name, level, seed)
    if ours_only:
        return
    library, targets, truth = field(name).posed(level, seed)
    # Window integrals are small, and STLSQ's default ridge would swamp them.
    scale = 1 / np.abs(library[:, 0]).mean()
    fits = {
        WEAK: CSMIOOptimizer().fit(library, targets).coef_,
        STLSQ: peers.stlsq(scale * library, scale * targets, truth)[1],
    }
    yield from (labels | {"method": method} | score(coef, truth) for method, coef in fits.items())


def measured() -> Iterator[Row]:
    own = beam()
    model = FieldSINDy(None, own.library(), order=2).fit(own.u, own.t, feature_names=["u"])
    equation, verdict = (
        str(summary(model, digits=2)).split("\n")[0],
        model.optimizer.results_[0].verdict,
    )
    yield {"system": "beam", "method": OURS, "terms": equation, "verdict": verdict}


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)
    if options.quick:
        return [Job(compare, (name, 0.1, 0)) for name in (names if options.systems else names[:1])]
    if not datasets.is_available("fields", download=True):
        names = [name for name in names if name in HELD_OUT]
    cases = [(level, seed) for seed in options.seed_range(5) for level in LEVELS[seed > 0 :]]
    compared = [Job(compare, (name, *case)) for case in cases for name in names if name != "beam"]
    return compared + [Job(measured, ())] * ("beam" in names)


def tables(frame: pd.DataFrame) -> dict[str, str]:
    levels, methods = sorted(frame["noise"].dropna().unique()), (OURS, WEAK, STLSQ)

    def cells(rows: pd.DataFrame) -> Iterator[str]:
        for method in methods:
            own = rows[rows["method"] == method]
            rates = (full_recovery(own[own["noise"] == level])[:-1] for level in levels)
            yield " / ".join(rates)

    def of(*names: str) -> pd.DataFrame:
        return frame[frame["system"].isin(names)]

    groups = {name: of(name) for name in HELD_OUT} | {"all of those": of(*HELD_OUT)}
    groups |= {name: of(name) for name in FILES}
    lines = [[name, *cells(rows)] for name, rows in groups.items() if len(rows)]
    verdicts = []
    for level, rows in of(*HELD_OUT).query("method == @OURS").groupby("noise"):
        exact, warned = is_complete(rows), rows["warned"].astype(bool)
        silent, right = (rows["false_terms"] > 0) & ~warned, rows[exact]
        verdicts.append(
            [percent(level), rate(silent), rate(~exact & ~warned), rate(warned[exact])]
            + [f"{right['covered'].mean():.0%}", f"{right['error'].median():.2%}"]
        )
    header = ["noise", "false terms, no warning", "wrong, no warning", "right fits that warn"]
    beams = [[f"`{row.terms}`", row.verdict] for row in of("beam").itertuples()]
    return {
        "fields": markdown([f"noise {' / '.join(map(percent, levels))}", *methods], lines),
        "fields-verdicts": markdown([*header, "95% intervals that cover", "error"], verdicts),
        "fields-beam": markdown(["the measured beam", "verdict"], beams),
    }
