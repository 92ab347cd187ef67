"""Families of laws with random rates. Time is in the slow time constant, and states are near 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator


class Law(NamedTuple):
    """`equations` map terms in the `names` to their coefficients. `start` draws a first state."""

    equations: list[dict[str, float]]
    start: Callable[[], list[float]]
    longest_span: float = 15.0
    is_driven: bool = False
    degree: int = 2

    @property
    def names(self) -> list[str]:
        return [*"xyzw"[: len(self.equations)], *"u" * self.is_driven]


def spread(rng: Generator, least: float, most: float) -> float:
    """Even in the logarithm."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _dosed(rng: Generator, n_states: int) -> Callable[[], list[float]]:
    """The later states start empty, or in one experiment of three with a little."""
    rest = 0.4 * (rng.random() < 1 / 3)
    return lambda: [spread(rng, 0.4, 2), *rng.uniform(0, rest, n_states - 1)]


def _chain(rng: Generator, rates: list[float]) -> Law:
    equations = [{name: -rate} for name, rate in zip("xyz", rates, strict=False)]
    for equation, name, rate in zip(equations[1:], "xy", rates, strict=False):
        equation[name] = rate
    return Law([{k: v for k, v in own.items() if v} for own in equations], _dosed(rng, len(rates)))


def decay(rng: Generator) -> Law:
    return _chain(rng, [1.0])


def second_order_decay(rng: Generator) -> Law:
    return Law([{"x^2": -1.0}], _dosed(rng, 1))


def growth(rng: Generator) -> Law:
    return Law([{"x": 1.0}], _dosed(rng, 1), longest_span=8.0)


def relaxation(rng: Generator) -> Law:
    starts = (2, 5) if rng.random() < 0.5 else (0, 0.3)
    return Law([{"1": 1.0, "x": -1.0}], lambda: [rng.uniform(*starts)])


def logistic(rng: Generator) -> Law:
    return Law([{"x": 1.0, "x^2": -1.0}], lambda: [spread(rng, 0.005, 0.2)])


def chain_of_two(rng: Generator) -> Law:
    return _chain(rng, rng.permutation([1.0, spread(rng, 1.2, 6)]).tolist())


def fast_step(rng: Generator) -> Law:
    rates = [spread(rng, 6, 60), 1.0]
    return _chain(rng, rates if rng.random() < 0.75 else rates[::-1])


def chain_of_three(rng: Generator) -> Law:
    rates = rng.permutation([1.0, spread(rng, 1.2, 5), spread(rng, 1.2, 15)])
    rates[2] *= rng.random() < 0.7  # The last state may be a sink.
    return _chain(rng, rates.tolist())


def exchange(rng: Generator) -> Law:
    there, back, loss = spread(rng, 1, 6), spread(rng, 0.3, 3), rng.choice([0, 1.0])
    return Law([{"x": -there - loss, "y": back}, {"x": there, "y": -back}], _dosed(rng, 2))


def binding(rng: Generator) -> Law:
    return Law([{"x y": -1.0}] * 2, lambda: [spread(rng, 0.4, 2), spread(rng, 0.4, 2)])


def epidemic(rng: Generator) -> Law:
    contact = spread(rng, 1.8, 6)
    return Law(
        [{"x y": -contact}, {"x y": contact, "y": -1.0}],
        lambda: [rng.uniform(0.7, 1), spread(rng, 0.002, 0.08)],
    )


def predators(rng: Generator) -> Law:
    rate = spread(rng, 0.6, 1.6)
    return Law(
        [{"x": rate, "x y": -rate}, {"y": -1 / rate, "x y": 1 / rate}],
        lambda: [spread(rng, 1.5, 3.5), spread(rng, 0.4, 1.5)],
    )


def spring(rng: Generator) -> Law:
    return Law(
        [{"y": 1.0}, {"x": -1.0, "y": -spread(rng, 0.1, 1)}],
        lambda: [spread(rng, 0.5, 2), rng.uniform(-1, 1)],
    )


def driven_lag(rng: Generator) -> Law:
    equation = {"x": -1.0, "u": 1.0} | ({"1": spread(rng, 0.5, 3)} if rng.random() < 0.3 else {})
    rest = rng.choice([0, 2.0])
    return Law([equation], lambda: [rng.uniform(0, rest)], is_driven=True)


def driven_chain(rng: Generator) -> Law:
    rate = spread(rng, 0.3, 4)
    return Law(
        [{"x": -rate, "u": rate}, {"x": 1.0, "y": -1.0}],
        lambda: rng.uniform(0, 0.5, 2).tolist(),
        is_driven=True,
    )


def named(*families: Callable[[Generator], Law]) -> dict[str, Callable[[Generator], Law]]:
    return {family.__name__.replace("_", " "): family for family in families}


LAWS = named(
    *(decay, second_order_decay, growth, relaxation, logistic),
    *(chain_of_two, fast_step, chain_of_three, exchange, binding),
    *(epidemic, predators, spring, driven_lag, driven_chain),
)
