"""Eleven measured records, each with its textbook law."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import Constraints, FormulaLibrary, ReactionLibrary

from ..harness.free_run import Record, Slopes, error, least_squares, misses_of, run, spreads
from . import datasets


@dataclass(frozen=True)
class Measured:
    """`names` are of the measured states and the inputs. `held_out` is empty if there is none.

    The law's `parameters` are starts for a refit. Its states past the measured ones are
    velocities, unless `hidden` has starts for them.
    """

    names: list[str]
    fitted: list[Record]
    held_out: list[Record]
    law: Slopes
    parameters: list[float]
    order: int = 1
    library: Any = field(default_factory=ps.PolynomialLibrary)
    hidden: tuple[float, ...] = ()

    @property
    def tested(self) -> list[Record]:
        return self.held_out or self.fitted

    def start(self, record: Record, hidden: tuple[float, ...] = ()) -> np.ndarray:
        velocity = (record.x[1] - record.x[0]) / (record.t[1] - record.t[0])
        return np.r_[record.x[0], hidden or (velocity if self.order == 2 else [])]

    def law_error(self) -> float:
        """With its parameters refitted, by shooting, to the records that a model gets."""
        spread, k = spreads(self.fitted), len(self.parameters)
        starts = [self.start(record, self.hidden) for record in self.fitted]

        def misses(trials: np.ndarray) -> np.ndarray:
            parts = zip(np.split(trials[k:], len(starts)), self.fitted, strict=True)
            return np.vstack(
                [misses_of(run(self.law, x0, trials[:k], r), r, spread) for x0, r in parts]
            )

        guess = np.r_[self.parameters, *starts]
        sizes = np.abs(guess) + 1e-3 * spread.mean() * (np.arange(len(guess)) >= k)
        best = least_squares(misses, guess, sizes)[:k]
        return error(self.law, best, self.tested, [self.start(r, self.hidden) for r in self.tested])


def _table(file: str, download: bool, **options: Any) -> pd.DataFrame:
    return pd.read_csv(datasets.locate(f"measured/{FILES[file]}", download), **options)


def _record(table: pd.DataFrame, t: Any, x: list, u: list | None = None) -> Record:
    times = table[t].to_numpy(float) if t in table else np.arange(len(table)) * t
    return Record(times, table[x].to_numpy(float), table[u].to_numpy(float) if u else None)


def bod(download: bool = True) -> Measured:
    t, x, _ = _record(_table("bod", download), "Time", ["demand"])
    record = Record(np.r_[0, t], np.r_[[[0]], x])
    return Measured(["y"], [record], [], lambda x, u, p: p[0] * (p[1] - x), [0.53, 19.1])


def theophylline(download: bool = True) -> Measured:
    subjects = _table("theophylline", download).groupby("Subject")
    records = [_record(rows, "Time", ["conc"]) for _, rows in subjects]

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        return [x[1], -(p[0] + p[1]) * x[1] - p[0] * p[1] * x[0]]

    return Measured(["c"], records[:8], records[8:], law, [1.5, 0.08], order=2)


def cooling(download: bool = True) -> Measured:
    record = _record(_table("cooling", download), "time", ["temp"])
    parts = [record.rows(slice(150))], [record.rows(slice(150, None))]
    return Measured(["T"], *parts, lambda x, u, p: p[0] * (p[1] - x), [0.02, 27])


def tclab(download: bool = True) -> Measured:
    record = _record(_table("tclab", download, header=None), 0, [2], [1])

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        return [(x[1] - x[0]) / p[0], (p[2] + p[3] * u[0] - x[1]) / p[1]]

    return Measured(["T", "Q"], [record], [], law, [24, 98, 299.5, 0.3], 2, hidden=(299.5,))


def tanks(download: bool = True) -> Measured:
    table = _table("tanks", download)
    parts = ([_record(table, 4.0, [f"y{part}"], [f"u{part}"])] for part in ("Est", "Val"))

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        lower, upper = np.sqrt(np.maximum(x, 0))
        return [p[0] * upper - p[1] * lower, p[2] * u[0] - p[0] * upper]

    return Measured(["h", "u"], next(parts), next(parts), law, [0.05, 0.05, 0.04], 2, hidden=(5,))


def silverbox(download: bool = True) -> Measured:
    table = _table("silverbox", download)[["V1", "V2"]]
    table -= table.mean()
    fitted, held_out = (
        [_record(table[first : first + 3000], 1 / 610.35, ["V2"], ["V1"])]
        for first in (41000, 30000)
    )

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        return [x[1], p[0] * u[0] - p[1] * x[0] - p[2] * x[1] - p[3] * x[0] ** 3]

    parameters = [1.86e5, 1.84e5, 41.9, 7.3e5]
    return Measured(["y", "u"], fitted, held_out, law, parameters, 2, ps.PolynomialLibrary(3))


def swing(download: bool = True) -> Measured:
    table = _table("swing", download, sep=r"\s+", header=None, skiprows=1)
    record = _record(table[table[0] == 0], 1, [2])
    cut = int(0.7 * len(record.t))
    return Measured(
        ["a"],
        [record.rows(slice(cut))],
        [record.rows(slice(cut, None))],
        lambda x, u, p: [x[1], -p[0] * np.sin(x[0]) - p[1] * x[1]],
        [1.36, 0.012],
        2,
        ps.PolynomialLibrary(2) + ps.FourierLibrary(),
    )


def pinene(download: bool = True) -> Measured:
    t, x, _ = _record(_table("pinene", download, header=None), 0, [1, 2, 3, 4, 5])

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        b, c, d, e, back = p * x[[0, 0, 2, 2, 4]]
        return [-b - c, b, c - d - e + back, d, e - back]

    record = Record(np.r_[0, t], np.r_[[[100, 0, 0, 0, 0]], x])
    return Measured(list("ABCDE"), [record], [], law, [5.9e-5, 3e-5, 2e-5, 2.7e-4, 4e-5])


def gas_oil(download: bool = True) -> Measured:
    record = _record(_table("gas_oil", download, header=None), 0, [1, 2])

    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        return [-p[0] * x[0] ** 2, p[1] * x[0] ** 2 - p[2] * x[1]]

    return Measured(["a", "q"], [record], [], law, [13, 11.4, 8.1])


def eyam(download: bool = True) -> Measured:
    def law(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list:
        return [-p[0] * x[0] * x[1], (p[0] * x[0] - p[1]) * x[1]]

    record = _record(_table("eyam", download), "time", ["S", "I"])
    return Measured(["S", "I"], [record], [], law, [0.0196, 3.16])


def yeast(download: bool = True) -> Measured:
    record = _record(_table("yeast", download, header=None), 0, [1])
    return Measured(["n"], [record], [], lambda x, u, p: p[0] * x * (1 - x / p[1]), [0.547, 663])


FILES = {
    "bod": "BOD.csv",
    "theophylline": "Theoph.csv",
    "cooling": "CoolingWater.csv",
    "tclab": "data_step_test.csv",
    "tanks": "dataBenchmark.csv",
    "silverbox": "SNLS80mV.csv",
    "swing": "real_pend_h_1.txt",
    "pinene": "pinene.csv",
    "gas_oil": "gasoil.csv",
    "eyam": "Eyam.csv",
    "yeast": "carlson_yeast.csv",
}
SETS: dict[str, Callable[..., Measured]] = {name: globals()[name] for name in FILES}


class Form(NamedTuple):
    """What a user who knows the kind of law would say. `unmeasured` has first values, or NaN."""

    library: Any
    unmeasured: tuple[float, ...] = ()
    constraints: Constraints | None = None


FORMS = {
    "theophylline": Form(ReactionLibrary.all(["c", "gut"], order=1), (np.nan,)),
    "tclab": Form(
        FormulaLibrary(["H - T", "1", "H", "Q"], ["T", "H", "Q"]),
        (299.53,),
        Constraints(allowed=[[1, 0, 0, 0], [0, 1, 1, 1]]),
    ),
    "tanks": Form(
        ReactionLibrary(["u -> u + g", "g -> h; sqrt(g)", "h ->; sqrt(h)"], ["h", "g", "u"]),
        (np.nan,),
    ),
    "pinene": Form(
        ReactionLibrary([f"{a} -> {b}" for a, b in permutations("ABCDE", 2)], list("ABCDE"))
    ),
    "gas_oil": Form(
        ReactionLibrary(
            ["a -> q; a^p", "a ->; a^p", "q ->", "q -> a", "a -> q", "a ->"], ["a", "q"], ["p"]
        )
    ),
    "eyam": Form(ReactionLibrary.all(["S", "I"])),
}
