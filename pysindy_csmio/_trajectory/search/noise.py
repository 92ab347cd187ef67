"""What kind of noise an estimate leaves: constant or relative, and with which outliers."""

from dataclasses import replace

import numpy as np

from ..data import bridged, find_spikes
from ..estimate import Estimate, refit
from ..model import Model

# Relative noise has a variance of `path**2 + c**2`. These are the `c`, over the path's RMS.
NOISE_OFFSETS = np.array([1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 0.002])
# What another shape must gain in the score: in all, and for each state.
SHAPE_PRICE = 8.0
STATE_SHAPE_PRICE = 2.0
# A path that leaves less of the noise than this hugs the data, and hides its shape.
MIN_LEFT = 0.1
MAX_NOISE_ROUNDS = 3
# A refit under other noise that ends this far behind has diverged.
MAX_SETBACK = 50.0
# What kicks must gain beyond their price.
KICK_DOUBT = 2.0


def _outliers(model: Model, estimate: Estimate) -> np.ndarray:
    """Each value is judged against what all the others predict for it."""
    s, known, noise = estimate.smoothed, model.noise.outliers, estimate.linearised.noise
    seen, outliers = (model.grid.weights > 0) & ~model.grid.known, np.zeros_like(known)
    usual = estimate.linearised.guess.levels[:, None] * model.unit_variances
    usual += model.min_noise[:, None]
    for a, own in enumerate(seen):
        variances = 1 / np.maximum(s.noise_information[a, own], 1e-300)
        residuals = s.noise_pull[a, own] * variances
        of_path = np.maximum(variances - noise[a, own], 0)
        variances = np.where(known[a, own], of_path + usual[a, own], variances)
        outliers[a, own] = find_spikes(residuals / np.sqrt(variances), seen.sum(), known[a, own])
    return outliers


def _shape(model: Model, estimate: Estimate, counted: np.ndarray) -> np.ndarray:
    """The likeliest shape, or the present one if that is nearly as good."""
    path, grid, present = estimate.guess.path, model.grid, model.noise.shape
    shape, over_constant, over_present = np.ones_like(path), 0.0, 0.0
    for a, own in enumerate(counted):
        if own.sum() < 10 or not path[a].any():
            continue
        squares = (grid.x - path)[a, own] ** 2 * grid.weights[a, own] + model.min_noise[a]
        squares += grid.records.rounding[a]  # Values that round to zero are not exact.
        if not model.noise.colour:  # The path takes a share of each value's noise with it.
            left = estimate.linearised.noise * estimate.smoothed.noise_information
            if left[a, own].mean() < MIN_LEFT:
                continue
            squares /= np.clip(left[a, own], MIN_LEFT, 1)
        relative = path[a] ** 2 / np.mean(path[a, own] ** 2) + NOISE_OFFSETS[:, None] ** 2
        shapes = np.vstack([present[a], np.ones(len(own)), relative])
        seen = shapes[:, own]
        scores = own.sum() * np.log((squares / seen).mean(axis=1)) + np.log(seen).sum(axis=1)
        scores[2:] += STATE_SHAPE_PRICE
        best = 1 + scores[1:].argmin()
        shape[a] = shapes[best] / seen[best].mean()
        over_constant += scores[1] - scores[best]
        over_present += scores[0] - scores[best]
    if over_constant < SHAPE_PRICE:
        return np.ones_like(path)
    return shape if over_present > SHAPE_PRICE else present


def with_settled_kicks(estimate: Estimate) -> Estimate:
    """Kicks may be a mere dip in the score, with a better fit at none."""
    model, guess, kicked = estimate.model, estimate.guess, estimate.kicked
    if not kicked.any():
        return estimate
    goal = estimate.score + KICK_DOUBT
    trial = refit(model, replace(guess, kicks=np.where(kicked, model.min_kicks, guess.kicks)), goal)
    is_better = trial and trial.score < goal and trial.kicked.sum() < kicked.sum()
    return trial if trial and is_better else estimate


def with_settled_noise(estimate: Estimate) -> Estimate:
    """Under another shape or other outliers, for as long as the residuals call for them."""
    for _ in range(MAX_NOISE_ROUNDS):
        model, before = estimate.model, estimate.model.noise
        outliers = _outliers(model, estimate)
        shape = _shape(model, estimate, model.counted & ~outliers)
        if np.array_equal(shape, before.shape) and np.array_equal(outliers, before.outliers):
            break
        path = bridged(model.grid.t, estimate.guess.path, outliers & ~before.outliers)
        model = replace(model, noise=replace(before, shape=shape, outliers=outliers))
        again = refit(model, replace(estimate.guess, path=path))
        if again is None or again.score > estimate.score + MAX_SETBACK:
            break
        estimate = again
    return estimate
