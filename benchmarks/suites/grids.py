"""The time and memory of fits to fields."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import FieldSINDy

from ..harness.runner import Job, Options, Row
from ..harness.tables import markdown
from ..harness.timing import peak_bytes, timed
from ..problems import coupled_pdes
from ..problems.fields import Field
from ..problems.pdes import HELD_OUT, burgers, field

# PySINDy's weak form takes no parameters.
COUPLED = [name for name in coupled_pdes.HELD_OUT if "settings" not in name]
SYSTEMS, TIMED = [*HELD_OUT, *COUPLED], True
LEVEL = 0.1
GRIDS = [(256, 161), (810, 510), (2560, 1610)]


def _weak_fit(record: Field, x: np.ndarray) -> None:
    ps.SINDy(None, record.weak_library(0)).fit(record.with_inputs(x), record.t)


def race(name: str) -> Iterator[Row]:
    FieldSINDy(None, (small := burgers(32, 20)).library()).fit(small.u, small.t)  # A warm-up.
    for grid in coupled_pdes.GRIDS if name in COUPLED else [""]:
        record = coupled_pdes.coupled(name, grid)[0] if grid else field(name)
        x, ours = record.measured(LEVEL, 0), FieldSINDy(None, record.library(), order=record.order)
        theirs = timed(_weak_fit, record, x)[1]
        seconds = timed(ours.fit, x, record.t, record.inputs)[1]
        yield {"system": name, "grid": grid, "seconds": seconds, "weak": theirs}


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
    times, is_coupled = {}, raced["system"].isin(COUPLED)
    for kind, rows in (("the twelve", raced[~is_coupled]), ("coupled fields", raced[is_coupled])):
        if len(rows):
            worst = rows.loc[(rows["seconds"] / rows["weak"]).idxmax()]
            times[kind] = rows[["seconds", "weak"]].sum()
            times[f"the worst of them: {worst['system']}"] = worst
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
