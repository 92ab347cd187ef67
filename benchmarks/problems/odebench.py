"""ODEBench (d'Ascoli and others), which is for reporting and never for tuning."""

import json
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from pysindy_csmio import FormulaLibrary

from . import datasets

N_SYSTEMS, END = 63, 10.0
# A run that takes more evaluations than this has met a pole, or is too stiff to follow.
MAX_EVALUATIONS = 20_000

# From points by states to the slopes there.
Law = Callable[[np.ndarray], np.ndarray]


class System(NamedTuple):
    names: list[str]
    law: Law
    starts: np.ndarray


@cache
def system(number: int) -> System:
    entry = json.loads(datasets.locate("odebench/strogatz_extended.json").read_text())[number - 1]
    names, starts = [f"x_{k}" for k in range(entry["dim"])], np.array(entry["init"], dtype=float)
    texts = [own.replace("Abs", "abs").replace("cot", "1/tan") for own in entry["substituted"][0]]
    library = FormulaLibrary(texts, names).fit(starts)
    return System(names, lambda points: np.asarray(library.transform(points)), starts)


def run(law: Law, start: np.ndarray, t: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    """NaN if it cannot be followed."""
    budget = iter(range(int(MAX_EVALUATIONS * (1e-6 / tolerance) ** 0.25)))

    def slope(_: float, x: np.ndarray) -> np.ndarray:
        if next(budget, None) is None or not np.isfinite(found := law(x[None])[0]).all():
            raise ValueError("the run has failed")
        return found

    try:
        path = solve_ivp(slope, t[[0, -1]], start, "LSODA", t, rtol=tolerance, atol=tolerance).y.T
    except ValueError:
        path = np.empty(0)
    return path if len(path) == len(t) else np.full((len(t), len(start)), np.nan)


@cache
def paths(number: int, n_samples: int) -> tuple[np.ndarray, list[np.ndarray]]:
    t, own = np.linspace(0, END, n_samples), system(number)
    return t, [run(own.law, start, t) for start in own.starts]
