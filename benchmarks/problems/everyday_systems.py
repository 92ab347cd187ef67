"""Small systems of the kind that users bring: a few short runs, mostly of transients.

Alternate systems form the two halves. Constants are never tuned on `REPORTED`.
"""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

from ..harness.cache import memory
from .systems import term_names

STATES = ("x", "y", "z", "w")
N_RANDOM = 16
INPUTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sine": lambda t: np.sin(1.3 * t),
    "two sines": lambda t: np.cos(0.7 * t) + 0.5 * np.sin(2.1 * t),
    "chirp": lambda t: np.sin(0.4 * t + 0.03 * t * t),
    "pulses": lambda t: np.exp(2 * np.cos(0.8 * t) - 2),
}
# name: equations, starts, duration, samples in a run, the library's degree, and any input u.
NAMED: dict[str, tuple] = {
    "decay": ("-0.7 x", [(3,)], 6, 100, 3),
    "growth": ("0.35 x", [(0.5,)], 8, 100, 3),
    "cooling": ("4.2 - 0.2 x", [(90,), (5,)], 20, 120, 3),
    "logistic growth": ("0.9 x - 0.018 x^2", [(2,)], 10, 150, 3),
    "dimerisation": ("-0.5 x^2", [(4,), (1.5,)], 5, 150, 3),
    "fall with drag": ("9.8 - 0.02 x^2", [(0,), (35,)], 8, 120, 3),
    "Allee effect": ("-0.6 x + 0.8 x^2 - 0.2 x^3", [(0.9,), (1.15,), (4,)], 10, 150, 4),
    "bistable switch": ("1.2 x - 0.8 x^3", [(0.05,), (-2.5,)], 6, 150, 4),
    "RC circuit": ("-0.8 x + 1.5 u", [(2,)], 20, 300, 2, "two sines"),
    "harvested stock": ("1.1 x - 0.11 x^2 - 0.9 x u", [(1,)], 25, 300, 2, "pulses"),
    "damped spring": ("1 y; -4 x - 0.4 y", [(1.5, 0)], 12, 200, 3),
    "spiral": ("-0.15 x + 1.8 y; -1.8 x - 0.15 y", [(2, 0.5)], 15, 200, 3),
    "overdamped spring": ("1 y; -2 x - 3 y", [(2, 3), (-1, 4)], 5, 150, 2),
    "two compartments": ("-0.9 x + 0.3 y; 0.6 x - 0.3 y", [(10, 0), (1, 8)], 12, 150, 2),
    "hardening spring": ("1 y; -1 x - 0.2 y - 0.6 x^3", [(2.2, 0)], 20, 300, 3),
    "double well": ("1 y; 1 x - 0.25 y - 1 x^3", [(2, 0.5), (-0.3, 1.2)], 18, 250, 3),
    "van der Pol": ("1 y; -1 x + 1.5 y - 1.5 x^2 y", [(0.2, 0)], 20, 400, 3),
    "Rayleigh": ("1 y; -1 x + 0.8 y - 0.4 y^3", [(0.1, 0.1), (3.5, 0)], 16, 250, 3),
    "driven spring": ("1 y; -2.5 x - 0.3 y + 1.2 u", [(1, 0)], 30, 400, 2, "chirp"),
    "driven Duffing": ("1 y; -0.5 x - 0.25 y - 1 x^3 + 0.9 u", [(1.5, 0)], 30, 500, 3, "sine"),
    "predator and prey": ("1.1 x - 0.4 x y; -0.6 y + 0.15 x y", [(8, 1.5)], 22, 250, 3),
    "prey with a limit": ("1 x - 0.1 x^2 - 0.4 x y; -0.6 y + 0.25 x y", [(9, 0.4), (1, 4)], 25, 250, 2),
    "competition": ("1 x - 0.5 x^2 - 0.3 x y; 0.8 y - 0.25 x y - 0.4 y^2", [(0.1, 2.8), (3, 0.1), (0.1, 0.1)], 12, 150, 2),
    "mutualism": ("0.6 x - 0.5 x^2 + 0.2 x y; 0.4 y + 0.15 x y - 0.4 y^2", [(0.1, 3), (3.5, 0.1), (0.1, 0.2)], 12, 150, 2),
    "SIR": ("-0.0005 x y; 0.0005 x y - 0.12 y", [(990, 10)], 60, 200, 2),
    "SIR with births": ("0.04 - 0.04 x - 1.6 x y; 1.6 x y - 0.44 y", [(0.95, 0.02), (0.5, 0.2)], 50, 300, 2),
    "Brusselator": ("1 - 3.6 x + 1 x^2 y; 2.6 x - 1 x^2 y", [(1, 1)], 22, 400, 3),
    "Schnakenberg": ("0.15 - 1 x + 1 x^2 y; 0.7 - 1 x^2 y", [(0.4, 2), (2, 0.3)], 20, 300, 3),
    "FitzHugh-Nagumo": ("0.5 + 1 x - 1 y - 0.33 x^3; 0.07 + 0.1 x - 0.08 y", [(-1, 1), (2.5, -0.8)], 45, 400, 3),
    "Selkov": ("-1 x + 0.1 y + 1 x^2 y; 0.6 - 0.1 y - 1 x^2 y", [(0.2, 2.5), (1.8, 0.2)], 25, 300, 3),
    "Hopf": ("0.4 x - 1 y - 1 x^3 - 1 x y^2; 1 x + 0.4 y - 1 x^2 y - 1 y^3", [(0.05, 0), (1.6, 0.5), (-1, 1.3)], 12, 250, 3),
    "laser": ("-1 x + 1.2 x y; 0.6 - 0.2 y - 1.2 x y", [(0.02, 0.2), (1.5, 2)], 25, 300, 2),
    "reaction chain": ("-0.8 x; 0.8 x - 0.3 y; 0.3 y", [(1, 0, 0), (0.4, 1, 0.3)], 12, 150, 2),
    "binding": ("-1.5 x y + 0.3 z; -1.5 x y + 0.3 z; 1.5 x y - 0.3 z", [(1, 0.7, 0), (0.2, 0.1, 2), (0.6, 2, 0.5)], 4, 120, 2),
    "SEIR": ("-0.9 x z; 0.9 x z - 0.35 y; 0.35 y - 0.2 z", [(0.98, 0.02, 0), (0.7, 0, 0.15)], 45, 200, 2),
    "viral load": ("1 - 0.1 x - 0.3 x z; 0.3 x z - 0.7 y; 2 y - 1.5 z", [(10, 0, 0.1), (4, 2, 0)], 25, 300, 2),
    "food chain": ("1 x - 0.6 x y; -0.7 y + 0.5 x y - 0.4 y z; -0.3 z + 0.22 y z", [(2, 1, 1.5), (1, 2.5, 0.6)], 20, 300, 2),
    "spinning top": ("-0.1 x + 1 y z; -0.1 y - 1.4 x z; -0.1 z + 0.5 x y", [(1, 2, 0.6), (-2, 0.4, 1.2)], 14, 250, 2),
    "motor": ("1 y; -0.5 y + 2 z; -0.6 y - 1.5 z + 1 u", [(0, 1, -1)], 25, 400, 2, "two sines"),
    "gene circuit": ("-1 x + 2 u; 1.2 x - 0.4 y; 0.5 y - 0.6 z - 0.5 x z", [(0, 0, 2), (2, 4, 0)], 20, 250, 2, "pulses"),
    "coupled springs": ("1 y; -3 x - 0.15 y + 1 z; 1 w; 1 x - 2 z - 0.15 w", [(1, 0, -0.3, 0.5)], 25, 400, 2),
    "enzyme": ("-2 x y + 0.5 z; -2 x y + 1.3 z; 2 x y - 1.3 z; 0.8 z", [(2, 1, 0, 0), (0.8, 1.5, 0.6, 0.4), (3, 0.1, 0.4, 1)], 6, 200, 2),
    "two epidemics": ("-0.8 x y - 0.2 x w; 0.8 x y - 0.25 y; -0.6 z w; 0.6 z w - 0.2 w", [(1, 0.01, 0.9, 0.1), (0.8, 0.2, 1, 0.005)], 40, 250, 2),
    "decay chain": ("-1.2 x; 1.2 x - 0.6 y; 0.6 y - 0.25 z; 0.25 z - 0.1 w", [(5, 0, 0, 0), (1, 3, 0, 2)], 18, 200, 2),
}  # fmt: skip
EVERYDAY = [*NAMED, *(f"random {k}" for k in range(N_RANDOM))]
REPORTED = EVERYDAY[1::2]


@dataclass(frozen=True)
class Runs:
    """Clean runs at the times `t`, any input `u` at those times, and the true coefficients."""

    name: str
    t: np.ndarray
    x: list[np.ndarray]
    u: list[np.ndarray] | None
    degree: int
    coef: np.ndarray

    def meagre(self) -> "Runs":
        """Two thirds of the first run, in a library of degree 3 or more."""
        n, degree = max(100, 2 * len(self.t) // 3), max(self.degree, 3)
        n_columns = comb(len(self.coef) + bool(self.u) + degree, degree)
        coef = np.pad(self.coef, ((0, 0), (0, n_columns - self.coef.shape[1])))
        return Runs(
            self.name, self.t[:n], [self.x[0][:n]], self.u and [self.u[0][:n]], degree, coef
        )

    def measured(self, level: float, is_relative: bool, seed: int) -> list[np.ndarray]:
        """Noise as a share of each value, or of each state's standard deviation."""
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        spread = np.vstack(self.x).std(axis=0)
        return [
            x + level * (x if is_relative else spread) * rng.normal(size=x.shape) for x in self.x
        ]


def solve(rhs: Callable, start: object, t: np.ndarray) -> np.ndarray:
    """The run, which stops short if it blows up."""

    def blown(_: float, state: np.ndarray) -> float:
        return 1e4 - np.abs(state).max()

    blown.terminal = True  # type: ignore[attr-defined]
    return solve_ivp(rhs, t[[0, -1]], start, "DOP853", t, events=blown, rtol=1e-11, atol=1e-12).y.T


def _runs(
    name: str, coef: np.ndarray, starts: list, t: np.ndarray, degree: int, drive: str
) -> Runs:
    powers = ps.PolynomialLibrary(degree).fit(np.zeros((1, len(coef) + bool(drive)))).powers_

    def rhs(time: np.ndarray, state: np.ndarray) -> np.ndarray:
        variables = np.append(state, INPUTS[drive](time)) if drive else state
        return coef @ (variables**powers).prod(axis=1)

    u = [INPUTS[drive](t)[:, None]] * len(starts) if drive else None
    return Runs(name, t, [solve(rhs, start, t) for start in starts], u, degree, coef)


def coefficients_of(text: str, degree: int, has_input: bool) -> np.ndarray:
    equations = text.split(";")
    names = term_names(degree, [*STATES[: len(equations)], *(["u"] if has_input else [])])
    coef = np.zeros((len(equations), len(names)))
    for row, equation in zip(coef, equations, strict=True):
        for term in re.split(r" (?=[+-] )", equation.strip()):
            value, _, factors = re.sub(r"^([+-]) ", r"\1", term).partition(" ")
            row[names.index(factors or "1")] = float(value)
    return coef


def from_text(
    name: str, text: str, starts: list, end: float, n: int, degree: int, drive: str = ""
) -> Runs:
    coef = coefficients_of(text, degree, bool(drive))
    return _runs(name, coef, starts, np.linspace(0, end, n), degree, drive)


def _random(name: str, number: int) -> Runs:
    """The first draw whose runs stay bounded, and in which every state moves."""
    rng, d = np.random.default_rng(number), 2 + number // 2 % 3
    degree = 3 if d == 2 else 2
    powers = ps.PolynomialLibrary(degree).fit(np.zeros((1, d))).powers_
    chances = 1 / np.maximum(powers.sum(axis=1), 1) ** 2
    while True:
        coef = np.zeros((d, len(chances)))
        for row in coef:
            own = rng.choice(len(row), rng.integers(2, 4), False, chances / chances.sum())
            row[own] = rng.uniform(0.3, 1.5, len(own)) * rng.choice([-1, 1], len(own))
        starts = list(rng.uniform(-1.5, 1.5, (rng.integers(2, 4), d)))
        t = np.linspace(0, 8, 50 * rng.integers(2, 9))
        rough = np.array(starts)
        for _ in range(200):  # Euler steps, to discard most draws quickly.
            rough = rough + 0.04 * (rough[:, None] ** powers).prod(axis=2) @ coef.T
            if np.abs(rough).max() > 8:
                break
        if np.abs(rough).max() > 8:
            continue
        runs = _runs(name, coef, starts, t, degree, "")
        x = np.vstack(runs.x)
        if len(x) == len(starts) * len(t) and np.abs(x).max() < 6 and x.std(axis=0).min() > 0.2:
            return runs


@memory.cache
def _cached(name: str, definition: tuple) -> Runs:
    return from_text(name, *definition) if definition else _random(name, int(name.split()[1]))


def everyday(name: str) -> Runs:
    return _cached(name, NAMED.get(name, ()))
