"""Measured records: the free run of each model, beside the textbook law's and STLSQ's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy, summary

from ..harness import free_run, peers
from ..harness.runner import Job, Options, Row
from ..harness.tables import markdown
from ..problems import datasets
from ..problems.assays import ASSAYS, theophylline_coverage
from ..problems.measured_records import FILES, FORMS, SETS, Form, Measured

SYSTEMS, TIMED = [*SETS, *ASSAYS], False
LAW, PLAIN, TOLD = "textbook law", "TrajectorySINDy()", "TrajectorySINDy(), told the form"
STLSQ = "STLSQ, best smoothing and threshold"
OWNED = "TrajectorySINDy(), with outputs"
BANDS = {"bands, pooled": False, "bands, varying": True}
# A free run within this multiple of the law's error is as good.
MARGIN = 1.5


def fitted(model: TrajectorySINDy, data: Measured) -> TrajectorySINDy:
    t, x, u = map(list, zip(*data.fitted, strict=True))
    return model.fit(x, t, None if u[0] is None else u, data.names)


def told(form: Form, data: Measured) -> TrajectorySINDy:
    t, x, u = map(list, zip(*data.fitted, strict=True))
    x = [np.c_[own, np.full((len(own), len(form.unmeasured)), np.nan)] for own in x]
    for own in x:
        own[0, own.shape[1] - len(form.unmeasured) :] = form.unmeasured
    model = TrajectorySINDy(CSMIOOptimizer(constraints=form.constraints), form.library)
    return model.fit(x, t, None if u[0] is None else u)


def _error(library: Any, coef: np.ndarray, data: Measured, hidden: tuple[float, ...] = ()) -> float:
    starts = [data.start(record, hidden) for record in data.tested]
    return free_run.error(free_run.slopes_of(library, coef), np.empty(0), data.tested, starts)


def free_run_error(model: TrajectorySINDy, data: Measured) -> float:
    hidden = tuple(model.states_[0][0, np.flatnonzero(np.isnan(model.noise_levels_))])
    return _error(model.feature_library, model.coefficients(), data, hidden)


def _stlsq_error(data: Measured) -> float:
    """The least of any setting. Under order 2 it finds the velocities by differences."""
    t, x, u = map(list, zip(*data.fitted, strict=True))
    if data.order == 2:
        x = [np.hstack([own, np.gradient(own, at, axis=0)]) for own, at in zip(x, t, strict=True)]
    models = {}
    for rows, y in peers.smoothed_problems(x, t, None if u[0] is None else u, data.library):
        for coef in peers.stlsq_scan(rows, y):
            if data.order == 2:
                coef[0] = np.arange(coef.shape[1]) == 2
            models[len(rows), rows.sum(), (coef != 0).tobytes()] = coef
    return min(_error(data.library, coef, data) for coef in models.values())


def _described(model: TrajectorySINDy, data: Measured | None = None) -> Row:
    free = slice(len(model.coefficients()) // 2 * (model.order == 2), None)
    sections = summary(model, digits=3)._sections
    equations = [section.equation for section in sections if " = " in section.equation]
    if sections[0].equation == "Reactions":
        equations = [f"{label.split(';')[0]} at {rate}" for label, rate, *_ in sections[0].rows]
    equations += [f"{name} = {value:.3g}" for name, value in model.constants_.items()]
    verdicts = [result.verdict for result in model.optimizer.results_]
    return {
        "terms": "; ".join(equations[free]),
        "verdict": ", ".join(dict.fromkeys(verdicts[free])),
        "error": free_run_error(model, data) if data else np.nan,
    }


def compare(name: str, ours_only: bool) -> Iterator[Row]:
    if name in ASSAYS:
        yield {"system": name, "method": OWNED} | _described(ASSAYS[name].fitted())
        return
    data = SETS[name]()
    labels = {"system": name, "held_out": bool(data.held_out)}
    model = fitted(TrajectorySINDy(None, data.library, order=data.order), data)
    yield labels | {"method": PLAIN} | _described(model, data)
    if name in FORMS:
        yield labels | {"method": TOLD} | _described(told(FORMS[name], data), data)
    for method, varying in BANDS.items() if name == "theophylline" else ():
        yield labels | {"method": method, "covered": theophylline_coverage(varying)}
    if not ours_only:
        yield labels | {"method": LAW, "error": data.law_error()}
        yield labels | {"method": STLSQ, "error": _stlsq_error(data)}


def jobs(options: Options) -> list[Job]:
    names = ["bod"] if options.quick and not options.systems else options.chosen(SYSTEMS)
    return [
        Job(compare, (name,))
        for name in names
        if datasets.is_available(f"measured/{FILES.get(name, name)}", download=not options.quick)
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    errors = frame.pivot(index="system", columns="method", values="error")
    errors = errors.reindex([name for name in SETS if name in errors.index])
    methods = [method for method in (LAW, PLAIN, TOLD, STLSQ) if method in errors]
    held_out = frame.groupby("system")["held_out"].first()

    def cell(error: float) -> str:
        return "" if np.isnan(error) else "blows up" if np.isinf(error) else f"{error:.3g}"

    lines = [
        [name, "held out" if held_out[name] else "fitted", *map(cell, row[methods])]
        for name, row in errors.iterrows()
    ]
    is_close = errors[methods[1:]].le(MARGIN * errors[LAW], axis=0)
    counts = [f"{is_close[m].sum()} of {errors[m].count()}" for m in methods[1:]]
    lines.append([f"within {MARGIN} times the law", "", "", *counts])
    ours = frame[frame["terms"].notna()].sort_values("method")
    terms = [
        [name, "the form" if row.method == TOLD else "nothing", f"`{row.terms}`", row.verdict]
        for name in errors.index
        for row in ours[ours["system"] == name].itertuples()
    ]
    assays = [
        [row.system, ASSAYS[row.system].published, f"`{row.terms}`", row.verdict]
        for row in frame[frame["method"] == OWNED].sort_values("system").itertuples()
    ]
    bands = frame[frame["method"].isin(BANDS)].sort_values("method").itertuples()
    return {
        "measured-outputs": markdown(["record", "published", "terms", "verdicts"], assays),
        "measured-bands": markdown(
            ["theophylline", "values inside"], [[row.method, f"{row.covered:.0%}"] for row in bands]
        ),
        "measured": markdown(["record", "run on", *methods], lines),
        "measured-terms": markdown(["record", "told", "terms", "verdicts"], terms),
    }
