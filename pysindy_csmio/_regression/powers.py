"""Unbiased powers of noisy states.

The mean of `(x + e)^3` is `x^3 + 3 s^2 x` for noise of variance `s^2`. Hermite polynomials
take that excess back out, so that it is not mistaken for a lower-degree term.
"""

from collections import Counter

import numpy as np

from .._inputs import Data
from .._structure import Products

# Sixth differences leave almost nothing of a smooth signal, and 924 times the noise variance.
ORDER, GAIN = 6, 924
# A column that is rougher than this is a random input, not a smooth state with noise.
MAX_NOISE_SHARE = 0.5


def noise_variances(data: Data, products: Products, records: list[slice]) -> dict[int, float]:
    """The variance of the white noise on each variable that appears squared or higher."""
    powered = {v for factors in products.factors for v in factors if factors.count(v) > 1}
    columns = np.array(sorted(powered), dtype=int)
    records = [rows for rows in records if rows.stop - rows.start > 8 * ORDER]
    variances: dict[int, float] = {}
    if not records:
        return variances
    for start in range(0, len(columns), 16):
        part = columns[start : start + 16]
        for column, x in zip(part, data.read(slice(None), part).T, strict=True):
            rough = np.concatenate([np.diff(x[rows], ORDER) for rows in records]) ** 2
            # The median (0.455 for Gaussian noise) caps what sharp peaks of the signal add.
            variance = min(rough.mean(), 2 * np.median(rough) / 0.455) / GAIN
            if variance < MAX_NOISE_SHARE * x.var():
                variances[int(column)] = float(variance)
    return variances


def read_unbiased(
    data: Data, rows: slice, columns: np.ndarray, products: Products, variances: dict[int, float]
) -> np.ndarray:
    """A new array with a row for each of `columns`, with the bias of their powers removed."""
    values = np.array(data.read(rows, columns).T, order="C")
    powers = {i: Counter(products.factors[j]) for i, j in enumerate(columns)}
    powers = {i: p for i, p in powers.items() if any(p[v] > 1 and v in variances for v in p)}
    needed = np.array(sorted({v for p in powers.values() for v in p}), dtype=int)
    states = np.ascontiguousarray(data.read(rows, needed).T)
    hermite = {v: [np.ones(1), x] for v, x in zip(needed.tolist(), states, strict=True)}
    for i, power in powers.items():
        values[i] = products.scales[columns[i]]
        for v, exponent in power.items():
            known = hermite[v]
            while (k := len(known)) <= exponent:
                known.append(known[1] * known[k - 1] - (k - 1) * variances.get(v, 0) * known[k - 2])
            values[i] *= known[exponent]
    return values
