"""Whether inclusion probabilities and standard errors mean what they say."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pysindy_csmio import Constraints, CSMIOOptimizer

from ..harness.runner import Job, Options, Row
from ..harness.scoring import judged
from ..harness.tables import markdown, number, percent, share
from ..problems import noise, systems
from ..problems.chaotic_flows import FLOWS, flow

PAPER_LORENZ = "lorenz-derivative"
SYSTEMS, TIMED = [PAPER_LORENZ, *FLOWS], False


def _counts(problem: noise.Problem) -> Row:
    truth = problem.system.coef
    true = truth != 0
    fitted = CSMIOOptimizer().fit(problem.library, problem.targets)
    told = CSMIOOptimizer(constraints=Constraints(allowed=true, required=true))
    told.fit(problem.library, problem.targets)
    covered = true & (np.abs(told.coef_ - truth) <= 1.96 * told.standard_errors_)
    return judged(fitted, truth) | {"terms": true.sum(), "covered": covered.sum()}


def derivative_noise(seed: int, quick: bool) -> Iterator[Row]:
    system = systems.lorenz(3000, 0.01, 3) if quick else systems.lorenz()
    library = noise.build_library(system, system.trajectories)
    for sigma in (100, 200, 300, 500, 1000):
        problem = noise.noisy_derivative(system, sigma, seed, library)
        yield {"system": PAPER_LORENZ, "noise": sigma, "seed": seed} | _counts(problem)


def state_noise(name: str, seed: int, quick: bool) -> Iterator[Row]:
    system = flow(name, 1500 if quick else 6000)
    for draw, level in enumerate((0.01, 0.05, 0.1, 0.2)):
        measured = noise.measure(system, noise.relative_sigma(system, level), 4 * seed + draw)
        yield {"system": name, "noise": level, "seed": seed} | _counts(
            noise.differentiate(system, measured)
        )


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)
    result = []
    for name in names[:3] if options.quick and not options.systems else names:
        if name == PAPER_LORENZ:
            result += [Job(derivative_noise, (s, options.quick)) for s in options.seed_range(40)]
        else:
            result += [Job(state_noise, (name, s, options.quick)) for s in options.seed_range(2)]
    return result


def tables(frame: pd.DataFrame) -> dict[str, str]:
    lines = [
        [
            f"79 flows, {percent(level)} on the states"
            if is_flow
            else f"Lorenz, {number(level)} on the derivative",
            share(rows, "sure_true", "sure"),
            share(rows, "likely_true", "likely"),
            share(rows, "covered", "terms"),
        ]
        for (is_flow, level), rows in frame.groupby([frame["system"] != PAPER_LORENZ, "noise"])
    ]
    header = ["noise", "true, of terms given 0.95 or more", "true, of terms given 0.5 to 0.95"]
    return {"calibration": markdown([*header, "95% intervals that cover"], lines)}
