"""Running a law forward, from one node to the next."""

from collections.abc import Callable

import numpy as np

from ..._common import kernel
from ..model import Entries, Law, Library


@kernel
def _run_products(
    factors: np.ndarray, coef: np.ndarray, equations: np.ndarray, waves: np.ndarray,
    steps: np.ndarray, inputs: np.ndarray, held: np.ndarray, path: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    d, (n_stages, m, _) = len(path), inputs.shape
    start, end, slope, atoms = work[0], work[1], work[2], work[3]
    for i in range(len(steps) - 1):
        h = steps[i] * 4 / n_stages
        for a in range(d):
            start[a] = end[a] = atoms[a] = path[a, i]
        for stage in range(n_stages):
            for k in range(m):
                atoms[d + k] = inputs[stage, k, i]
            for k in range(len(waves)):
                angle = waves[k, 1] * atoms[waves[k, 0]]
                atoms[d + m + 2 * k], atoms[d + m + 2 * k + 1] = np.sin(angle), np.cos(angle)
            for term in range(len(coef)):
                value = coef[term]
                for place in range(factors.shape[1]):
                    if factors[term, place] >= 0:
                        value *= atoms[factors[term, place]]
                slope[equations[term]] += value
            phase = stage % 4
            for a in range(d):
                end[a] += h * slope[a] * (1 / 6 if phase == 0 or phase == 3 else 1 / 3)
                if phase == 3:
                    start[a] = atoms[a] = end[a]
                else:
                    atoms[a] = start[a] + h * slope[a] * (1.0 if phase == 2 else 0.5)
                slope[a] = 0.0
        for a in range(d):
            if not held[a, i + 1]:
                path[a, i + 1] = end[a]


def runge_kutta(
    slopes: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    h: np.ndarray | float,
    inputs: np.ndarray,
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """One step's end, and its four slopes. `slopes` takes states with the inputs below them."""
    a = slopes(np.concatenate([x, inputs[0]]))
    b = slopes(np.concatenate([x + h / 2 * a, inputs[1]]))
    c = slopes(np.concatenate([x + h / 2 * b, inputs[2]]))
    d = slopes(np.concatenate([x + h * c, inputs[3]]))
    return x + h / 6 * (a + 2 * (b + c) + d), (a, b, c, d)


def advance(
    slopes: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    step: np.ndarray | float,
    inputs: np.ndarray,
) -> np.ndarray:
    """Substeps of several runs, one for every four stages of `inputs`."""
    for first in range(0, len(inputs), 4):
        x = runge_kutta(slopes, x, step * 4 / len(inputs), inputs[first : first + 4])[0]
    return x


def ends_of(
    library: Library, law: Law, start: np.ndarray, steps: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """Where steps end, without their derivatives."""
    matrix = law.matrix(len(start))
    return advance(
        lambda points: matrix @ library.values(points, law.columns), start, steps, inputs
    )


def ensemble_slopes(
    library: Library, entries: Entries, coef: np.ndarray, n_states: int
) -> Callable[[np.ndarray], np.ndarray]:
    """For runs that each have a column of `coef`, and of the library's constants."""
    spread = Law(entries.equations, entries.columns, entries.weights).matrix(n_states)
    rates = coef[entries.owners]
    return lambda points: spread @ (rates * library.values(points, entries.columns))


def run_forward(
    library: Library,
    law: Law,
    path: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
    held: np.ndarray | None = None,
) -> np.ndarray:
    """`path` as the law gives it from the first node of each piece, but for what is `held`.

    A step of zero ends a piece. `inputs` has the inputs at each stage of each step.
    """
    path, is_first = np.array(path, order="C"), np.append(True, steps[:-1] == 0)
    held = (np.zeros(path.shape, dtype=bool) if held is None else held) | is_first
    if known := library.compiled(law.columns):
        formulas, columns = known
        waves = np.array(formulas.waves, dtype=int).reshape(-1, 2)
        work = np.zeros((4, len(path) + inputs.shape[1] + 2 * len(waves)))
        terms = (
            formulas.factors[columns],
            formulas.scales[columns] * law.coef,
            np.array(law.equations),
        )
        _run_products(
            *terms,
            waves,
            steps,
            np.ascontiguousarray(inputs),
            np.ascontiguousarray(held),
            path,
            work,
        )
        return path
    at = np.flatnonzero(is_first)
    while len(at := at[(steps[at] > 0) & np.isfinite(path[:, at]).all(axis=0)]):
        ends = ends_of(library, law, path[:, at], steps[at], inputs[..., at])
        at = at + 1
        path[:, at] = np.where(held[:, at], path[:, at], ends)
    # What follows a run that has blown up is unknown.
    blown = np.cumsum(~np.isfinite(path).all(axis=0))
    path[:, blown > np.maximum.accumulate(np.where(is_first, blown, 0))] = np.nan
    return path
