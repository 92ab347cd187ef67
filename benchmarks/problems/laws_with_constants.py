"""Laws with constants inside, each in a library of quadratic terms and its family of formulas.

Alternate laws form the two halves. Constants of the package are never tuned on `REPORTED_LAWS`.
"""

import re
from collections.abc import Callable
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps

from pysindy_csmio import FormulaLibrary

from ..harness.cache import memory
from .everyday_systems import Runs, solve
from .systems import term_names


class Family(NamedTuple):
    """`function` takes the placeholders' variables, and then the `constants`."""

    text: str
    constants: str
    function: Callable[..., Any]


def _root(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 1e-12)


FAMILIES = {
    "saturation": Family("{x}/(K + {x})", "K", lambda x, k: x / (k + x)),
    "uptake": Family("{x}*{y}/(K + {y})", "K", lambda x, y, k: x * y / (k + y)),
    "activation": Family(
        "{x}^n/(K^n + {x}^n)", "Kn", lambda x, k, n: 1 / (1 + (k / _root(x)) ** n)
    ),
    "repression": Family("1/(1 + ({x}/K)^n)", "Kn", lambda x, k, n: 1 / (1 + (_root(x) / k) ** n)),
    "power": Family("{x}^p", "p", lambda x, p: _root(x) ** p),
    "drag": Family("sign({x})*abs({x})^p", "p", lambda x, p: np.sign(x) * np.abs(x) ** p),
    "exponential": Family("exp(k*{x})", "k", lambda x, k: np.exp(k * x)),
    "Arrhenius": Family("{x}*exp(-E/{y})", "E", lambda x, y, e: x * np.exp(-e / _root(y))),
    "friction": Family("tanh({x}/V)", "V", lambda x, v: np.tanh(x / v)),
    "wave": Family("sin(k*{x})", "k", lambda x, k: np.sin(k * x)),
    "inhibition": Family("{x}/(K + {x} + {x}^2/J)", "KJ", lambda x, k, j: x / (k + x + x**2 / j)),
}
# name: family; equations, in which [xy] is the family's column of x and y; those columns'
# constants; starts; duration; samples in a run. The variable t is time, as an input.
LAWS: dict[str, tuple[str, list[dict[str, float]], dict[str, tuple], list, float, int]] = {
    "enzyme": ("saturation", [{"[x]": -2.0}], {"x": (1.2,)}, [(8,), (3,), (1,)], 6, 30),
    "infused drug": ("saturation", [{"1": 4.0, "[x]": -12.0}], {"x": (6.0,)}, [(0.2,), (25,), (50,)], 10, 40),
    "Monod batch": ("uptake", [{"x": -0.1, "[xy]": 0.8}, {"[xy]": -1.6}], {"xy": (2.0,)}, [(0.3, 10), (1, 5), (2, 12)], 8, 40),
    "chemostat": ("uptake", [{"x": -0.3, "[xy]": 1.0}, {"1": 1.5, "y": -0.3, "[xy]": -2.0}], {"xy": (1.0,)}, [(0.1, 6), (4, 4), (0.5, 0.2)], 12, 60),
    "Holling prey": ("uptake", [{"x": 1.0, "x^2": -0.2, "[yx]": -1.0}, {"y": -0.4, "[yx]": 0.8}], {"yx": (1.0,)}, [(4, 0.5), (1, 1)], 30, 100),
    "grazers": ("uptake", [{"x": 0.8, "[yx]": -1.5}, {"y": -0.5, "[yx]": 1.1}], {"yx": (3.0,)}, [(3, 1.5), (1.5, 3), (4, 4)], 12, 60),
    "self-activation": ("activation", [{"x": -0.8, "[x]": 3.0}], {"x": (1.5, 3.0)}, [(0.9,), (1.3,), (7,), (1.05,)], 8, 40),
    "cascade": ("activation", [{"x": -0.4}, {"y": -0.7, "[x]": 2.0}], {"x": (2.0, 4.0)}, [(8, 0), (4, 5), (12, 4)], 8, 50),
    "toggle": ("repression", [{"x": -1.0, "[y]": 4.0}, {"y": -1.0, "[x]": 3.0}], {"x": (1.0, 2.5), "y": (1.2, 3.0)}, [(0.1, 0.3), (5, 4), (0.5, 5), (4, 6)], 6, 40),
    "Goodwin": ("repression", [{"x": -0.4, "[z]": 3.0}, {"x": 0.8, "y": -0.5}, {"y": 0.6, "z": -0.5}], {"z": (2.0, 5.0)}, [(0.1, 0.1, 0.1), (4, 0.5, 5)], 25, 80),
    "repressilator": ("repression", [{"x": -1.0, "[z]": 8.0}, {"y": -1.0, "[x]": 8.0}, {"z": -1.0, "[y]": 8.0}], {"x": (1.0, 3.0), "y": (1.3, 2.6), "z": (0.8, 3.2)}, [(1, 2, 6), (8, 0.2, 0.5)], 14, 100),
    "autorepression": ("repression", [{"x": -0.5, "[y]": 4.0}, {"x": 1.0, "y": -0.6}], {"y": (3.0, 3.0)}, [(0, 0.1), (7, 1), (0.5, 10)], 10, 50),
    "draining tank": ("power", [{"1": 0.3, "[x]": -0.9}], {"x": (0.5,)}, [(9,), (3,), (0.01,)], 10, 40),
    "von Bertalanffy": ("power", [{"x": -0.6, "[x]": 1.8}], {"x": (0.67,)}, [(0.05,), (3,), (70,)], 20, 50),
    "fractional kinetics": ("power", [{"[x]": -0.7}, {"y": -0.3, "[x]": 0.7}], {"x": (1.5,)}, [(6, 0.2), (2, 3), (10, 1)], 6, 40),
    "two tanks": ("power", [{"1": 0.4, "[x]": -0.8}, {"[x]": 0.8, "[y]": -0.6}], {"x": (0.5,), "y": (0.45,)}, [(6, 0.2), (0.05, 6), (3, 3)], 16, 60),
    "turbulent damper": ("drag", [{"y": 1.0}, {"x": -4.0, "[y]": -0.25}], {"y": (1.8,)}, [(3, 0), (0, 2)], 12, 100),
    "Hertz spring": ("drag", [{"y": 1.0}, {"y": -0.3, "[x]": -3.0}], {"x": (1.5,)}, [(3, 0), (-0.6, 0)], 12, 100),
    "Toda": ("exponential", [{"y": 1.0}, {"1": -2.0, "y": -0.15, "[x]": 2.0}], {"x": (-1.3,)}, [(3, 0), (0, 1.5)], 14, 100),
    "diode": ("exponential", [{"1": 2.0, "x": -0.5, "[x]": -0.05}], {"x": (2.2,)}, [(-5,), (2.7,), (-1,)], 3, 60),
    "cooled reactor": ("Arrhenius", [{"[xy]": -60.0}, {"1": 0.45, "y": -0.3}], {"xy": (12.0,)}, [(4, 3.2), (2, 2.7), (5, 3.6)], 6, 40),
    "self-heating": ("Arrhenius", [{"[xy]": -20.0}, {"y": -0.15, "[xy]": 10.0}], {"xy": (8.0,)}, [(4, 2.0), (2, 2.8), (6, 1.8)], 5, 60),
    "dry friction": ("friction", [{"y": 1.0}, {"x": -2.0, "[y]": -0.5}], {"y": (0.3,)}, [(3, 0), (-1.2, 1)], 12, 100),
    "saturating amplifier": ("friction", [{"x": -1.0, "[y]": -3.0}, {"x": 1.2, "y": -0.3}], {"y": (0.8,)}, [(4, 3), (-1, -6), (6, -3)], 8, 60),
    "shaken spring": ("wave", [{"y": 1.0}, {"x": -3.0, "y": -0.4, "[t]": 1.5}], {"t": (2.9,)}, [(1.5, 0), (-1, 2)], 14, 100),
    "daily heating": ("wave", [{"1": 2.0, "x": -0.5, "[t]": 1.2}], {"t": (1.7,)}, [(10,), (0,)], 16, 60),
    "Haldane": ("inhibition", [{"[x]": -3.0}], {"x": (0.6, 3.0)}, [(12,), (5,), (1.5,)], 16, 60),
    "pathway": ("saturation", [{"1": 0.5, "[x]": -2.0}, {"[x]": 2.0, "[y]": -1.6}, {"z": -0.5, "[y]": 1.6}, {"z": 0.5, "w": -0.3}], {"x": (1.0,), "y": (1.5,)}, [(8, 0.1, 0, 4), (0.1, 8, 5, 0), (3, 3, 0.5, 1)], 14, 60),
}  # fmt: skip
DEVELOPMENT_LAWS, REPORTED_LAWS = list(LAWS)[::2], list(LAWS)[1::2]


class Law:
    """One of `LAWS`, with the true coefficients in its library."""

    def __init__(self, name: str) -> None:
        family, equations, self.constants, self.starts, end, n = LAWS[name]
        self.name, self.family, self.t = name, FAMILIES[family], np.linspace(0, end, n)
        self.variables = [*"xyzw"[: len(equations)], *["t"] * ("t" in self.constants)]
        count = 1 + ("{y}" in self.family.text)
        self.holes = ["".join(own) for own in permutations(self.variables, count)]
        names = term_names(2, self.variables) + [f"[{hole}]" for hole in self.holes]
        self.coef = np.array([[terms.get(own, 0.0) for own in names] for terms in equations])
        self._powers = ps.PolynomialLibrary(2).fit(np.zeros((1, len(self.variables)))).powers_

    def library(self) -> Any:
        text, constants, _ = self.family
        return ps.PolynomialLibrary(2) + FormulaLibrary([text], self.variables, list(constants))

    def known_library(self, factor: float = 1.0, is_lenient: bool = False) -> Any:
        """With the true constants times `factor`. Other columns take the first true one's.

        If it `is_lenient`, a positive variable is kept so, which a smoother does not do.
        """
        formulas = []
        for hole in self.holes:
            text = self.family.text
            values = self.constants.get(hole, next(iter(self.constants.values())))
            for name, value in zip(self.family.constants, values, strict=True):
                text = re.sub(rf"\b{name}\b", f"({value * factor})", text)
            names = [
                f"max({name}, 0.001)" if is_lenient and np.min(self.runs().x) >= 0 else name
                for name in hole
            ]
            formulas.append(text.format(x=names[0], y=names[-1]))
        return ps.PolynomialLibrary(2) + FormulaLibrary(formulas, self.variables)

    @property
    def named_constants(self) -> dict[str, float]:
        """As a fitted model names them."""
        return {
            "_".join([name, *hole]): value
            for hole, values in self.constants.items()
            for name, value in zip(self.family.constants, values, strict=True)
        }

    @property
    def parameters(self) -> np.ndarray:
        """The constants, and then the coefficients that are not zero."""
        return np.r_[list(self.named_constants.values()), self.coef[self.coef != 0]]

    def slopes(self, x: np.ndarray, u: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """On the true terms, with a column for each run."""
        points, count = np.vstack([x, u]), len(self.family.constants)
        columns = dict(enumerate((points ** self._powers[:, :, None]).prod(axis=1)))
        for place, hole in enumerate(self.constants):
            own = (points[self.variables.index(name)] for name in hole)
            columns[len(self._powers) + self.holes.index(hole)] = self.family.function(
                *own, *parameters[count * place : count * (place + 1)]
            )
        result = np.zeros_like(x)
        for (equation, j), coef in zip(
            np.argwhere(self.coef), parameters[len(self.named_constants) :], strict=True
        ):
            result[equation] += coef * columns[j]
        return result

    def runs(self) -> Runs:
        u = [self.t[:, None]] * len(self.starts) if "t" in self.variables else None
        return Runs(self.name, self.t, _paths(self.name, LAWS[self.name]), u, 2, self.coef)


@memory.cache
def _paths(name: str, definition: tuple) -> list[np.ndarray]:
    law = Law(name)

    def rhs(t: float, x: np.ndarray) -> np.ndarray:
        return law.slopes(
            x[:, None], np.full((len(law.variables) - len(x), 1), t), law.parameters[:, None]
        )[:, 0]

    return [solve(rhs, start, law.t) for start in law.starts]
