"""The experiments that the lab's oracle drops: terms, probabilities, and forecast bands."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import Constraints, CSMIOOptimizer, TrajectorySINDy

from ..harness.runner import Job, Options, Row
from ..harness.scoring import judged, recovered, warns
from ..harness.tables import markdown, share
from ..problems.lab import DIRECT, LAWS, Draw, dropped
from .lab import RECOVERY, recovery_cells

SYSTEMS, TIMED = list(LAWS), False
N_EXPERIMENTS = 600
MIXED, PLAIN, TOLD = "forecast()", "forecast(rivals=False)", "told the true terms"
WAYS = {"on": "going on", "new": "from a new start"}
# A forecast goes on for this share of the record, or is as long as it from a new start.
FURTHER = 0.5
N_TIMES = 20
# By the chi-square of the nearest rival.
DEGREES = {"under 4": 0, "4 to 15": 4, "15 to 40": 15}


def _bands(model: TrajectorySINDy, draw: Draw, rivals: bool) -> Row:
    """A width is in ranges of the true states. A band that has escaped holds nothing."""
    span, new = draw.experiment.t[-1], draw.new_start
    ranges = np.ptp(np.vstack([draw.truth(x0, draw.experiment.t) for x0 in draw.starts]), axis=0)
    u = draw.inputs if draw.law.is_driven else None
    ways = {
        "on": (draw.starts[0], span * np.linspace(1, 1 + FURTHER, N_TIMES + 1), None),
        "new": (new, np.linspace(0, span, N_TIMES + 1), new * draw.units[: len(new)]),
    }
    row = {}
    for way, (start, t, x0) in ways.items():
        truth = draw.truth(start, t)[1:]
        _, lower, upper = (part[1:] for part in model.forecast(t, x0, u, rivals=rivals))
        row[f"covered_{way}"] = np.mean((lower <= truth) & (truth <= upper))
        row[f"width_{way}"] = np.median(np.nan_to_num(upper - lower, nan=np.inf) / ranges)
    return row


def fit(seed: int) -> Iterator[Row]:
    draw = dropped(seed)
    found, true = draw.experiment, draw.experiment.coef != 0
    labels = {"system": found.law, "seed": seed, "chi_square": draw.least_chi_square}
    data = found.x, [found.t] * len(found.x)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(2))
    warned = warns(model.fit, *data, u=found.u)
    is_exact = recovered(np.asarray(model.coefficients()), found.coef) == len(true)
    counts = judged(model.optimizer, found.coef)
    yield labels | {"method": DIRECT, "exact": is_exact, "warned": warned} | counts
    yield labels | {"method": MIXED} | _bands(model, draw, rivals=True)
    yield labels | {"method": PLAIN} | _bands(model, draw, rivals=False)
    optimizer = CSMIOOptimizer(constraints=Constraints(allowed=true, required=true))
    told = TrajectorySINDy(optimizer, ps.PolynomialLibrary(2)).fit(*data, u=found.u)
    yield labels | {"method": TOLD} | _bands(told, draw, rivals=False)


def jobs(options: Options) -> list[Job]:
    seeds = options.seed_range(N_EXPERIMENTS) if options.seeds or not options.quick else range(2)
    names = options.chosen(SYSTEMS)
    if not options.systems:
        return [Job(fit, (seed,)) for seed in seeds]
    return [Job(fit, (seed,)) for seed in seeds if names and dropped(seed).experiment.law in names]


def _terms_line(label: str, rows: pd.DataFrame) -> list[str]:
    calibration = share(rows, "sure_true", "sure"), share(rows, "likely_true", "likely")
    return [label, *recovery_cells(rows), *calibration]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    fits = frame[frame["method"] == DIRECT]
    degrees = pd.cut(
        fits["chi_square"], [-np.inf, *[*DEGREES.values()][1:], np.inf], labels=[*DEGREES]
    )
    lines = [_terms_line("all", fits)]
    lines += [_terms_line(str(name), rows) for name, rows in fits.groupby(degrees, observed=True)]
    header = [*RECOVERY, "true, of terms given 0.95 or more", "true, of terms given 0.5 to 0.95"]
    bands = [
        [method]
        + [f"{rows[f'covered_{way}'].mean():.1%}" for way in WAYS]
        + [f"{rows[f'width_{way}'].median():.3f}" for way in WAYS]
        for method in (MIXED, PLAIN, TOLD)
        if len(rows := frame[frame["method"] == method])
    ]
    columns = [
        f"{what}, {way}" for what in ("holds the truth", "median width") for way in WAYS.values()
    ]
    return {
        "unsettled": markdown(["chi-square of the nearest rival", *header], lines),
        "unsettled-bands": markdown(["95% band", *columns], bands),
    }
