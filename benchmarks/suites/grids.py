"""The time and memory of fits to fields."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import pysindy as ps

from pysindy_csmio import FieldSINDy

from ..harness.runner import Job, Options, Row
from ..harness.tables import markdown
from ..harness.timing import peak_bytes, timed
from ..problems.pdes import HELD_OUT, burgers, field

SYSTEMS, TIMED = list(HELD_OUT), True
LEVEL = 0.1
GRIDS = [(256, 161), (810, 510), (2560, 1610)]


def race(name: str) -> Iterator[Row]:
    own = field(name)
    x, ours = own.measured(LEVEL, 0), FieldSINDy(None, own.library(), order=own.order)
    FieldSINDy(None, (small := burgers(32, 20)).library()).fit(small.u, small.t)  # A warm-up.
    theirs = timed(lambda: ps.SINDy(None, own.weak_library(0)).fit(own.with_inputs(x), own.t))[1]
    yield {"system": name, "seconds": timed(ours.fit, x, own.t, own.inputs)[1], "weak": theirs}


def growth(quick: bool) -> Iterator[Row]:
    for grid in GRIDS[: 1 if quick else None]:
        own = burgers(*grid)
        fit = partial(FieldSINDy(None, own.library()).fit, own.measured(LEVEL, 0), own.t)
        seconds, peak = min(timed(fit)[1] for _ in range(2)), peak_bytes(fit)
        yield {
            "points": own.u.size,
            "seconds": seconds,
            "megabytes": peak / 1e6,
            "copies": peak / own.u.nbytes,
        }


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)[: 1 if options.quick else None]
    return [Job(race, (name,)) for name in names] + [Job(growth, (options.quick,))] * bool(names)


def tables(frame: pd.DataFrame) -> dict[str, str]:
    raced, grown = frame[frame["system"].notna()], frame[frame["points"].notna()]
    ratios = raced["seconds"] / raced["weak"]
    times = {
        "all": raced[["seconds", "weak"]].sum(),
        f"the worst: {raced['system'][ratios.idxmax()]}": raced.loc[ratios.idxmax()],
    }
    lines = [
        [name, f"{own.seconds:.2f}", f"{own.weak:.2f}", f"{own.seconds / own.weak:.2f}"]
        for name, own in times.items()
    ]
    sizes = [
        [f"{row.points:,.0f}", f"{row.seconds:.2f}", f"{row.megabytes:.0f}", f"{row.copies:.1f}"]
        for row in grown.itertuples()
    ]
    return {
        "grids": markdown(["seconds", "FieldSINDy()", "weak form, STLSQ", "ratio"], lines),
        "grids-growth": markdown(
            ["points", "seconds", "peak megabytes", "copies of the field"], sizes
        ),
    }
