"""How each input moves between its samples: the way under which the states are likeliest."""

from dataclasses import replace

import numpy as np

from ..._result import NOISY_INPUT
from ..data import INTERPOLATED, SMOOTHED, Forcing
from ..estimate import Estimate, refit
from .climb import climb

# What another way must gain in the score.
WAY_PRICE = 4.0


def _matters(estimate: Estimate, place: int) -> bool:
    model, guess = estimate.model, estimate.guess
    points = estimate.linearised.points[0]
    moved, row = points.copy(), len(guess.path) + place
    moved[row] = points[row, ::-1]
    library, law = model.law(guess)
    before, after = library.values(points, law.columns), library.values(moved, law.columns)
    return not np.array_equal(before, after)


def _under(estimate: Estimate, forcing: Forcing, goal: float) -> Estimate | None:
    model = estimate.model
    return refit(replace(model, grid=replace(model.grid, forcing=forcing)), estimate.guess, goal)


def with_settled_forcing(estimate: Estimate) -> Estimate:
    forcing = given = estimate.model.grid.forcing
    for place in (place for place, way in enumerate(given.ways) if way == INTERPOLATED):
        smoothed = forcing.with_way(place, SMOOTHED)
        if smoothed.noise[place] > NOISY_INPUT:
            forcing = smoothed
    # The noise of the inputs may have bought the terms, so those are chosen again.
    if forcing is not given and (trial := _under(estimate, forcing, np.inf)):
        trial = climb(trial).estimate
        estimate = trial if trial.score < estimate.score - WAY_PRICE else estimate
    for place, choices in enumerate(estimate.model.grid.forcing.choices):
        if len(choices) < 2 or not _matters(estimate, place):
            continue
        present = estimate.model.grid.forcing.ways[place]
        for way in (way for way in choices if way != present):
            goal = estimate.score - WAY_PRICE
            trial = _under(estimate, estimate.model.grid.forcing.with_way(place, way), goal)
            estimate = trial if trial and trial.score < goal else estimate
    return estimate
