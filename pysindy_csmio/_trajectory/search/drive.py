"""How each input moves between its samples: the way under which the states are likeliest."""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate, refit

# What another way must gain in the score.
WAY_PRICE = 4.0


def _matters(estimate: Estimate, place: int) -> bool:
    model, guess = estimate.model, estimate.guess
    points = estimate.linearised.points[0]
    moved, (library, law) = points.copy(), model.law(guess)
    moved[len(guess.path) + place] = points[len(guess.path) + place, ::-1]
    return not np.array_equal(
        library.values(points, law.columns), library.values(moved, law.columns)
    )


def with_settled_drive(estimate: Estimate) -> Estimate:
    for place, choices in enumerate(estimate.model.grid.drive.choices):
        if len(choices) < 2 or not _matters(estimate, place):
            continue
        present = estimate.model.grid.drive.ways[place]
        for way in (way for way in choices if way != present):
            model, goal = estimate.model, estimate.score - WAY_PRICE
            grid = replace(model.grid, drive=model.grid.drive.with_way(place, way))
            trial = refit(replace(model, grid=grid), estimate.guess, goal)
            estimate = trial if trial and trial.score < goal else estimate
    return estimate
