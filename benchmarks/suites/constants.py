"""Laws with unknown constants inside: recovery, silence, and the errors of the constants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import FormulaLibrary, TrajectorySINDy

from ..harness import free_run, peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import score, warns
from ..harness.tables import (
    cross_table,
    full_recovery,
    is_complete,
    markdown,
    number,
    percent,
    rate,
    share,
)
from ..problems.everyday_systems import REPORTED, everyday, solve
from ..problems.laws_with_constants import FAMILIES, REPORTED_LAWS, Law

ENZYME = "Michaelis-Menten"
SYSTEMS, TIMED = [*REPORTED_LAWS, ENZYME, *REPORTED], False
LEVELS = (0.01, 0.05, 0.1)
MODEL, STLSQ = "TrajectorySINDy()", "STLSQ, best constants, smoothing and threshold"
# STLSQ's grid, as multiples of the true constants.
GRID = (0.6, 1.0, 1.6)
# Those whose formulas need no positive states are tried on every polynomial law.
ANY_SIGN, POSITIVE = ("drag", "friction"), ("saturation", "power", "repression")


def _least_squares(law: Law, records: list[free_run.Record], clean: list[np.ndarray]) -> np.ndarray:
    """The constants of the true terms, by shooting from the true values with the true weights."""
    spread, k = np.vstack(clean).std(axis=0), len(law.parameters)

    def misses(trials: np.ndarray) -> np.ndarray:
        parts = zip(np.split(trials[k:], len(records)), records, strict=True)
        return np.vstack(
            [
                free_run.misses_of(free_run.run(law.slopes, x0, trials[:k], own), own, spread)
                for x0, own in parts
            ]
        )

    guess = np.r_[law.parameters, *(x[0] for x in clean)]
    return free_run.least_squares(misses, guess, np.abs(guess) + 0.1)[: len(law.named_constants)]


def compare(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    law = Law(name)
    runs, true = law.runs(), np.array(list(law.named_constants.values()))
    for level in LEVELS:
        x, model = runs.measured(level, False, seed), TrajectorySINDy(None, law.library())
        labels = {"system": name, "noise": level, "seed": seed}
        row = labels | {"method": MODEL, "warned": warns(model.fit, x, runs.t, runs.u)}
        row |= score(model.coefficients(), runs.coef)
        row["false_terms"] = np.count_nonzero(model.coefficients()[runs.coef == 0])
        if row["recovered"] == row["equations"]:
            values, errors = (
                np.array([own[key] for key in law.named_constants])
                for own in (model.constants_, model.constant_errors_)
            )
            # An odd function leaves the sign of its constant open.
            misses = np.abs(np.abs(values) - np.abs(true))
            records = [free_run.Record(runs.t, own, runs.u and runs.u[0]) for own in x]  # type: ignore[arg-type]
            row |= {"constants": len(true), "covered": np.sum(misses <= 1.96 * errors)}
            row["constant_error"] = np.mean(misses / np.abs(true))
            row["least_error"] = np.mean(np.abs(_least_squares(law, records, runs.x) / true - 1))
        yield row
        if not ours_only:
            fits = (
                peers.smoothed_stlsq(
                    x,
                    [runs.t] * len(x),
                    runs.u,
                    law.known_library(factor, is_lenient=True),
                    runs.coef,
                )
                for factor in GRID
            )
            yield (
                labels | {"method": STLSQ} | score(peers.best_by_truth(fits, runs.coef), runs.coef)
            )


def enzyme(seed: int) -> Iterator[Row]:
    t, truth = np.arange(80) * 0.05, np.array([[0.6, 0, 0, 0, -1.5]])
    clean = np.array(
        [solve(lambda _, x: 0.6 - 1.5 * x / (0.3 + x), [x0], t) for x0 in (0.01, 0.7, 1.4, 2)]
    )
    library = ps.PolynomialLibrary(3) + FormulaLibrary(["x/(K + x)"], ["x"], ["K"])
    for deviation in (0.02, 0.05, 0.1):
        x = clean + deviation * np.random.default_rng(seed).normal(size=clean.shape)
        coef = TrajectorySINDy(None, library).fit(list(x), t).coefficients()
        yield {"system": ENZYME, "noise": deviation, "seed": seed, "method": MODEL} | score(
            coef, truth
        )


def polynomial(name: str, seed: int) -> Iterator[Row]:
    runs = everyday(name)
    variables = [*"xyzw"[: len(runs.coef)], *["u"] * bool(runs.u)]
    is_positive = np.min(runs.x) >= 0 and not runs.u
    for family in POSITIVE if is_positive else ANY_SIGN:
        text, constants, _ = FAMILIES[family]
        model = TrajectorySINDy(
            None,
            ps.PolynomialLibrary(runs.degree) + FormulaLibrary([text], variables, list(constants)),
        )
        model.fit(runs.measured(0.05, is_positive, seed), runs.t, runs.u)
        yield {"system": name, "family": family, "seed": seed, "curved": bool(model.constants_)}


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)
    if options.quick and not options.systems:
        names = [REPORTED_LAWS[0], ENZYME, REPORTED[0]]
    return [
        *(
            Job(compare, (name, seed))
            for seed in options.seed_range(5)
            for name in names
            if name in REPORTED_LAWS
        ),
        *(Job(enzyme, (seed,)) for seed in options.seed_range(40) if ENZYME in names),
        *(
            Job(polynomial, (name, seed))
            for seed in options.seed_range(2)
            for name in names
            if name in REPORTED
        ),
    ]


def _honesty(rows: pd.DataFrame) -> list[str]:
    warned, exact = rows["warned"].astype(bool), rows[is_complete(rows)]
    errors = (f"{exact[name].median():.2%}" for name in ("constant_error", "least_error"))
    return [
        rate((rows["false_terms"] > 0) & ~warned),
        rate(warned[is_complete(rows)]),
        share(exact, "covered", "constants"),
        *errors,
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result, laws = {}, frame[frame["system"].isin(REPORTED_LAWS)]
    if len(laws):
        ours = laws[laws["method"] == MODEL]
        header = [
            "noise",
            "a false term and no warning",
            "right fits that warn",
            "95% intervals that cover",
            "error of the constants",
            "that of least squares",
        ]
        lines = [[percent(level), *_honesty(rows)] for level, rows in ours.groupby("noise")]
        result["constants"] = cross_table(
            laws, "method", "noise", full_recovery, percent, [MODEL, STLSQ]
        )
        result["constants-laws"] = cross_table(
            ours, "system", "noise", full_recovery, percent, SYSTEMS
        )
        result["constants-honesty"] = markdown(header, [*lines, ["all", *_honesty(ours)]])
    if len(own := frame[frame["system"] == ENZYME]):
        result["constants-enzyme"] = cross_table(own, "method", "noise", full_recovery, number)
    if len(own := frame[frame["system"].isin(REPORTED)]):
        lines = [
            [f"`{FAMILIES[str(family)].text}`", rate(rows["curved"])]
            for family, rows in own.groupby("family")
        ]
        result["constants-polynomial"] = markdown(
            ["formula", "fits that gain it"], [*lines, ["all", rate(own["curved"])]]
        )
    return result
