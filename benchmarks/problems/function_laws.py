"""Ten laws with sines, exponentials or saturations, each in a library that holds it."""

from collections.abc import Callable

import numpy as np
import pysindy as ps

from .everyday_systems import STATES, Runs, solve

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sin({})": lambda x: np.sin(x),
    "cos({})": lambda x: np.cos(x),
    "exp(-{})": lambda x: np.exp(-x),
    "tanh({})": lambda x: np.tanh(x),
    "{0}/(1+|{0}|)": lambda x: x / (1 + np.abs(x)),
    "1/(1+{}^2)": lambda x: 1 / (1 + x**2),
}
# name: the terms of each equation, starts, duration, and samples in a run.
LAWS: dict[str, tuple[list[dict[str, float]], list, float, int]] = {
    "pendulum": ([{"y": 1}, {"y": -0.2, "sin(x)": -4}], [(2.8, 0)], 15, 300),
    "driven junction": ([{"y": 1}, {"1": 0.5, "y": -0.3, "sin(x)": -1}], [(-2, 0), (0, 2.5)], 15, 250),
    "phase slip": ([{"1": 1.2, "sin(x)": -1}], [(0,)], 25, 300),
    "Thomas": ([{"x": -0.2, "sin(y)": 1}, {"y": -0.2, "sin(z)": 1}, {"z": -0.2, "sin(x)": 1}], [(0.5, 2, -1)], 80, 500),
    "Toda spring": ([{"y": 1}, {"1": -1, "y": -0.1, "exp(-x)": 1}], [(3, 0)], 25, 400),
    "prey in logarithms": ([{"1": -1, "exp(-y)": 1}, {"1": 0.8, "exp(-x)": -0.8}], [(1.5, 0), (0, 0.7)], 20, 300),
    "Michaelis-Menten": ([{"x/(1+|x|)": -1.5}], [(6,), (2,)], 8, 150),
    "saturated transport": ([{"1": 0.4, "x/(1+|x|)": -1.5}, {"y": -0.5, "x/(1+|x|)": 1.5}], [(6, 0), (0, 4), (3, 3)], 12, 200),
    "toggle switch": ([{"x": -1, "1/(1+y^2)": 3}, {"y": -1, "1/(1+x^2)": 3}], [(0.2, 0), (3.5, 4), (0, 0.6)], 10, 200),
    "two neurons": ([{"x": -1, "tanh(x)": 2, "tanh(y)": -2.5}, {"y": -1, "tanh(x)": 2.5}], [(4, -4), (0.2, 0), (-5, -3)], 12, 250),
}  # fmt: skip
CURVED = list(LAWS)


def curved_library() -> ps.ConcatLibrary:
    """Quadratic terms, and each of the six functions of each state."""
    names = [lambda state, pattern=pattern: pattern.format(state) for pattern in FUNCTIONS]
    return ps.PolynomialLibrary(2) + ps.CustomLibrary(list(FUNCTIONS.values()), names)


def curved(name: str) -> Runs:
    equations, starts, end, n = LAWS[name]
    states, t = STATES[: len(equations)], np.linspace(0, end, n)
    names = curved_library().fit(np.ones((1, len(states)))).get_feature_names(list(states))
    coef = np.array([[terms.get(column, 0.0) for column in names] for terms in equations])

    def rhs(_: float, point: np.ndarray) -> list[float]:
        values: dict = {"1": 1.0} | dict(zip(states, point, strict=True))
        values |= {p.format(s): f(values[s]) for p, f in FUNCTIONS.items() for s in states}
        return [sum(c * values[term] for term, c in terms.items()) for terms in equations]

    return Runs(name, t, [solve(rhs, start, t) for start in starts], None, 2, coef)
