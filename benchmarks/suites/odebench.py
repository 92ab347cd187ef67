"""ODEBench: laws that hold beyond their data, and free runs by its authors' protocol."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import FormulaLibrary, TrajectorySINDy

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import warns
from ..harness.symbolic import operon_fronts
from ..harness.tables import markdown
from ..problems import datasets
from ..problems.odebench import N_SYSTEMS, Law, paths, run, system

SYSTEMS, TIMED = [str(number) for number in range(1, N_SYSTEMS + 1)], False
COMMON, PLAIN = "TrajectorySINDy(), cubic and common", "TrajectorySINDy(), cubic and Fourier"
OPERON, STLSQ = "Operon, best of its front", "STLSQ, best smoothing and threshold"
# A slope is right within this share of its rms, and a run with an R2 over this.
TOLERANCE, LEAST_R2 = 0.05, 0.9


def _plain_library() -> Any:
    return ps.PolynomialLibrary(3) + ps.FourierLibrary()


@np.errstate(all="ignore")
def _misses(law: Callable, points: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """For each slope, its rms error as a share of its rms."""
    try:
        misses = np.linalg.norm(law(points) - truth, axis=0) / np.linalg.norm(truth, axis=0)
    except ValueError:
        return np.full(truth.shape[1:], np.inf)
    return np.where(np.isnan(misses), np.inf, misses)


def _linear(library: Any, coef: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(library.transform(points)) @ coef.T


def _laws(
    number: int, x: list[np.ndarray], t: list[np.ndarray], points: np.ndarray, ours_only: bool
) -> Iterator[tuple[str, Law, bool | None]]:
    """The peers' best are chosen for each state, by the true slopes at the `points`."""
    own = system(number)
    common = ps.PolynomialLibrary(3) + FormulaLibrary.common(own.names)
    for method, library in ((COMMON, common), (PLAIN, _plain_library())):
        model = TrajectorySINDy(None, library)
        try:
            yield method, model.predict, warns(model.fit, x, t)
        except ValueError:
            yield method, lambda points: np.nan * points, True
    if ours_only:
        return
    truth, library = own.law(points), _plain_library().fit(points)
    problems = peers.smoothed_problems(x, t, None, _plain_library())
    fits = np.array([coef for problem in problems for coef in peers.stlsq_scan(*problem)])
    rows = np.asarray(library.transform(points))
    best = np.linalg.norm(rows @ fits.mT - truth, axis=1).argmin(axis=0)
    yield STLSQ, partial(_linear, library, fits[best, np.arange(len(best))]), None
    trees = [
        min(front, key=partial(_misses, points=points, truth=slope))
        for front, slope in zip(operon_fronts(x, t), truth.T, strict=True)
    ]
    yield OPERON, lambda points: np.column_stack([tree(points) for tree in trees]), None


def beyond(number: int, level: float, ours_only: bool) -> Iterator[Row]:
    (t, clean), rng = paths(number, 150), np.random.default_rng(number)
    x = [own * (1 + level * rng.normal(size=own.shape)) for own in clean]
    least, most = np.vstack(clean).min(axis=0), np.vstack(clean).max(axis=0)
    box = rng.uniform(least, most + (most - least) / 2, (1000, len(least)))
    truth = system(number).law(box)
    for method, law, warned in _laws(number, x, [t, t], box, ours_only):
        miss = _misses(law, box, truth).max()
        yield {"system": number, "noise": level, "method": method, "miss": miss, "warned": warned}


def protocol(number: int, ours_only: bool) -> Iterator[Row]:
    (t, clean), rng = paths(number, 512), np.random.default_rng(number)
    kept = np.sort(rng.permutation(len(t))[: len(t) // 2])
    x = clean[0][kept] * (1 + 0.05 * rng.normal(size=clean[0][kept].shape))
    for method, law, _ in _laws(number, [x], [t[kept]], clean[0], ours_only):
        r2 = [
            1 - np.mean((run(law, own[0], t, 1e-6) - own) ** 2) / own.var(0).mean() for own in clean
        ]
        yield {"system": number, "method": method, "same_start": r2[0], "other_start": r2[1]}


def jobs(options: Options) -> list[Job]:
    numbers = [int(name) for name in options.chosen(SYSTEMS)]
    if not numbers or not datasets.is_available("odebench", download=not options.quick):
        return []
    if options.quick:
        return [Job(beyond, (numbers[0], 0.01))]
    compared = [Job(beyond, (number, level)) for level in (0.01, 0.05) for number in numbers]
    return compared + [Job(protocol, (number,)) for number in numbers]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    frame, lines = frame.reindex(columns=[*frame.columns.union(["same_start", "other_start"])]), []
    for method, rows in frame.groupby("method", sort=False):
        levels = [rows[rows["noise"] == level] for level in (0.01, 0.05)]
        right = [(own["miss"] < TOLERANCE).sum() for own in levels]
        silent = [((own["miss"] >= TOLERANCE) & own["warned"].eq(False)).sum() for own in levels]
        runs = [(rows[name] > LEAST_R2).sum() for name in ("same_start", "other_start")]
        lines.append(
            [method, *right, "{} and {}".format(*silent) * (method in (COMMON, PLAIN)), *runs]
        )
    header = [
        "right at 1%",
        "at 5%",
        "wrong, with no warning",
        "R2 over 0.9",
        "from the other start",
    ]
    return {"odebench": markdown([f"of {frame['system'].nunique()} systems", *header], lines)}
