"""Measured records that are no states, or whose specimens differ, given as their owners would."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysindy_csmio import FormulaLibrary, Outputs, ReactionLibrary, TrajectorySINDy

from . import datasets


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(datasets.locate(f"measured/{name}.csv"))


def focus_c() -> TrajectorySINDy:
    table, library = _table("focus_c"), ReactionLibrary(["A ->", "B ->"], ["A", "B"])
    model = TrajectorySINDy(None, library, outputs=Outputs({"parent": "A + B"}))
    return model.fit(table[["parent"]], table["time"])


def focus_d() -> TrajectorySINDy:
    table, library = _table("focus_d"), ReactionLibrary.all(["parent", "m1"], order=1)
    return TrajectorySINDy(None, library).fit(table[["parent", "m1"]], table["time"])


def warfarin() -> TrajectorySINDy:
    """A subject whose first sample came after the dose gets an empty row at time zero."""
    table = _table("warfarin")
    doses = table.groupby("id").head(1).query("time > 0").assign(time=0, cp=np.nan, pca=np.nan)
    subjects = [own for _, own in pd.concat([doses, table]).groupby("id")]
    steps = [
        "gut -> c",
        "c ->",
        "-> e; K/(K + c)",
        "e ->",
        "c -> gut",
        "gut ->",
        "-> e",
        "c + e -> c",
    ]
    library = ReactionLibrary(steps, ["gut", "c", "e"], ["K"])
    outputs = Outputs({"cp": "c/V", "pca": "e"}, ["V"])
    return TrajectorySINDy(None, library, outputs=outputs, varying=True).fit(
        [own[["cp", "pca"]] for own in subjects],
        [own["time"] for own in subjects],
        x0=[{"gut": own["amt"].iloc[0] / own["wt"].iloc[0], "c": 0} for own in subjects],
    )


def perelson() -> TrajectorySINDy:
    table = _table("perelson")
    steps = ["T ->", "T -> T + N", "V ->", "N ->", "V -> V + T", "T -> T + V", "V -> N", "N -> V"]
    library, outputs = ReactionLibrary(steps, ["T", "V", "N"]), Outputs({"virus": "V + N"})
    model = TrajectorySINDy(None, library, outputs=outputs)
    return model.fit(table[["virus"]], table["time"], x0={"N": 0})


def armadillo() -> TrajectorySINDy:
    table, names = _table("armadillo")[:-1], ["A", "W", "T_ext", "P_hea"]
    library = FormulaLibrary(["W - A", "T_ext - W", "T_ext - A", "P_hea"], names)
    model = TrajectorySINDy(None, library, outputs=Outputs({"T_int": "A"}))
    return model.fit(table[["T_int"]], table["Time"], table[names[2:]])


def battery() -> TrajectorySINDy:
    table, library = _table("battery"), FormulaLibrary(["Current", "v"], ["q", "v", "Current"])
    outputs = Outputs({"Voltage": "E - q - R*Current - v"}, ["E", "R"])
    model = TrajectorySINDy(None, library, outputs=outputs)
    return model.fit(table[["Voltage"]], table["Time"], table[["Current"]], x0={"q": 0, "v": 0})


def theophylline_coverage(varying: bool) -> float:
    """The share of four held-out subjects' values in the 95% band that eight others give."""
    subjects = [own for _, own in _table("Theoph").groupby("Subject")]
    doses = [{"gut": own["Dose"].iloc[0], "c": 0} for own in subjects]
    library = ReactionLibrary(["gut -> c", "c ->"], ["gut", "c"])
    model = TrajectorySINDy(None, library, outputs=Outputs({"conc": "c/V"}, ["V"]), varying=varying)
    fitted = subjects[:8]
    model.fit([own[["conc"]] for own in fitted], [own["Time"] for own in fitted], x0=doses[:8])
    inside = []
    for own, dose in zip(subjects[8:], doses[8:], strict=True):
        _, lower, upper = model.forecast(own["Time"], x0=dose).outputs
        inside += own["conc"].between(lower[:, 0], upper[:, 0]).tolist()[1:]
    return float(np.mean(inside))


class Assay(NamedTuple):
    fitted: Callable[[], TrajectorySINDy]
    published: str


ASSAYS = {
    "focus_c": Assay(focus_c, "two pools, at 0.460 and 0.0179"),
    "focus_d": Assay(focus_d, "the parent at 0.0987, half of it to m1; m1 at 0.0053"),
    "warfarin": Assay(
        warfarin, "absorption, loss at 0.017, V = 0.12; e made at `K/(K + c)`, and lost"
    ),
    "perelson": Assay(perelson, "V and N at 2.06, T at 0.53"),
    "armadillo": Assay(armadillo, "`A' = a (W - A) + b P_hea; W' = c (A - W) + d (T_ext - W)`"),
    "battery": Assay(battery, "q adds up the current, and v relaxes towards it"),
}
