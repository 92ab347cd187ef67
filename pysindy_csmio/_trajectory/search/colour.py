"""Whether the noise is white, or decays by a fixed factor from one sample to the next."""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, is_white, refit

FIRST_COLOUR = 0.6
# Noise that hardly decays is an error of the model by another name.
MAX_COLOUR = 0.95
# In fewer, a correlation cannot be told from a slip of the coefficients.
MIN_COLOUR_NODES = 40


def _correlation(estimate: Estimate) -> float:
    """Of neighbouring residuals, over all states."""
    grid, fitted = estimate.model.grid, estimate.linearised.variances.fitted
    is_used = estimate.trusted & (fitted > 0)
    residuals = ((grid.measured.x - estimate.guess.path) / np.sqrt(fitted))[is_used]
    return float(np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals), 0, MAX_COLOUR))


def _with_best_colour(estimate: Estimate) -> Estimate:
    while abs((colour := _correlation(estimate)) - estimate.model.colour) > (1 - colour) / 8:
        trial = refit(replace(estimate.model, colour=colour), estimate.guess, estimate.score)
        if trial is None or trial.score > estimate.score - 1:
            break
        estimate = trial
    return estimate


def with_settled_colour(estimate: Estimate) -> Estimate:
    model, guess = estimate.model, estimate.guess
    if model.colour:
        # The colour may have stood in for terms that have since been found.
        estimate = _with_best_colour(estimate)
        if not 0 < estimate.model.colour < FIRST_COLOUR / 2:
            return estimate
        white = refit(replace(model, colour=0.0), estimate.guess, estimate.score)
        return white if white and white.score < estimate.score else estimate
    is_plain = not estimate.kicked.any() and is_white(estimate).all()
    # It would double the states, and so take eight times as long.
    if is_plain or model.is_wide or len(model.grid.t) < MIN_COLOUR_NODES:
        return estimate
    # Under the white model, the kicks have taken most of any coloured noise.
    levels = guess.noise.levels + 3 * guess.kicks * model.grid.typical_step
    guess = guess.with_levels(levels, np.maximum(guess.kicks / 100, model.min_kicks))
    if (trial := refit(replace(model, colour=FIRST_COLOUR), guess, estimate.score)) is None:
        return estimate
    trial = _with_best_colour(trial)
    model.effort.spend(2 * trial.work)
    return trial if trial.score < estimate.score and trial.model.colour < MAX_COLOUR else estimate
