"""Whether the noise is white, or decays by a fixed factor from one sample to the next."""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, is_white, refit

FIRST_COLOUR = 0.6
# Noise that hardly decays is an error of the model by another name.
MAX_COLOUR = 0.95
# In fewer, a correlation cannot be told from a slip of the coefficients.
MIN_COLOUR_NODES = 40
# Errors under this share of the spreads are a solver's or a smoother's, and left to the discount.
NUMERICAL = 1e-3
# Noise that is most of the motion is a decay under kicks by another name, and must gain this more.
MOTION_DOUBT = 20.0


def _correlation(estimate: Estimate) -> float:
    """Of neighbouring residuals, over all states."""
    grid, fitted = estimate.model.grid, estimate.linearised.variances.fitted
    is_used = estimate.trusted & (fitted > 0)
    residuals = ((grid.measured.x - estimate.guess.path) / np.sqrt(fitted))[is_used]
    return float(np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals), 0, MAX_COLOUR))


def _coloured(estimate: Estimate, colour: float) -> Estimate | None:
    """Under too little colour, the kicks have taken the slow part of the noise."""
    model, guess = estimate.model, estimate.guess
    levels = guess.noise.levels + 3 * guess.kicks * model.grid.typical_step
    guess = guess.with_levels(levels, np.maximum(guess.kicks / 100, model.min_kicks))
    return refit(replace(model, colour=colour), guess, estimate.score)


def _with_best_colour(estimate: Estimate) -> Estimate:
    while True:
        now, colour = estimate.model.colour, _correlation(estimate)
        if estimate.kicked.any():  # They hide some of it from the residuals.
            colour = min(max(colour, 1 - 0.6 * (1 - now)), MAX_COLOUR)
        trial = _coloured(estimate, colour) if abs(colour - now) > (1 - colour) / 8 else None
        if trial is None or trial.score > estimate.score - 1:
            return estimate
        estimate = trial


def with_settled_colour(estimate: Estimate) -> Estimate:
    model = estimate.model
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
    if (trial := _coloured(estimate, FIRST_COLOUR)) is None:
        return estimate
    trial = _with_best_colour(trial)
    model.budget.spend(2 * trial.work)
    shares = np.sqrt(trial.levels) / model.first.spreads
    goal = estimate.score - (MOTION_DOUBT if (shares > 1 / 2).all() else 0.0)
    is_noise = trial.model.colour < MAX_COLOUR and (shares > NUMERICAL).any()
    return trial if is_noise and trial.score + trial.predicted_gain < goal else estimate
