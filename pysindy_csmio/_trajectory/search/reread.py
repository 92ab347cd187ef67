"""Reading the records again beside a fitted path, which knows more than the first one did."""

from dataclasses import replace

import numpy as np

from ..data import Records, make_grid
from ..estimate import Estimate, is_white, outliers_at, path_at, refit

# In samples.
LARGE_POOL = 9
# Less is not worth another climb.
REPOOLING_GAIN = 50.0


def _without_idle_limits(estimate: Estimate) -> Records:
    """A pile of values is no limit if the path rests on it, with too little noise to leave it."""
    records = estimate.model.grid.records
    limits = dict(records.limits)
    for state, limit in records.met_limits:
        ends, path = list(limits.get(state, (np.nan, np.nan))), estimate.guess.path[state]
        misses = np.interp(records.t[limit.rows], estimate.model.grid.t, path) - limit.value
        finest = records.roundings[state] ** 2 + 100 * estimate.model.min_noise[state]
        if np.isnan(ends[limit.side > 0]) and np.mean(misses**2) + estimate.levels[state] < finest:
            ends[limit.side > 0] = limit.side * np.inf
            limits[state] = ends[0], ends[1]
    return records if limits == records.limits else replace(records, limits=limits)


def reread(estimate: Estimate) -> Estimate:
    """The means of pools have the first path's own noise, and its guess of what is an outlier."""
    model, grid, first = estimate.model, estimate.model.grid, estimate.model.first
    records = _without_idle_limits(estimate)
    is_changed, pool = records is not grid.records, len(records.t) / len(grid.t)
    noise = estimate.guess.noise
    is_odd = noise.outliers.any() or noise.mix[:, 1:].any() or not is_white(estimate).all()
    if pool > 1 and (pool >= LARGE_POOL or is_odd or (first.weights == 0)[records.measured].any()):
        path = path_at(estimate, records.t)
        weights = records.measurements.weights * ~outliers_at(estimate, path)
        is_changed |= not np.array_equal(weights, first.weights)
        first = replace(first, path=path, weights=weights)
    elif not is_changed:
        return estimate
    model = replace(model, first=first, grid=make_grid(records, first, grid.forcing))
    goal = np.inf if is_changed else estimate.score - REPOOLING_GAIN
    again = refit(model, estimate.guess, goal) if np.array_equal(model.grid.t, grid.t) else None
    return again if again and again.score < goal else estimate
