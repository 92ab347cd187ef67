"""The paper's dynamical systems, at the paper's settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

from ..harness.cache import memory

HOPF_STARTS = [(2.0, 0.0, mu) for mu in (-0.15, -0.05)] + [
    (radius, 0.0, mu) for mu in (0.05, 0.15, 0.25, 0.35, 0.45, 0.55) for radius in (0.01, 2.0)
]
LOGISTIC_RATES = (2.5, 2.75, 3.0, 3.25, 3.5, 3.75, 3.8, 3.85, 3.9, 3.95)


@dataclass(frozen=True)
class System:
    """Trajectories and the true model.

    `coef` has a row for each equation that is scored. States past those are parameters, which
    are known without noise.
    """

    name: str
    trajectories: list[np.ndarray]
    dt: float
    degree: int
    coef: np.ndarray
    state_names: tuple[str, ...]

    @property
    def sizes(self) -> list[int]:
        return np.count_nonzero(self.coef, axis=1).tolist()

    @property
    def n_equations(self) -> int:
        return len(self.coef)

    def library(self) -> ps.PolynomialLibrary:
        return ps.PolynomialLibrary(degree=self.degree)


def term_names(degree: int, states: Sequence[str]) -> list[str]:
    library = ps.PolynomialLibrary(degree).fit(np.zeros((1, len(states))))
    return library.get_feature_names(list(states))


def coefficients(degree: int, states: Sequence[str], equations: list[dict]) -> np.ndarray:
    column = {name: j for j, name in enumerate(term_names(degree, states))}
    coef = np.zeros((len(equations), len(column)))
    for row, equation in zip(coef, equations, strict=True):
        for name, value in equation.items():
            row[column[name]] = value
    return coef


def _lorenz_rhs(_: float, state: np.ndarray) -> list[float]:
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


def _lorenz96_rhs(_: float, x: np.ndarray) -> np.ndarray:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def _hopf_rhs(_: float, state: np.ndarray) -> list[float]:
    x, y, mu = state
    growth = mu - x * x - y * y
    return [growth * x - y, growth * y + x, 0.0]


@memory.cache
def _integrate(rhs: Callable, start: tuple, dt: float, n_samples: int) -> np.ndarray:
    t = np.arange(n_samples) * dt
    path = solve_ivp(rhs, t[[0, -1]], start, "DOP853", t_eval=t, rtol=1e-11, atol=1e-11)
    return np.ascontiguousarray(path.y.T)


def lorenz(n_samples: int = 60_000, dt: float = 0.001, degree: int = 5) -> System:
    states = ("x", "y", "z")
    equations: list[dict] = [
        {"x": -10, "y": 10},
        {"x": 28, "y": -1, "x z": -1},
        {"z": -8 / 3, "x y": 1},
    ]
    x = _integrate(_lorenz_rhs, (-8.0, 8.0, 27.0), dt, n_samples)
    return System("lorenz", [x], dt, degree, coefficients(degree, states, equations), states)


def lorenz96(n_samples: int = 60_000, n_states: int = 96, dt: float = 0.01) -> System:
    states = tuple(f"x{i}" for i in range(n_states))

    def product(i: int, j: int) -> str:
        return " ".join(states[k] for k in sorted((i % n_states, j % n_states)))

    equations = [
        {"1": 8, states[i]: -1, product(i + 1, i - 1): 1, product(i - 2, i - 1): -1}
        for i in range(n_states)
    ]
    x = _integrate(_lorenz96_rhs, (1.01,) + (1.0,) * (n_states - 1), dt, n_samples)
    return System("lorenz96", [x], dt, 2, coefficients(2, states, equations), states)


def lorenz96_on_attractor(n_samples: int, n_states: int, dt: float) -> System:
    """A short record needs the paper's uniform start to have worn off."""
    skipped = round(20 / dt)
    system = lorenz96(n_samples + skipped, n_states, dt)
    return replace(system, trajectories=[system.trajectories[0][skipped:]])


def hopf(n_samples: int = 30_000, dt: float = 0.0025, degree: int = 5) -> System:
    """The Hopf normal form: 14 trajectories of `n_samples` each."""
    states = ("x", "y", "mu")
    equations = [
        {"y": -1, "x mu": 1, "x^3": -1, "x y^2": -1},
        {"x": 1, "y mu": 1, "x^2 y": -1, "y^3": -1},
    ]
    paths = [_integrate(_hopf_rhs, start, dt, n_samples) for start in HOPF_STARTS]
    return System("hopf", paths, dt, degree, coefficients(degree, states, equations), states)


def logistic(noise: float, seed: int, n_samples: int = 1000, degree: int = 5) -> System:
    """The logistic map. Its noise drives the dynamics, so every seed has its own paths."""
    rates = np.array(LOGISTIC_RATES)
    kicks = np.random.default_rng(seed).normal(scale=noise, size=(n_samples, len(rates)))
    x = np.full((n_samples, len(rates)), 0.5)
    for k in range(1, n_samples):
        x[k] = np.clip(rates * x[k - 1] * (1 - x[k - 1]) + kicks[k], 0, 1)
    paths = [np.column_stack([x[:, i], np.full(n_samples, r)]) for i, r in enumerate(rates)]
    coef = coefficients(degree, ("x", "r"), [{"x r": 1, "x^2 r": -1}])
    return System("logistic", paths, 1.0, degree, coef, ("x", "r"))
