"""Networks of 12 to 60 states. Alternate ones form the two halves."""

from collections.abc import Callable

import numpy as np
import pysindy as ps

from ..harness.cache import memory
from .everyday_systems import Runs, solve

# The terms of each equation, by the states that they multiply.
Equations = list[dict]


def _oscillators(d: int, rng: np.random.Generator) -> tuple[Equations, np.ndarray, float, int]:
    """Van der Pol oscillators, each pulled by one other."""
    n, equations = d // 2, list[dict]()
    for i in range(n):
        other, damping = (i + rng.integers(1, n)) % n, rng.uniform(0.5, 1.2)
        pulls = {(i,): -rng.uniform(1, 3), (other,): rng.uniform(0.3, 0.7)}
        equations.append(pulls | {(n + i,): damping, (i, i, n + i): -damping})
    return [{(n + i,): 1.0} for i in range(n)] + equations, rng.normal(size=(2, d)), 0.1, 300


def _food_web(d: int, rng: np.random.Generator) -> tuple[Equations, np.ndarray, float, int]:
    """Lotka and Volterra's equations with about three links a species, balanced at one each."""
    equations: Equations = [{} for _ in range(d)]
    pairs = {(i, (i + 1) % d) for i in range(d)} | {
        tuple(rng.choice(d, 2, False)) for _ in range(d // 2)
    }
    for eater, eaten in {tuple(sorted(pair)): pair for pair in sorted(pairs)}.values():
        key, strength = (min(eater, eaten), max(eater, eaten)), rng.uniform(0.5, 1.2)
        equations[eater][key], equations[eaten][key] = strength, -strength
    for i, terms in enumerate(equations):
        if abs(growth := -sum(terms.values())) > 0.2:
            terms[i,] = growth
        else:
            terms[i, i], terms[i,] = -0.4, growth + 0.4
    return equations, rng.uniform(0.3, 2.2, (4, d)), 0.1, 150


def _masses(d: int, rng: np.random.Generator) -> tuple[Equations, np.ndarray, float, int]:
    """A chain between walls, with unequal springs and some damping."""
    n = d // 2
    springs, equations = rng.uniform(1, 3, n + 1), list[dict]()
    for i in range(n):
        terms = {(i,): -springs[i] - springs[i + 1], (n + i,): -rng.uniform(0.1, 0.2)}
        equations.append(terms | {(j,): springs[max(i, j)] for j in (i - 1, i + 1) if 0 <= j < n})
    return [{(n + i,): 1.0} for i in range(n)] + equations, rng.normal(size=(3, d)), 0.1, 200


KINDS: dict[str, Callable] = {"oscillators": _oscillators, "food web": _food_web, "masses": _masses}
SIZES = {"oscillators": (12, 16, 20, 24), "food web": (12, 20, 40, 60), "masses": (12, 20, 30, 40)}
NETWORKS = [f"{kind} {size}" for kind, sizes in SIZES.items() for size in sizes]
DEVELOPMENT_NETWORKS, REPORTED_NETWORKS = NETWORKS[::2], NETWORKS[1::2]


@memory.cache
def network(name: str) -> Runs:
    kind, size = name.rsplit(" ", 1)
    equations, starts, dt, n = KINDS[kind](d := int(size), np.random.default_rng(d))
    degree = max(2, *(len(key) for terms in equations for key in terms))
    powers = ps.PolynomialLibrary(degree).fit(np.zeros((1, d))).powers_
    column = {tuple(np.repeat(range(d), row).tolist()): j for j, row in enumerate(powers)}
    coef = np.zeros((d, len(powers)))
    for row, terms in zip(coef, equations, strict=True):
        row[[column[tuple(map(int, key))] for key in terms]] = list(terms.values())
    used, t = coef.any(axis=0), np.arange(n) * dt
    rates, exponents = coef[:, used], powers[used]
    paths = [solve(lambda _, x: rates @ (x**exponents).prod(axis=1), start, t) for start in starts]
    return Runs(name, t, paths, None, degree, coef)
