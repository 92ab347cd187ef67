"""How white an estimate's innovations are, and how large its kicks."""

import numpy as np

from .refit import Estimate

N_LAGS = 10
# White innovations pass this in all but one state in 2,000.
MAX_PORTMANTEAU = 32.0
# The sum of their squared correlations that is still a small departure from white.
MAX_MEMORY = 0.05
# Kicks below this share of a state's speed may be the error of whatever made the data.
SMALL_KICKS = 0.015


def portmanteau(estimate: Estimate) -> np.ndarray:
    """Box and Pierce's statistic for each state, in a form that uneven variances do not inflate."""
    totals = np.zeros(len(estimate.innovations))
    for a, counted in enumerate(estimate.trusted):
        v = estimate.innovations[a, counted]
        for lag in range(1, min(N_LAGS, len(v) // 4) + 1):
            products = v[lag:] * v[:-lag]
            # The second part passes over innovations that are far below the least noise.
            totals[a] += products.sum() ** 2 / (products @ products + 1e-3 * len(v))
    return totals


def is_white(estimate: Estimate) -> np.ndarray:
    return portmanteau(estimate) < MAX_PORTMANTEAU


def fails(estimate: Estimate) -> bool:
    """Whether the innovations are so far from white that the likelihood means little."""
    counts = estimate.model.counted.sum(axis=1)
    return bool((portmanteau(estimate) > MAX_PORTMANTEAU + MAX_MEMORY * counts).any())


def kick_shares(estimate: Estimate) -> np.ndarray:
    """The slope that each equation misses, as a share of its state's speed."""
    model, kicks = estimate.model, estimate.guess.kicks
    slopes, steps = kicks[:, None] * estimate.smoothed.kick_pull[: len(kicks)], model.grid.steps
    return np.sqrt(slopes**2 @ steps / steps.sum()) / model.first.speeds
