"""How white an estimate's innovations are, and how large its kicks."""

import numpy as np

from .refit import Estimate

# White innovations pass this in all but one state in 2,000.
MAX_PORTMANTEAU = 32.0
# The sum of their squared correlations that is still a small departure from white.
MAX_MEMORY = 0.05
# Kicks below this share of a state's speed may be the error of whatever made the data.
SMALL_KICKS = 0.015


def is_white(estimate: Estimate) -> np.ndarray:
    return estimate.portmanteau < MAX_PORTMANTEAU


def fails(estimate: Estimate) -> bool:
    """Whether the innovations are so far from white that the likelihood means little."""
    counts = estimate.model.counted.sum(axis=1)
    return bool((estimate.portmanteau > MAX_PORTMANTEAU + MAX_MEMORY * counts).any())


def kick_shares(estimate: Estimate) -> np.ndarray:
    """The slope that each equation misses, as a share of its state's speed."""
    model, kicks = estimate.model, estimate.guess.kicks
    slopes, steps = kicks[:, None] * estimate.smoothed.kick_gradient[: len(kicks)], model.grid.steps
    return np.sqrt(slopes**2 @ steps / steps.sum()) / model.first.speeds
