"""How often a forecast's 95% band holds the truth, on simulated and on measured records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import Forecast, TrajectorySINDy

from ..harness.runner import Job, Options, Row
from ..harness.tables import markdown
from ..problems import datasets
from ..problems.everyday_systems import REPORTED, everyday
from ..problems.laws_with_constants import REPORTED_LAWS, Law
from ..problems.measured_records import FILES, SETS

SYSTEMS, TIMED = [*REPORTED, *REPORTED_LAWS, *SETS], False
# The first record is fitted up to this share of its length, and forecast over the rest.
SEEN = 0.7
MIN_ROWS = 5


def _ahead(model: TrajectorySINDy, x: list, t: list, u: list | None) -> tuple[int, Forecast]:
    cut = max(int(SEEN * len(t[0])), MIN_ROWS)
    model.fit([x[0][:cut], *x[1:]], [t[0][:cut], *t[1:]], u and [u[0][:cut], *u[1:]])
    return cut, model.forecast(t[0][cut:], u=u and u[0][cut:])


def simulated(name: str, seed: int) -> Iterator[Row]:
    runs = everyday(name) if name in REPORTED else Law(name).runs()
    library = ps.PolynomialLibrary(runs.degree) if name in REPORTED else Law(name).library()
    for level in (0.01, 0.05):
        x = runs.measured(level, False, 2 * seed + (level > 0.01))
        cut, (_, lower, upper) = _ahead(
            TrajectorySINDy(None, library), x, [runs.t] * len(x), runs.u
        )
        covered = np.mean((lower <= runs.x[0][cut:]) & (runs.x[0][cut:] <= upper))
        kind = "everyday systems" if name in REPORTED else "laws with constants"
        yield {"system": name, "kind": f"{kind}, {level:.0%}", "seed": seed, "covered": covered}


def measured(name: str) -> Iterator[Row]:
    """The truth is unknown, so the band is widened by the noise, and must hold the measurements."""
    data = SETS[name]()
    t, x, u = map(list, zip(*data.fitted, strict=True))
    model = TrajectorySINDy(None, data.library, order=data.order)
    cut, ahead = _ahead(model, x, t, None if u[0] is None else u)
    mean, lower, upper = (own[:, : x[0].shape[1]] for own in ahead)
    reach = np.hypot(
        np.where(x[0][cut:] > mean, upper - mean, mean - lower), 1.96 * model.noise_levels_
    )
    yield {
        "system": name,
        "kind": "measured records",
        "covered": np.mean(np.abs(x[0][cut:] - mean) <= reach),
    }


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)[: 1 if options.quick and not options.systems else None]
    found = [
        Job(simulated, (name, seed))
        for seed in options.seed_range(12)
        for name in names
        if name not in SETS
    ]
    return found + [
        Job(measured, (name,))
        for name in names
        if name in SETS and datasets.is_available(f"measured/{FILES[name]}", True)
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    lines = [
        [kind, len(rows), f"{rows['covered'].mean():.1%}"] for kind, rows in frame.groupby("kind")
    ]
    own = frame[frame["system"].isin(SETS)].sort_values("system")
    each = [[r.system, f"{r.covered:.0%}"] for r in own.itertuples()]
    return {
        "forecasts": markdown(["records", "forecasts", "inside the 95% band"], lines),
        "forecasts-measured": markdown(
            ["", *(line[0] for line in each)], [["inside", *(line[1] for line in each)]]
        ),
    }
