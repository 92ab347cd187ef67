"""Whether the noise is white, or decays by a fixed factor from one sample to the next."""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, Narrow, is_white, refit, unknowns_of

COLOURS = (0.1, 0.25, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96)
FIRST_COLOUR = 0.6
MAX_COLOUR_ROUNDS = 3
# In fewer, a correlation cannot be told from a slip of the coefficients.
MIN_COLOUR_NODES = 40


def _likeliest_colour(estimate: Estimate) -> float:
    """Downhill from the present one, with the path held and the level that suits each."""
    linear, model = estimate.linearised, estimate.model
    assert isinstance(linear, Narrow)

    def score(place: int) -> float:
        trial = Narrow.of(replace(model, colour=COLOURS[place]), linear.guess, linear.flow)
        gram = trial.whitened(unknowns_of(model, linear.guess)).gram
        if not np.isfinite(gram).all():
            return np.inf
        left = gram[-1, -1] - gram[-1, :-1] @ np.linalg.pinv(gram[:-1, :-1]) @ gram[:-1, -1]
        return model.n_counted * np.log(max(left, 1e-300)) + trial.log_variances

    place = COLOURS.index(model.colour)
    best = score(place)
    for way in (1, -1):
        start = place
        while 0 <= place + way < len(COLOURS) and (trial := score(place + way)) < best:
            place, best = place + way, trial
        if place != start:
            break
    return COLOURS[place]


def _with_best_colour(estimate: Estimate, goal: float) -> Estimate:
    for _ in range(MAX_COLOUR_ROUNDS):
        if (colour := _likeliest_colour(estimate)) == estimate.model.colour:
            break
        trial = refit(replace(estimate.model, colour=colour), estimate.guess, goal)
        if trial is None or trial.score > estimate.score:
            break
        estimate = trial
    return estimate


def with_settled_colour(estimate: Estimate) -> Estimate:
    model, guess = estimate.model, estimate.guess
    if model.colour:
        # The colour may have stood in for terms that have since been found.
        estimate = _with_best_colour(estimate, estimate.score)
        if estimate.model.colour > COLOURS[1]:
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
    if (trial := refit(replace(model, colour=FIRST_COLOUR), guess, goal := estimate.score)) is None:
        return estimate
    trial = _with_best_colour(trial, goal)
    model.effort.spend(2 * trial.work)
    # Noise that hardly decays is an error of the model by another name.
    return trial if trial.score < goal and trial.model.colour < COLOURS[-1] else estimate
