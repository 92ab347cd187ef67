"""Unmeasured states leave flat, curved valleys, at whose end a term may vanish.

No linearisation sees that far, so a loose term is shrunk in stages and then dropped.
"""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, refit
from .climb import MAX_LAG, MIN_GAIN, Optimum, climb

SHRINKINGS = (0.4, 0.16, 0.05)
MAX_SHRUNK = 3
# A coefficient is loose if its error is this share of it.
LOOSE = 0.12
# Spreads between records settle slowly, so the stages on the way may seem this much worse.
SPREAD_SLACK = 30.0


def _without(estimate: Estimate, place: int) -> Estimate | None:
    model, guess, goal = estimate.model, estimate.guess, estimate.score + MAX_LAG
    if model.varying:
        goal += SPREAD_SLACK
    for share in SHRINKINGS:
        coef = guess.coef.copy()
        coef[place] = share * estimate.guess.coef[place]
        held = replace(model, prior=model.prior.holding(guess.terms[place], coef[place]))
        if (trial := refit(held, replace(guess, coef=coef))) is None or trial.score > goal:
            return None
        guess = trial.guess
    fewer = replace(guess, terms=np.delete(guess.terms, place), coef=np.delete(guess.coef, place))
    return refit(model, fewer) if model.prior.permits(fewer.terms) else None


def thinned(optimum: Optimum) -> Optimum:
    estimate, prior = optimum.estimate, optimum.estimate.model.prior
    looseness = estimate.errors / (np.abs(estimate.guess.coef) + 1e-300)
    looseness[prior.required[estimate.guess.terms]] = 0
    for place in np.argsort(-looseness)[:MAX_SHRUNK].tolist():
        if looseness[place] < LOOSE:
            break
        goal, trial = optimum.score - MIN_GAIN, _without(estimate, place)
        if trial and trial.score < goal and (better := optimum.joined(climb(trial))).score < goal:
            return thinned(better)
    return optimum
