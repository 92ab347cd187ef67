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
def _group(
    gradient: np.ndarray, information: np.ndarray, variances: np.ndarray, rest: np.ndarray,
    share: np.ndarray, sizes: np.ndarray, groups: np.ndarray,
) -> None:  # fmt: skip
    """Sum 1, `y`, `y^2`, the unfitted variance and the squared surprise over each group.

    A value counts by the share of its noise that the path leaves in it.
    """
    for a in range(len(gradient)):
        for i in range(gradient.shape[1]):
            if share[a, i] > 0:
                weight, y = variances[a, i] * information[a, i], sizes[a, i]
                group = groups[a, int(min(max(12 - 2 * np.log2(y), 0.0), N_GROUPS - 1.0))]
                group[0] += weight
                group[1] += weight * y
                group[2] += weight * y * y
                group[3] += weight * rest[a, i] / share[a, i]
                group[4] += variances[a, i] * gradient[a, i] ** 2


@kernel
def _fit_parts(
    groups: np.ndarray, now: np.ndarray, parts: np.ndarray, costs: np.ndarray, sums: np.ndarray
) -> None:
    """Move each kind's `parts` by their fixed point. `costs` count from the parts of `now`."""
    for kind in range(len(parts)):
        for a in range(len(groups)):
            found = parts[kind, a]
            for _ in range(12):
                costs[kind, a] = 0.0
                for j in range(3):
                    sums[0, j] = sums[1, j] = 1e-300
                for k in range(N_GROUPS):
                    if groups[a, k, 0] > 0:
                        new = old = groups[a, k, 3]
                        for j in range(3):
                            new += found[j] * groups[a, k, j]
                            old += now[a, j] * groups[a, k, j]
                        squares = old / new * groups[a, k, 4]
                        costs[kind, a] += groups[a, k, 0] * np.log(new / old) + squares
                        for j in range(3):
                            sums[0, j] += groups[a, k, j] / new * squares
                            sums[1, j] += groups[a, k, j] / new * groups[a, k, 0]
                for j in range(3):
                    found[j] *= sums[0, j] / sums[1, j]


def variance_ratio(
    weights: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """By what factor each row's variance should change: the fixed point of its likelihood."""
    expected = np.vecdot(weights, information)
    return np.where(expected > 0, np.vecdot(weights * gradient, gradient) / expected, 1.0)


def _with_excess(linear: Linearised, s: Smoothed) -> Noise:
    """It is one, unless residuals pass the given deviations by enough to pay for a factor."""
    values, noise = linear.model.grid.measured, linear.guess.noise
    if not values.mean_known.any():
        return noise
    excess = noise.excess * variance_ratio(values.known, s.noise_gradient, s.noise_information)
    gain = np.count_nonzero(values.known, axis=1) * (excess - 1 - np.log(excess))
    return replace(noise, excess=np.where((excess > 1) & (gain > RARE_NOISE_PRICE), excess, 1.0))


def likelier_noise(linear: Linearised, s: Smoothed) -> tuple[Noise, np.ndarray]:
    """The noise with a new mix, and the factor by which each level should then change."""
    model, noise, (fitted, rest, _, _) = linear.model, _with_excess(linear, s), linear.variances
    gradient, information, whole, d = (
        s.noise_gradient,
        s.noise_information,
        fitted + rest,
        len(linear.end),
    )
    if model.colour:  # Values that go together count for less.
        information = (1 - model.colour) / whole
        gradient = (linear.misfit - s.correction) * np.sqrt(information / whole)
    now, kinds, share = noise.levels[:, None] * noise.mix, model.kinds, model.grid.measured.share
    sizes = model.sizes(linear.guess.path, linear.guess.kicks)
    groups, costs = np.zeros((len(now), N_GROUPS, 5)), np.zeros((len(kinds), len(now)))
    parts = kinds[:, None] * np.where(now > 0, now, noise.levels[:, None] / 3)
    gradient, information, sizes = map(np.ascontiguousarray, (gradient, information, sizes))
    _group(gradient, information, whole, rest, share * ~noise.outliers, sizes, groups)
    _fit_parts(groups, now, parts, costs, np.empty((2, 3)))
    kind = np.argmin(costs.sum(axis=1) + kind_prices(model, kinds))
    parts = parts[kind] + 1e-300 * kinds[kind]
    noise = replace(noise, mix=parts / parts.sum(axis=1, keepdims=True))
    if model.colour:
        return noise, variance_ratio(renewals(model), s.kick_gradient[d:], s.kick_information[d:])
    ratio = np.where(groups[..., 0].any(axis=1), parts.sum(axis=1) / noise.levels, 1.0)
    # A level near zero would never come back by factors, so it also takes a Newton step.
    shares = fitted * information
    rise = (ratio - 1) * shares.sum(axis=1) / np.vecdot(shares, shares)
    return replace(noise, levels=noise.levels * np.fmax(rise / 4, 1)), ratio
