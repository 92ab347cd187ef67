"""The default optimizer on the paper's Lorenz and Hopf data, and on measured data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps
from sklearn.metrics import r2_score

from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy, summary

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import REFINE, score
from ..harness.tables import cross_table, full_recovery, markdown, number
from ..problems import datasets, noise, systems

MEASURED = ["pendulum", "cylinder", "lynx_hare"]
SYSTEMS, TIMED = ["lorenz", "hopf", *MEASURED], False
STATE_NOISE = {
    "lorenz": (0, 0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20),
    "hopf": (0, 0.015, 0.05, 0.1, 0.2),
}


def derivative_noise(seed: int, quick: bool, ours_only: bool) -> Iterator[Row]:
    system = systems.lorenz(3000, 0.01, 3) if quick else systems.lorenz()
    library = noise.build_library(system, system.trajectories)
    for sigma in (100, 200, 300, 500):
        problem = noise.noisy_derivative(system, sigma, seed, library)
        optimizers = {
            "CSMIOOptimizer()": CSMIOOptimizer(),
            "CSMIOOptimizer(sizes)": CSMIOOptimizer(system.sizes),
            "paper(sizes, alpha=0)": CSMIOOptimizer.paper(n_terms=system.sizes, alpha=0),
        }
        chosen = list(optimizers)[: 2 if ours_only else None]
        fits = {name: optimizers[name].fit(library, problem.targets).coef_ for name in chosen}
        if not ours_only:
            fits["abess, sizes given"] = peers.abess(problem, sizes_given=True)
        for method, coef in fits.items():
            labels = {"kind": "derivative", "noise": sigma, "seed": seed, "method": method}
            yield labels | score(coef, system.coef)


def state_noise(name: str, seed: int, quick: bool) -> Iterator[Row]:
    system = getattr(systems, name)(*((2000, 0.01, 3) if quick else ()))
    for sigma in STATE_NOISE[name]:
        problem = noise.differentiate(system, noise.measure(system, sigma, seed))
        for method, refine in REFINE.items():
            coef = CSMIOOptimizer(refine=refine).fit(problem.library, problem.targets).coef_
            labels = {"kind": name, "noise": sigma, "seed": seed, "method": method}
            yield labels | score(coef, system.coef)


def measured(name: str) -> Iterator[Row]:
    x: np.ndarray | list[np.ndarray]
    library, x_dot = ps.PolynomialLibrary(2), None
    if name == "pendulum":
        x, dt, states = datasets.pendulum(), datasets.PENDULUM_DT, ["angle", "speed"]
        library += ps.FourierLibrary()
    elif name == "cylinder":
        (x, x_dot), dt, states = datasets.cylinder(), 0.02, ["x", "y", "z"]
    else:
        x, dt, states = datasets.lynx_hare(), 1, ["hare", "lynx"]
    model = ps.SINDy(CSMIOOptimizer(), library).fit(x, dt, x_dot, feature_names=states)
    full = ps.SINDy(ps.STLSQ(threshold=0, alpha=0), library).fit(x, dt, x_dot)
    each = {"metric": r2_score, "multioutput": "raw_values"}
    equations = [part.splitlines()[0] for part in str(summary(model)).split("\n\n")]
    scores = np.transpose([fit.score(x, dt, x_dot, **each) for fit in (model, full)])
    for equation, (r2, full_r2) in zip(equations, scores, strict=True):
        yield {"kind": "measured", "data": name, "equation": equation, "r2": r2, "full_r2": full_r2}
    if name == "pendulum":
        model = TrajectorySINDy(None, library, order=2).fit(
            [own[:, 0] for own in x], dt, None, ["angle"]
        )
        equation = str(summary(model)).split("\n\n")[1].splitlines()[0]
        yield {"kind": "measured", "data": "pendulum, angle alone", "equation": equation}


def jobs(options: Options) -> list[Job]:
    result = []
    for name in options.chosen(SYSTEMS):
        if name == "lorenz":
            result += [Job(derivative_noise, (s, options.quick)) for s in options.seed_range(40)]
        if name in STATE_NOISE:
            result += [Job(state_noise, (name, s, options.quick)) for s in options.seed_range(5)]
        elif datasets.is_available(name, download=not options.quick):
            result.append(Job(measured, (name,)))
    return result


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result = {}
    for kind, rows in frame.groupby("kind"):
        if kind == "measured":
            cells = [
                [
                    r.data,
                    f"`{r.equation}`",
                    *(f"{v:.3f}".replace("nan", "") for v in (r.r2, r.full_r2)),
                ]
                for r in rows.sort_values("data", kind="stable").itertuples()
            ]
            table = markdown(["data", "equation", "R2", "R2 of the full library"], cells)
        else:
            table = cross_table(
                rows, "method", "noise", full_recovery, number, sorted(rows["method"].unique())
            )
        result[f"recovery-{kind}"] = table
    return result
