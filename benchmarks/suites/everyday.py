"""Small systems from a few short runs: recovery, and whether a wrong fit says so."""

from collections.abc import Iterator

import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import OURS, REFINE, judged, score, warns
from ..harness.tables import cross_table, full_recovery, is_complete, markdown, rate, share
from ..problems.everyday_systems import REPORTED, everyday
from ..problems.laws_beyond_library import REPORTED_OUTSIDE, outside

SYSTEMS, TIMED = [*REPORTED, *REPORTED_OUTSIDE], False
# name: the level, and whether it is a share of each value.
NOISES = {
    "clean": (0, False),
    "1%": (0.01, False),
    "1% relative": (0.01, True),
    "5%": (0.05, False),
    "5% relative": (0.05, True),
}
PEERS = {
    "STLSQ, best smoothing and threshold": lambda x, r: peers.smoothed_stlsq(
        x, [r.t] * len(x), r.u, ps.PolynomialLibrary(r.degree), r.coef
    ),
    "weak-form STLSQ, best window and threshold": lambda x, r: peers.windowed_stlsq(
        x, r.t, r.u, ps.PolynomialLibrary(r.degree), r.coef
    ),
}


def compare(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    for data, runs in (("whole", everyday(name)), ("meagre", everyday(name).meagre())):
        for noise in list(NOISES)[seed > 0 :]:  # Clean data have only one seed.
            x = runs.measured(*NOISES[noise], seed)
            labels = {"system": name, "data": data, "noise": noise, "seed": seed}
            for method, refine in REFINE.items():
                model = ps.SINDy(CSMIOOptimizer(refine=refine), ps.PolynomialLibrary(runs.degree))
                said = {
                    "method": method,
                    "warned": warns(model.fit, x, t=[runs.t] * len(x), u=runs.u),
                }
                yield (
                    labels
                    | said
                    | score(model.coefficients(), runs.coef)
                    | judged(model.optimizer, runs.coef)
                )
            for method, peer in {} if ours_only else PEERS.items():
                yield labels | {"method": method} | score(peer(x, runs), runs.coef)


def beyond(name: str, seed: int) -> Iterator[Row]:
    runs = outside(name)
    for noise in list(NOISES)[seed > 0 :]:
        x = runs.measured(*NOISES[noise], seed)
        for method, refine in REFINE.items():
            model = ps.SINDy(CSMIOOptimizer(refine=refine), ps.PolynomialLibrary(runs.degree))
            labels = {"system": name, "data": "outside", "noise": noise, "seed": seed}
            yield labels | {"method": method, "warned": warns(model.fit, x, t=[runs.t] * len(x))}


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)
    if options.quick and not options.systems:
        names = [names[0], names[-1]]
    return [
        Job(compare if name in REPORTED else beyond, (name, seed))
        for seed in options.seed_range(3)
        for name in names
    ]


def _verdicts(frame: pd.DataFrame) -> str:
    lines = []
    for method in REFINE:
        for noise in [*NOISES, "all"] if method == OURS else ["all"]:
            rows = frame[
                (frame["method"] == method) & ((frame["noise"] == noise) | (noise == "all"))
            ]
            beyond, inside = rows[rows["data"] == "outside"], rows[rows["data"] != "outside"]
            silent = (inside["false_terms"] > 0) & ~inside["warned"].astype(bool)
            rates = silent, inside["warned"][is_complete(inside)], beyond["warned"]
            shares = share(inside, "sure_true", "sure"), share(inside, "likely_true", "likely")
            lines.append([method, noise, *map(rate, rates), *shares])
    header = [
        "method",
        "noise",
        "a false term and no warning",
        "right fits that warn",
        "laws outside the library that warn",
    ]
    return markdown(
        [*header, "true, of terms given 0.95 or more", "true, of terms given 0.5 to 0.95"], lines
    )


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result = {
        f"everyday-{data}": cross_table(
            rows, "method", "noise", full_recovery, str, [*REFINE, *PEERS], list(NOISES)
        )
        for data, rows in frame[frame["data"] != "outside"].groupby("data")
    }
    return result | ({"everyday-verdicts": _verdicts(frame)} if result else {})
