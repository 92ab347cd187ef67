"""The search, and a second one if the fitted path shows the scales of the first to be far off."""

import numpy as np

from ..data import FirstPath, with_scales
from ..estimate import Estimate, outliers_at, path_at
from ..model import Budget
from ..search import NoLaw, Optimum, Start, search
from .setup import make_model
from .task import Failed, Hopeless, TrajectoryTask

# A prior that is off by less than this factor changes few answers.
RESCALING = 3.0


def _fitted_path(estimate: Estimate) -> FirstPath | None:
    """In place of the first path, if that was far off in the scales that the score rests on."""
    model, first, records = estimate.model, estimate.model.first, estimate.model.grid.records
    (library, law), guess = model.law(estimate.guess), estimate.guess
    columns = library.values(estimate.linearised.points[0], law.columns)
    slopes = law.matrix(len(first.path)) @ columns
    is_faster = np.sqrt(np.mean(slopes**2, axis=1)) > RESCALING * first.speeds
    is_narrower = RESCALING * np.sqrt(guess.path.var(axis=1) + estimate.levels) < first.spreads
    is_off = is_faster | (is_narrower & guess.noise.outliers.any(axis=1))
    if records.is_map or records.outputs or not is_off[records.measured].any():
        return None
    path = path_at(estimate, records.t)
    slopes = np.array([np.interp(records.t, model.grid.t, slope) for slope in slopes])
    weights = records.measurements.weights * ~outliers_at(estimate, path)
    return with_scales(records, path, slopes, weights, estimate.levels, first.extrapolated)


def best_optimum(task: TrajectoryTask, budget: Budget) -> Optimum:
    try:
        optimum = search(make_model(task, budget), task.start, task.may_stand)
    except NoLaw:
        raise Hopeless("even all terms together leave errors far above the noise") from None
    if optimum is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    if not budget.is_late and (first := _fitted_path(optimum.estimate)):
        guess, terms = optimum.estimate.guess, optimum.estimate.model.prior.terms
        start = Start(terms.as_matrix(guess.terms, guess.coef), guess.constants)
        return search(make_model(task, budget, first), start) or optimum
    return optimum
