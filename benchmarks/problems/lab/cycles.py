"""Laws that go round, with random rates, for experiments of few samples in a period."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .laws import Law, named, predators, spread
from .oracle import System, true_path


def _swung(rng: Generator) -> Callable[[], list[float]]:
    return lambda: [spread(rng, 0.8, 2), rng.uniform(-1, 1)]


def light_spring(rng: Generator) -> Law:
    return Law([{"y": 1.0}, {"x": -1.0, "y": -spread(rng, 0.02, 0.2)}], _swung(rng))


def spiral(rng: Generator) -> Law:
    loss = spread(rng, 0.02, 0.1)
    return Law([{"x": -loss, "y": 1.0}, {"x": -1.0, "y": -loss}], _swung(rng))


def van_der_Pol(rng: Generator) -> Law:
    gain = spread(rng, 0.2, 1.2)
    equations = [{"y": 1.0}, {"x": -1.0, "y": gain, "x^2 y": -gain}]
    return Law(equations, _swung(rng), degree=3)


def Brusselator(rng: Generator) -> Law:
    feed = rng.uniform(1.8, 2.5)
    equations = [{"1": 1.0, "x": -1 - feed, "x^2 y": 1.0}, {"x": feed, "x^2 y": -1.0}]
    return Law(equations, lambda: [spread(rng, 0.5, 2), spread(rng, 1, 3)], degree=3)


def hardening_spring(rng: Generator) -> Law:
    force = {"x": -1.0, "y": -spread(rng, 0.02, 0.15), "x^3": -spread(rng, 0.2, 1)}
    return Law([{"y": 1.0}, force], _swung(rng), degree=3)


def crowded_prey(rng: Generator) -> Law:
    law = predators(rng)
    return law._replace(
        equations=[law.equations[0] | {"x^2": -spread(rng, 0.02, 0.1)}, law.equations[1]]
    )


def rigid_body(rng: Generator) -> Law:
    first, second = spread(rng, 0.5, 1.5), spread(rng, 0.3, 1)
    equations = [{"y z": first}, {"x z": -first - second}, {"x y": second}]
    return Law(equations, lambda: rng.uniform(0.4, 1.5, 3).tolist())


DEVELOPMENT_CYCLES = named(light_spring, spiral, predators, van_der_Pol, Brusselator)
CYCLES = DEVELOPMENT_CYCLES | named(hardening_spring, crowded_prey, rigid_body)


def period(system: System, start: np.ndarray) -> float:
    """The mean time between the first peaks of the fastest state. NaN if there are too few."""
    t = np.linspace(0, 40, 2001)
    x = true_path(system, start, t).T
    peaks = [t[1:-1][(row[1:-1] > row[:-2]) & (row[1:-1] > row[2:])][:4] for row in x]
    return min((np.diff(times).mean() for times in peaks if len(times) > 2), default=np.nan)
