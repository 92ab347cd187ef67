"""Running a law forward, from one node to the next."""

from collections.abc import Callable

import numpy as np

from ..model import Budget, Entries, KnownLibrary, Law, Library


def advance(
    slopes: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    step: np.ndarray | float,
    inputs: np.ndarray,
) -> np.ndarray:
    """Substeps of several runs, one for every four stages of `inputs`, which go below `x`."""
    h = step * 4 / len(inputs)
    for first in range(0, len(inputs), 4):
        a = slopes(np.concatenate([x, inputs[first]]))
        b = slopes(np.concatenate([x + h / 2 * a, inputs[first + 1]]))
        c = slopes(np.concatenate([x + h / 2 * b, inputs[first + 2]]))
        d = slopes(np.concatenate([x + h * c, inputs[first + 3]]))
        x = x + h / 6 * (a + 2 * (b + c) + d)
    return x


def ends_of(
    library: Library, law: Law, start: np.ndarray, steps: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """Where steps end, without their derivatives."""
    if len(law.is_output):
        end, outputs = (
            ends_of(library, law.only(~law.is_output), start, steps, inputs[:-1]),
            law.only(law.is_output),
        )
        end[outputs.equations] = library.values(np.vstack([end, inputs[-1]]), outputs.columns)
        return end
    matrix = law.matrix(len(start))
    return advance(
        lambda at: matrix @ law.scaled(library.values(at, law.columns)), start, steps, inputs
    )


def ensemble_slopes(
    library: Library, entries: Entries, coef: np.ndarray, n_states: int
) -> Callable[[np.ndarray], np.ndarray]:
    """For runs that each have a column of `coef`, and of the library's constants."""
    spread = Law(entries.equations, entries.columns, entries.weights).matrix(n_states)
    rates = coef[entries.owners]
    is_absent = rates == 0

    def slopes(points: np.ndarray) -> np.ndarray:
        parts = rates * library.values(points, entries.columns)
        parts[is_absent] = 0.0  # A column that a run lacks need not be finite there.
        return spread @ parts

    return slopes


def run_forward(
    law_at: Callable[[np.ndarray], tuple[Library, Law]],
    path: np.ndarray,
    steps: np.ndarray,
    inputs: np.ndarray,
    budget: Budget | None = None,
) -> np.ndarray:
    """`path` as the law gives it from the first node of each piece, which a step of zero ends.

    Past the time limit, the rest is left as it was.
    """
    path, is_first = np.array(path, order="C"), np.append(True, steps[:-1] == 0)
    at = np.flatnonzero(is_first)
    library, law = law_at(at)
    if isinstance(library, KnownLibrary) and not len(law.is_output) and not len(law.factors):
        library.run(law, path, steps, inputs)
    else:
        while len(at := at[(steps[at] > 0) & np.isfinite(path[:, at]).all(axis=0)]):
            if budget and budget.is_late:
                break
            path[:, at + 1] = ends_of(*law_at(at), path[:, at], steps[at], inputs[..., at])
            at = at + 1
    # What follows a run that has blown up is unknown.
    blown = np.cumsum(~np.isfinite(path).all(axis=0))
    path[:, blown > np.maximum.accumulate(np.where(is_first, blown, 0))] = np.nan
    return path
