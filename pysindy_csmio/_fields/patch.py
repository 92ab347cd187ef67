"""One record on a working grid that is no finer than its signal, with the model of its noise."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls

from .axes import (
    MOST_SHORT,
    along,
    is_short,
    is_smooth,
    noise_factors,
    outer,
    projection,
    shares,
    stencils,
    working_points,
)
from .denoise import Filled, cosines, filled, filtered, wiener_gains

# Test functions for each cosine of the band, and working points for each of those.
TESTS_PER_COSINE = 1.5
POINTS_PER_TEST = 3
MIN_TESTS = 4
MAX_TESTS = 3000
# The products that factoring one covariance may take, and the most working points.
MAX_WORK = 2e8
MAX_POINTS = 150_000
MAX_AXIS = 1200
# Neighbouring test functions that overlap.
OVERLAP = 8
# What the working grid cannot hold errs alike in about this many neighbouring values.
COHERENCE = 5.0
# The least variance that is fitted in a dark region, as a share of the largest.
DARKEST = 0.01


class Record(NamedTuple):
    """`values` has the fields and then the inputs, each with an axis for each of the `axes`."""

    axes: list[np.ndarray]
    values: list[np.ndarray]


class Variable(NamedTuple):
    """On the working grid, the measurements are `smooth + rest`, with noise of `variance`.

    `gains` are those of the filter that gave `smooth`. `unresolved` is the variance of the true
    field about it, where that shows: at a shock, say. `parts` are the `a + b |y| + c y^2` of a
    measurement's variance, and `in_all` its typical size with all that is counted as noise.
    """

    smooth: np.ndarray
    rest: np.ndarray
    variance: np.ndarray
    unresolved: np.ndarray
    gains: np.ndarray
    spread: float
    level: float
    parts: np.ndarray
    in_all: float


@dataclass(frozen=True)
class Patch:
    """In the `holes`, a variable was not seen.

    `steps` are those of a solver that may have made the record. None works on a short axis.
    """

    axes: list[np.ndarray]
    steps: list[float]
    n_tests: np.ndarray
    holes: np.ndarray
    variables: list[Variable]


class Transfer(NamedTuple):
    """Between a record's grid and the working one.

    `counts` of its values fall to each point, and leave it the `factors` of their variance.
    """

    reductions: list[np.ndarray | None]
    refinements: list[np.ndarray | None]
    portions: list[np.ndarray | None]
    counts: np.ndarray
    factors: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        return along(self.portions, values) / self.counts


def _most_points(x: np.ndarray) -> float:
    """A long axis with irregular steps is projected on fewer points, the wider its gaps."""
    if is_short(len(x)) or is_smooth(x):
        return min(len(x), MAX_AXIS)
    count = max(np.ptp(x) / np.diff(x).max() + 1, 0.7 * len(x), MOST_SHORT + 1)
    return float(min(count, MAX_AXIS))


def _sizes(
    bands: np.ndarray, axes: list[np.ndarray], share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Test functions and working points for each axis, within a `share` of the work.

    The faint end of the band is given up first. A short axis keeps all of its points.
    """
    short, most = np.array([is_short(len(x)) for x in axes]), np.array([*map(_most_points, axes)])
    band, core = np.where(short, most / TESTS_PER_COSINE, bands[0]), bands[1]
    steps, most_tests = np.linspace(1, 0, 40), np.where(short, most - 1, most / POINTS_PER_TEST)
    for wanted in [*(core + s * (band - core) for s in steps), *(s * core for s in steps)]:
        tests = np.minimum(np.maximum(TESTS_PER_COSINE * wanted, MIN_TESTS), most_tests).astype(int)
        count, longest = prod(tests.tolist()), tests.max()
        work = count * (count * min(OVERLAP / longest, 0.6)) ** 2
        if work <= share * MAX_WORK and count <= share * MAX_TESTS:
            break
    least, wanted = POINTS_PER_TEST * (tests + 2), np.minimum(4 * band, most)
    wanted = wanted * min(share * MAX_POINTS / wanted.prod(), 1) ** (1 / len(band))
    return tests, np.where(short, most, np.clip(wanted, least, most)).astype(int)


def _noise_parts(sizes: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mix of constant, count-like and relative noise, with a mean variance of one."""
    order, n_groups = np.argsort(sizes), 12
    groups = [own for own in np.array_split(order, n_groups) if len(own)]
    medians = np.array([np.median(squares[own]) for own in groups])
    # Rare counts in the dark have a median of zero.
    means = np.array([np.minimum(squares[own], medians.max()).mean() for own in groups])
    levels = np.maximum(medians, means) + DARKEST * medians.max() + 1e-300
    powers = np.array([np.mean(sizes[own, None] ** np.arange(3), axis=0) for own in groups])
    if levels.max() < 1.5 * levels.min():
        return np.eye(3)[0]
    units = powers.max(axis=0) + 1e-300
    parts = nnls(powers / units / (levels / levels.max())[:, None], np.ones(len(levels)))[0] / units
    return parts / np.average(sizes[:, None] ** np.arange(3) @ parts, weights=counts)


def _variable(field: Filled, transfer: Transfer, seen: np.ndarray) -> Variable:
    """The noise is read at the working points `seen`."""
    measured, counts = along(transfer.reductions, field.values), transfer.counts
    coefficients = cosines(measured)
    gains = wiener_gains(coefficients, field.variance * np.median(transfer.factors))
    for a, n in enumerate(gains.shape):  # Stencils fail near the Nyquist frequency.
        if is_short(n):
            continue
        taper = np.sin(np.pi / 2 * np.clip((0.85 - np.arange(n) / n) / 0.35, 0, 1)) ** 2
        gains *= taper.reshape(-1, *[1] * (gains.ndim - a - 1))
    smooth = filtered(coefficients, gains)

    squares = transfer.mean(np.square(field.values - along(transfer.refinements, smooth)))
    local = ndimage.uniform_filter(squares, 3)
    parts = np.eye(3)[0]
    is_white = np.median(local.flat[seen]) < 3 * field.variance < 20 * field.level**2
    if is_white and field.level > 1e-3 * field.spread:
        parts = _noise_parts(np.abs(smooth.flat[seen]), local.flat[seen], counts.flat[seen])
    noise = np.polynomial.polynomial.polyval(np.abs(smooth), parts * field.variance)
    noise = np.maximum(noise, 0.01 * field.variance)
    chance = 6 * np.sqrt(2 / (counts * 3**smooth.ndim))
    is_rough = local > noise * (1 + chance + chance**2 / 3)
    unresolved = (squares - noise) * is_rough
    variance = (noise + COHERENCE * np.maximum(unresolved, 0)) * transfer.factors
    in_all = float(np.median((variance / transfer.factors).flat[seen]))
    return Variable(
        smooth,
        measured - smooth,
        variance,
        unresolved,
        gains,
        field.spread,
        field.level,
        parts * field.level**2,
        in_all,
    )


def make_patch(record: Record, n_fields: int, share: float, variances: np.ndarray) -> Patch:
    """`share` is this record's part of the work. The noise has at least the `variances`."""
    fields = [filled(*own) for own in zip(record.values, variances, strict=True)]
    n_tests, sizes = _sizes(
        np.max([own.bands for own in fields[:n_fields]], axis=0), record.axes, share
    )
    axes, refinements, reductions, portions = [], [], [], []
    for x, count in zip(record.axes, sizes, strict=True):
        is_kept = is_short(len(x)) or (count > 0.8 * len(x) and is_smooth(x))
        axes.append(points := x if is_kept else working_points(x, count))
        refinements.append(interpolation := None if is_kept else stencils(points, x))
        reductions.append(None if interpolation is None else projection(interpolation))
        portions.append(None if is_kept else shares(x, points))
    counts = along(portions, np.ones(record.values[0].shape))
    pairs = zip(axes, reductions, strict=True)
    factors = outer([np.ones(len(x)) if r is None else noise_factors(r) for x, r in pairs])
    transfer = Transfer(reductions, refinements, portions, np.maximum(counts, 1e-9), factors)
    holes = (ndimage.maximum_filter(counts, 3) < 0.01) | (
        transfer.mean(1.0 * np.any([f.holes for f in fields], axis=0)) > 0.2
    )
    seen = np.flatnonzero(~holes | holes.all())
    variables = [_variable(own, transfer, seen[:: len(seen) // 5000 + 1]) for own in fields]
    steps = [0.0 if is_short(len(x)) else float(np.median(np.diff(x))) for x in record.axes]
    return Patch(axes, steps, n_tests, ndimage.maximum_filter(holes, 3), variables)
