"""Partial differential equations in PySINDy's weak form."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pysindy_csmio import CSMIOOptimizer

from .. import peers
from ..fields import FIELDS, field
from ..runner import Job, Options, Row
from ..scoring import OURS, score
from ..tables import full_recovery, markdown, percent

SYSTEMS, TIMED = FIELDS, False
SIZED, STLSQ = "CSMIOOptimizer(sizes)", "STLSQ, best threshold"


def compare(name: str, seed: int) -> Iterator[Row]:
    for level in (0, 0.01, 0.1):
        library, targets, truth = field(name).posed(level, seed)
        sizes = np.count_nonzero(truth, axis=1)
        # Window integrals are small, and STLSQ's default ridge would swamp them.
        scale = 1 / np.abs(library[:, 0]).mean()
        fits = {
            OURS: CSMIOOptimizer().fit(library, targets).coef_,
            SIZED: CSMIOOptimizer(sizes).fit(library, targets).coef_,
            STLSQ: peers.stlsq(scale * library, scale * targets, truth)[1],
        }
        for method, coef in fits.items():
            yield {"system": name, "noise": level, "seed": seed, "method": method} | score(
                coef, truth
            )


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)[-1 if options.quick else 0 :]
    return [Job(compare, (name, seed)) for seed in options.seed_range(5) for name in names]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    levels, methods = sorted(frame["noise"].unique()), (OURS, SIZED, STLSQ)

    def cells(rows: pd.DataFrame) -> Iterator[str]:
        for method in methods:
            own = rows[rows["method"] == method]
            yield " / ".join(full_recovery(own[own["noise"] == level]) for level in levels)

    groups = {name: frame[frame["system"] == name] for name in SYSTEMS} | {"all": frame}
    lines = [[name, *cells(rows)] for name, rows in groups.items() if len(rows)]
    return {"fields": markdown([f"noise {' / '.join(map(percent, levels))}", *methods], lines)}
