"""Reaction networks from few rows, and models with a state that was never measured."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import ReactionLibrary, TrajectorySINDy

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import score, warns
from ..harness.tables import cross_table, full_recovery, is_complete, markdown, percent, rate
from ..problems import systems
from ..problems.compartments import REPORTED_MODELS, compartments
from ..problems.reaction_networks import CANDIDATES, DESIGNS, SPECIES, kinetics, random_network

NETWORKS, LORENZ = "networks", "Lorenz from x and z"
SYSTEMS, TIMED = [NETWORKS, *REPORTED_MODELS, LORENZ], False
MODEL, PLAIN = "TrajectorySINDy(), reactions", "TrajectorySINDy(), quadratic library"
STLSQ = "STLSQ, quadratic library, best smoothing and threshold"
# In x, z and the velocity of x, from y = x + x' / 10.
HIDDEN_LORENZ: list[dict] = [
    {"v": 1},
    {"z": -8 / 3, "x^2": 1, "x v": 0.1},
    {"x": 270, "v": -11, "x z": -10},
]


def _judged(model: TrajectorySINDy, x: list[np.ndarray], t: np.ndarray, truth: np.ndarray) -> Row:
    warned = warns(model.fit, x, t)
    is_silent = not warned and model.coefficients()[truth == 0].any()
    return score(model.coefficients(), truth) | {"warned": warned, "silent": is_silent}


def network(number: int, ours_only: bool) -> Iterator[Row]:
    powers = ps.PolynomialLibrary(2).fit(np.zeros((1, len(SPECIES)))).powers_
    to_powers = (kinetics(CANDIDATES, SPECIES).taken.T[:, None] == powers).all(axis=2)
    for design, (n_runs, n_samples, level) in DESIGNS.items():
        runs = random_network(number, n_runs, n_samples)
        x, truth = runs.measured(level, False, number), runs.coef @ to_powers
        labels = {"system": NETWORKS, "case": design, "seed": number}
        model = TrajectorySINDy(None, ReactionLibrary(CANDIDATES, SPECIES))
        yield labels | {"method": MODEL} | _judged(model, x, runs.t, runs.coef)
        yield labels | {"method": PLAIN} | _judged(TrajectorySINDy(), x, runs.t, truth)
        if not ours_only:
            coef = peers.smoothed_stlsq(x, [runs.t] * n_runs, None, ps.PolynomialLibrary(2), truth)
            yield labels | {"method": STLSQ} | score(coef, truth)


def unmeasured(name: str, seed: int) -> Iterator[Row]:
    own = compartments(name)
    row = _judged(
        TrajectorySINDy(None, own.library), own.measured(0.05, seed), own.runs.t, own.runs.coef
    )
    yield {"system": name, "seed": seed, "method": MODEL} | row


def lorenz(seed: int) -> Iterator[Row]:
    clean = systems.lorenz(501, 0.01).trajectories[0][:, [0, 2]]
    truth = systems.coefficients(2, ["x", "z", "v"], HIDDEN_LORENZ)
    for level in (0.1, 0.2, 0.3):
        x = clean + level * clean.std(axis=0) * np.random.default_rng(seed).normal(size=clean.shape)
        row = _judged(TrajectorySINDy(order=[2, 1]), [x], np.arange(501) * 0.01, truth)
        yield {"system": LORENZ, "noise": level, "seed": seed, "method": PLAIN} | row


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)[: 2 if options.quick and not options.systems else None]
    return [
        *(Job(network, (number,)) for number in options.seed_range(60) if NETWORKS in names),
        *(
            Job(unmeasured, (name, seed))
            for seed in options.seed_range(10)
            for name in names
            if name in REPORTED_MODELS
        ),
        *(Job(lorenz, (seed,)) for seed in options.seed_range(40) if LORENZ in names),
    ]


def _line(label: str, rows: pd.DataFrame) -> list[str]:
    return [
        label,
        full_recovery(rows),
        rate(rows["silent"]),
        rate(rows["warned"][is_complete(rows)]),
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result, lines = {}, []
    if len(own := frame[frame["system"] == NETWORKS]):
        result["reactions"] = cross_table(
            own, "method", "case", full_recovery, str, [MODEL, PLAIN, STLSQ], list(DESIGNS)
        )
        lines += [
            _line(f"networks, {name}", own[(own["case"] == name) & (own["method"] == MODEL)])
            for name in DESIGNS
        ]
    if len(own := frame[frame["system"].isin(REPORTED_MODELS)]):
        lines += [_line(str(name), rows) for name, rows in own.groupby("system")]
        lines.append(_line("all compartment models", own))
    if len(own := frame[frame["system"] == LORENZ]):
        lines += [
            _line(f"{LORENZ}, {percent(level)}", rows) for level, rows in own.groupby("noise")
        ]
    header = ["case", "exact", "a false term and no warning", "right fits that warn"]
    return result | {"reactions-verdicts": markdown(header, lines)}
