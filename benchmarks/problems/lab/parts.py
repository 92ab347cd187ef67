"""Laws of two states that are made of parts, so that any features can meet in one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .laws import Law, spread
from .plans import Plan

SATURATION, SOFT_SPRING = "y/(K + y)", "tanh(x/K)"
CURVES: dict[str, Callable[..., float]] = {
    SATURATION: lambda variables, K: variables[1] / (K + variables[1]),
    SOFT_SPRING: lambda variables, K: np.tanh(variables[0] / K),
}
# Each candidate reaction's rate law, and what it does to x and to y.
REACTIONS = {
    "x -> y": ("x", (-1, 1)),
    "y -> x": ("y", (1, -1)),
    "x ->": ("x", (-1, 0)),
    "y ->": ("y", (0, -1)),
    "-> x": ("1", (1, 0)),
    "2 x -> y": ("x^2", (-2, 1)),
    "x + y -> 2 y": ("x y", (-1, 1)),
    "x + y ->": ("x y", (-1, -1)),
}
FEED, SATURATING_LOSS = "u -> u + x", f"y -> ; {SATURATION}"


class Assembled(NamedTuple):
    """`curve` is the term of the `law` that has a constant. `reactions` are any candidates."""

    law: Law
    curve: str
    reactions: dict[str, tuple[str, tuple[int, int]]]
    rates: dict[str, float]


def _oscillator(rng: Generator, plan: Plan) -> Assembled:
    curve = SOFT_SPRING if plan.constants else ""
    force = {curve or "x": -1.0, "y": -spread(rng, 0.1, 0.6)} | ({"u": 1.0} if plan.inputs else {})
    if plan.inputs and curve:  # A spring that saturates must be stronger than its load.
        force["u"] = 0.3
    law = Law([{"y": 1.0}, force], lambda: [spread(rng, 1, 3), rng.uniform(-1, 1)], 20, plan.inputs)
    return Assembled(law, curve, {}, {})


def assembled(rng: Generator, plan: Plan) -> Assembled:
    if plan.order == 2:
        return _oscillator(rng, plan)
    candidates = dict(REACTIONS)
    first = str(rng.choice(["x -> y", "2 x -> y", "x + y -> 2 y"]))
    second = SATURATING_LOSS if plan.constants else str(rng.choice(["y ->", "y ->", "y -> x"]))
    rates = {first: spread(rng, 0.7, 3), second: spread(rng, 0.2, 0.7)}
    if plan.constants:
        candidates[SATURATING_LOSS] = SATURATION, (0, -1)
    if plan.inputs:
        candidates[FEED], rates[FEED] = ("u", (1, 0)), spread(rng, 0.1, 0.4)
    equations: list[dict[str, float]] = [{}, {}]
    for reaction, rate in rates.items():
        term, changes = candidates[reaction]
        for equation, change in zip(equations, changes, strict=True):
            equation[term] = change * rate
    law = Law(equations, lambda: [spread(rng, 0.8, 2.5), spread(rng, 0.02, 0.3)], 15, plan.inputs)
    return Assembled(law, SATURATION * plan.constants, candidates if plan.reactions else {}, rates)
