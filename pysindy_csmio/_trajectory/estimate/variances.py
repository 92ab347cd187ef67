"""The likeliest parts of the noise's variance, from what one step leaves of each value."""

from dataclasses import replace

import numpy as np

from ..._common import kernel
from ..model import Noise
from .kalman import Smoothed
from .linear import Linearised
from .narrow import renewals
from .score import RARE_NOISE_PRICE, kind_prices

# Values are grouped by their size, in half octaves down from 64 times the rms.
N_GROUPS = 60


@kernel
def _fit_kinds(
    weights: np.ndarray, squares: np.ndarray, sizes: np.ndarray, rest: np.ndarray,
    now: np.ndarray, groups: np.ndarray, sums: np.ndarray, parts: np.ndarray, costs: np.ndarray,
) -> None:  # fmt: skip
    """For each column and kind, the `parts` with the least sum of `weights * (ln v + d / v)`.

    `v` is those parts' variance plus `rest`, and `d` is `squares` times `v` as it is `now`.
    """
    for a in range(len(weights)):
        own = groups[a]
        for i in range(weights.shape[1]):
            weight, y = weights[a, i], sizes[a, i]
            if weight > 0:
                group = own[int(min(max(12 - 2 * np.log2(y), 0.0), N_GROUPS - 1.0))]
                group[0] += weight
                group[1] += weight * y
                group[2] += weight * y * y
                group[3] += weight * rest[a, i]
                group[4] += weight * squares[a, i]
        for kind in range(len(parts)):
            found = parts[kind, a]
            for _ in range(12):
                costs[kind, a] = 0.0
                for j in range(3):
                    sums[0, j] = sums[1, j] = 1e-300
                for k in range(N_GROUPS):
                    if own[k, 0] > 0:
                        v = d = own[k, 3]
                        for j in range(3):
                            v += found[j] * own[k, j]
                            d += now[a, j] * own[k, j]
                        ratio = d / v * own[k, 4]
                        costs[kind, a] += own[k, 0] * np.log(v / d) + ratio
                        for j in range(3):
                            sums[0, j] += own[k, j] / v * ratio
                            sums[1, j] += own[k, j] / v * own[k, 0]
                for j in range(3):
                    found[j] *= sums[0, j] / sums[1, j]


def variance_ratio(weights: np.ndarray, pull: np.ndarray, information: np.ndarray) -> np.ndarray:
    """By what factor each row's variance should change: the fixed point of its likelihood."""
    expected = (weights * information).sum(axis=1)
    return np.where(expected > 0, (weights * pull**2).sum(axis=1) / expected, 1.0)


def _excess(linear: Linearised, pull: np.ndarray, information: np.ndarray) -> np.ndarray:
    """One, unless residuals pass the given deviations by enough to pay for another factor."""
    known, now = linear.model.grid.measured.known, linear.guess.noise.excess
    if not known.any():
        return now
    excess = now * variance_ratio(known, pull, information)
    gain = np.count_nonzero(known, axis=1) * (excess - 1 - np.log(excess))
    return np.where((excess > 1) & (gain > RARE_NOISE_PRICE), excess, 1.0)


def likelier_noise(linear: Linearised, s: Smoothed) -> tuple[Noise, np.ndarray]:
    """The noise with a new mix, and the factor by which each level should then change."""
    model, noise, variances = linear.model, linear.guess.noise, linear.variances
    share, d = model.grid.measured.share * ~noise.outliers, len(linear.end)
    pull, information = s.noise_pull * ~noise.outliers, s.noise_information * ~noise.outliers
    whole = np.where(share > 0, variances.fitted + variances.rest, 0)
    if model.colour:  # Values that go together count for less.
        weights = (1 - model.colour) * (share > 0)
        squares = (linear.misfit - s.correction) ** 2 / whole
    else:  # The path takes a share of each value's noise with it.
        weights, squares = whole * information, pull**2 / information
    now = noise.levels[:, None] * noise.mix
    kinds = model.kinds
    parts = kinds[:, None] * np.where(now > 0, now, noise.levels[:, None] / 3)
    costs, groups = np.zeros(parts.shape[:2]), np.zeros((len(now), N_GROUPS, 5))
    sizes, rest = model.sizes(linear.guess.path), variances.rest / share
    _fit_kinds(weights, squares, sizes, rest, now, groups, np.empty((2, 3)), parts, costs)
    kind = np.argmin(costs.sum(axis=1) + kind_prices(model, kinds))
    totals = parts[kind].sum(axis=1, keepdims=True)
    is_fitted = (totals > 0) & (weights > 0).any(axis=1, keepdims=True)
    mix = np.where(is_fitted, parts[kind] / totals, kinds[kind] / kinds[kind].sum())
    noise = replace(noise, mix=mix, excess=_excess(linear, pull, information))
    if model.colour:
        return noise, variance_ratio(renewals(model), s.kick_pull[d:], s.kick_information[d:])
    ratio = np.where(is_fitted, totals / noise.levels[:, None], 1.0)[:, 0]
    # A level near zero would never come back by factors, so it also takes a Newton step.
    unit = share * noise.shape(sizes)
    rise = (unit * (pull**2 - information)).sum(axis=1) / np.square(unit * information).sum(axis=1)
    levels = np.fmax(noise.levels, rise / 4)
    return replace(noise, levels=levels), ratio
