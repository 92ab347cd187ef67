"""The search from the spline's first path, and from another if that one may have misled it."""

import numpy as np

from ..data import SPARSE_NOISE, FirstPath, first_path, typical_step, with_scales
from ..estimate import Estimate, outliers_at, path_at
from ..model import Budget, Model
from ..search import Optimum, Start, is_convincing, search, shot_starts
from .setup import make_model
from .task import CannotFit, Failed, TrajectoryTask

# A prior that is off by less than this factor changes few answers.
RESCALING = 3.0
# A spline that moves by less in a step, in spreads, has more than a dozen samples to a period.
SMOOTH_STEP = 0.5
# Shots are worth a search if they miss by less than this share of what the first answer does.
SHOT_MISS = 0.7
# Or this, if that answer is in doubt. A shot has the noise of both its ends, so the truth gives 2.
DOUBTED_SHOT_MISS = 2.5
# Less may come from the other scales of the prior alone.
CLEAR_GAIN = 2.0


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


def _from_spline(task: TrajectoryTask, budget: Budget) -> Optimum | None:
    optimum = search(make_model(task, budget), [task.start] if task.start else [])
    if optimum and (first := _fitted_path(optimum.estimate)):
        guess, terms = optimum.estimate.guess, optimum.estimate.model.prior.terms
        start = Start(terms.as_matrix(guess.terms, guess.coef), guess.constants)
        return search(make_model(task, budget, first), [start]) or optimum
    return optimum


def _may_be_sparse(model: Model) -> bool:
    """Whether the spline may have taken motion for noise."""
    first, records = model.first, model.grid.records
    if model.is_wide or records.is_map or records.hidden or records.outputs:
        return False
    shares = first.noise / first.spreads**2
    is_smooth = first.rate * typical_step(records.steps) < SMOOTH_STEP and shares.max() < 1 / 2
    return shares.max() > SPARSE_NOISE**2 and not is_smooth


def _miss(estimate: Estimate) -> float:
    """The mean square by which it misses a sample, given those before it, in spreads."""
    model, records = estimate.model, estimate.model.grid.records
    variances = estimate.levels + estimate.guess.kicks * typical_step(records.steps)
    return float(np.mean((variances / model.first.spreads**2)[records.measured]))


def _from_shots(task: TrajectoryTask, first: Optimum) -> Optimum | None:
    """An optimum that beats the `first`, if all that the samples show is motion."""
    rival = first.estimate
    model = make_model(task, rival.model.budget, first_path(task.records, is_sparse=True))
    is_pooled = model.n_counted != rival.model.n_counted
    is_sure = is_pooled or (is_convincing(first) and (rival.guess.noise.excess == 1).all())
    starts = shot_starts(model, (SHOT_MISS if is_sure else DOUBTED_SHOT_MISS) * _miss(rival))
    if not starts or (optimum := search(model, starts)) is None:
        return None
    if is_pooled:  # Scores of other pools cannot be compared.
        return optimum if _miss(optimum.estimate) < SHOT_MISS * _miss(rival) else None
    return optimum if optimum.score < first.score - CLEAR_GAIN else None


def best_optimum(task: TrajectoryTask, budget: Budget) -> Optimum:
    if (optimum := _from_spline(task, budget)) is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    if not _may_be_sparse(optimum.estimate.model):
        return optimum
    try:
        return _from_shots(task, optimum) or optimum
    except (CannotFit, np.linalg.LinAlgError):  # Too many steps without pools, or an overflow.
        return optimum
