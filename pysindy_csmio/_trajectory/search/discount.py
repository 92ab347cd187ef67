"""Keeping errors that are not noise from paying for terms.

Data from a loose integrator, a smoother or an apparatus obey no short law exactly. Their errors
are small, but a long record makes them significant, and each buys a small term. Where no model
leaves white noise, the kicks are held so large that such errors are worth less than a term.
"""

from dataclasses import replace

import numpy as np

from ..estimate import (
    MAX_SUBSTEPS,
    SMALL_KICKS,
    Estimate,
    has_structure,
    is_white,
    kick_shares,
    refit,
)
from .climb import Optimum, climb

# A term is suspect if its own part of the slope is below this share of the speed ...
SMALL_TERM = 0.005
# ... unless its square is this many times that of all the other errors together.
CUT = 30.0
# What all small errors together may be worth in the score.
SMALL_WORTH = 5.0
# Whatever the errors, a term of the suspect size is left this worth, which is just under a price.
SUSPECT_WORTH = 10.0


def _suspect_square(columns: np.ndarray, slope: np.ndarray, left: float) -> float:
    """The mean square of `slope` that is owed to suspect terms. `left` is that of other errors."""
    kept, losses = list(range(len(columns))), [0.0]

    def loss(terms: list[int]) -> float:
        basis = columns[terms].T
        return float(np.mean((slope - basis @ np.linalg.lstsq(basis, slope)[0]) ** 2))

    while kept:
        without = [loss([j for j in kept if j != out]) for out in kept]
        if min(without) - losses[-1] > SMALL_TERM**2:
            break
        losses.append(min(without))
        kept.pop(int(np.argmin(without)))
    while len(losses) > 1 and losses[-1] > CUT * (losses[-2] + left):
        losses.pop()
    return losses[-1]


def _least_kicks(estimate: Estimate, is_structured: bool) -> np.ndarray:
    model, guess = estimate.model, estimate.guess
    library, law = model.law(guess)
    points = estimate.linearised.points[0][:, :: len(model.grid.t) // 500 + 1]
    columns = library.values(points, law.columns)
    norms = np.linalg.norm(columns, axis=1) + 1e-300
    shares, speeds = kick_shares(estimate), model.first.speeds
    # Small terms that still leave structure are the first of an endless series.
    suspect = np.zeros(len(speeds))
    others = np.inf if is_structured else shares.max() ** 2
    for equation, speed in enumerate(speeds):
        terms = law.equations == equation
        slope = law.coef[terms] @ columns[terms] / speed
        suspect[equation] = _suspect_square(columns[terms] / norms[terms, None], slope, others)
    left = np.zeros(len(speeds)) if is_white(estimate).all() else shares**2
    small = (suspect + left * (shares < SMALL_KICKS)).max() / SMALL_WORTH
    small = min(small, SMALL_TERM**2 / SUSPECT_WORTH)
    return small * speeds**2 * model.grid.steps.sum() * model.kicked


def discounted(optimum: Optimum) -> Optimum:
    estimate = optimum.estimate
    is_structured = bool(has_structure(estimate).any())
    is_noise = not estimate.kicked.any() and is_white(estimate).all() and not is_structured
    # At the most substeps, our own integrator's error is among those.
    if is_noise and estimate.guess.substeps < MAX_SUBSTEPS:
        return optimum
    least = np.maximum(_least_kicks(estimate, is_structured), estimate.model.min_kicks)
    if (least <= estimate.guess.kicks).all():
        return optimum
    model = replace(estimate.model, min_kicks=least)
    again = refit(model, replace(estimate.guess, kicks=np.maximum(estimate.guess.kicks, least)))
    return climb(again) if again else optimum
