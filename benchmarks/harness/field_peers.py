"""STLSQ on fields, with the derivative and the threshold that the truth shows to be best."""

from collections.abc import Callable, Iterator
from functools import cache
from math import prod

import numpy as np
import pysindy as ps
from scipy.signal import savgol_filter

from ..problems.fields import Field
from ..problems.pde_solvers import factors_of
from . import peers

N_POINTS = 40_000
# Points of a cubic Savitzky-Golay filter along each axis. One point leaves the fields as they are.
WINDOWS = (1, 7, 13)
IN_SPACE: dict[str, Callable] = {
    "differences": lambda d, axis: ps.FiniteDifference(2, d, axis, periodic=True),
    "sixth-order differences": lambda d, axis: ps.FiniteDifference(6, d, axis, periodic=True),
    "spectral": lambda d, axis: ps.SpectralDerivative(d, axis),
}


def _smoothed(x: np.ndarray, window: int) -> np.ndarray:
    for axis, n in enumerate(x.shape[:-1]):
        if 1 < window < n / 2:
            x = savgol_filter(
                x, window, 3, axis=axis, mode="wrap" if axis < x.ndim - 2 else "interp"
            )
    return x


def _rows(
    record: Field, x: np.ndarray, columns: list[str], method: Callable, count: int
) -> np.ndarray:
    """The columns and then the slopes, at `count` points. The first and last times are left out."""
    inner = np.arange(x[..., 0].size).reshape(x.shape[:-1])[..., 1:-1].ravel()
    points = np.random.default_rng(0).permutation(inner)[:count]

    @cache
    def derivative(axes: str) -> np.ndarray:
        values = x
        for a, grid in enumerate(record.axes):
            if order := axes.count(str(a + 1)):
                values = np.asarray(method(order, a)(values, grid))
        return values.reshape(-1, x.shape[-1])[points]

    library = [
        prod(
            (derivative(axes)[:, k] ** power for k, power, axes in factors_of(name)),
            start=np.ones(len(points)),
        )
        for name in columns
    ]
    in_time = ps.FiniteDifference(6 if len(record.t) > 15 else 2, axis=x.ndim - 2)
    slopes = np.asarray(in_time(x[..., : len(record.terms)], record.t))
    return np.column_stack([*library, slopes.reshape(-1, slopes.shape[-1])[points]])


def _problems(
    records: list[Field], measured: list[np.ndarray], columns: list[str], is_noisy: bool
) -> Iterator[np.ndarray]:
    for window in WINDOWS if is_noisy else WINDOWS[:1]:
        smooth, count = [_smoothed(x, window) for x in measured], N_POINTS // len(records)
        for method in IN_SPACE.values():
            pairs = zip(records, smooth, strict=True)
            yield np.vstack([_rows(record, x, columns, method, count) for record, x in pairs])


def stlsq_on_fields(
    records: list[Field], measured: list[np.ndarray], columns: list[str], is_noisy: bool
) -> np.ndarray:
    """It is told that space is periodic. `measured` has the fields and then any inputs."""
    truth, fits = records[0].truth(columns), []
    for rows in _problems(records, measured, columns, is_noisy):
        library, targets = np.split(rows, [len(columns)], axis=1)
        fits.append(peers.stlsq(library, targets, truth)[1])
    return peers.best_by_truth(fits, truth)
