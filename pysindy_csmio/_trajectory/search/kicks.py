"""Whether the kicks are needed. They may be a mere dip in the score, with a better fit at none."""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, refit

# What kicks must gain beyond their price.
KICK_DOUBT = 2.0


def with_settled_kicks(estimate: Estimate) -> Estimate:
    model, guess, kicked = estimate.model, estimate.guess, estimate.kicked
    if not kicked.any():
        return estimate
    goal = estimate.score + KICK_DOUBT
    trial = refit(model, replace(guess, kicks=np.where(kicked, model.min_kicks, guess.kicks)), goal)
    if trial and trial.score < goal and trial.kicked.sum() < kicked.sum():
        return trial
    return estimate
