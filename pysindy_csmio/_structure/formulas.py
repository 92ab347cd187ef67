"""Library columns as formulas: products of variables and of their sines and cosines."""

from dataclasses import dataclass

import numpy as np

from .products import TOLERANCE, Products

MAX_FREQUENCY = 12


@dataclass(frozen=True)
class Formulas:
    """Column j is `scales[j]` times the product of the atoms `factors[j]`; -1 is no factor.

    The atoms are the variables, then a sine and a cosine for each (variable, frequency) of `waves`.
    """

    factors: np.ndarray
    scales: np.ndarray
    waves: tuple[tuple[int, int], ...]

    def atoms(self, points: np.ndarray) -> np.ndarray:
        if not self.waves:
            return np.ascontiguousarray(points)
        waves = (f(k * points[v]) for v, k in self.waves for f in (np.sin, np.cos))
        return np.array([*points, *waves])

    def values(self, points: np.ndarray) -> np.ndarray:
        atoms = np.vstack([self.atoms(points), np.ones(points.shape[1])])
        return self.scales[:, None] * atoms[self.factors].prod(axis=1)


def _matches(candidates: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The places of the `candidates`, whose last axis is the rows, that are `column` to scale."""
    peak = np.abs(column).argmax()
    heights = candidates[..., peak, None]
    misfit = np.abs(candidates - heights * column / column[peak])
    return np.argwhere(((misfit <= 10 * TOLERANCE * np.abs(heights)) & (heights != 0)).all(axis=-1))


def read_formulas(
    sample: np.ndarray, products: Products, points: np.ndarray
) -> tuple[Formulas, list[int]]:
    """Formulas for the columns of `sample` in the variables `points`, a row for each.

    Columns that none explains are listed too. They count as further variables, after `points`.
    """
    frequencies = np.arange(1, MAX_FREQUENCY + 1)
    plain: dict[int, int] = {}
    waving: dict[int, tuple[tuple[int, int], int]] = {}
    others: list[int] = []
    for j in products.variables.tolist():
        if len(found := _matches(points, sample[:, j])):
            plain[j] = int(found[0, 0])
            continue
        angles = points[:, None] * frequencies[:, None]
        if len(found := _matches(np.stack([np.sin(angles), np.cos(angles)], 2), sample[:, j])):
            variable, place, is_cosine = found[0].tolist()
            waving[j] = ((variable, place + 1), is_cosine)
        else:
            plain[j] = len(points) + len(others)
            others.append(j)
    points = np.vstack([points, sample.T[others]])
    waves = tuple(sorted({wave for wave, _ in waving.values()}))
    atom = plain | {j: len(points) + 2 * waves.index(w) + c for j, (w, c) in waving.items()}
    factors = np.full((sample.shape[1], products.degrees.max()), -1)
    for row, own in zip(factors, products.factors, strict=True):
        row[: len(own)] = [atom.get(j, -1) for j in own]
    bare = Formulas(factors, np.ones(len(factors)), waves).values(points)
    at = np.arange(len(bare)), np.abs(bare).argmax(axis=1)
    scales = sample.T[at] / np.where(bare[at] == 0, 1.0, bare[at])
    # Rounding in the library is no part of the formula.
    return Formulas(factors, np.where(np.abs(scales - 1) < TOLERANCE, 1.0, scales), waves), others
