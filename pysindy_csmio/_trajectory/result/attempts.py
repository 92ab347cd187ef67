"""The search, from a start that bridges any stretch in which a sensor was out."""

from dataclasses import replace

import numpy as np

from ..data import FirstPath, Records, with_scales
from ..estimate import Estimate, outliers_at, path_at
from ..model import Effort, Model
from ..search import NoLaw, Start, Summit, search
from .setup import make_model
from .task import Failed, Hopeless, Task

# A part of the records is fitted on its own only if each state keeps this many values.
MIN_VALUES = 6
# A prior that is off by less than this factor changes few answers.
RESCALING = 3.0


def _has_enough(records: Records) -> bool:
    return bool((~np.isnan(records.x[:, records.measured])).sum(axis=0).min() >= MIN_VALUES)


def _start(task: Task, model: Model) -> Start | None:
    """Where a sensor is out for long, the rows that have all states give the law to bridge that."""
    records = task.records
    rows = np.flatnonzero(model.first.blind.any(axis=0) & model.first.weights.any(axis=0))
    if records.hidden or not len(rows) or not _has_enough(seen := records.without(rows)):
        return task.start
    summit = search(make_model(replace(task, records=seen), model.effort), None)
    model.effort.renew(len(model.grid.t))
    return summit and _as_start(summit.estimate)


def _as_start(estimate: Estimate) -> Start:
    guess = estimate.guess
    return Start(estimate.model.prior.terms.as_matrix(guess.terms, guess.coef), guess.constants)


def _fitted_path(estimate: Estimate) -> FirstPath | None:
    """In place of the first path, if that was far off in the scales that the score rests on."""
    model, first, records = estimate.model, estimate.model.first, estimate.model.grid.records
    (library, law), at = model.law(estimate.guess), records.measured
    points = estimate.linearised.points[0]
    slopes = law.matrix(len(first.path)) @ library.values(points, law.columns)
    is_faster = np.sqrt(np.mean(slopes**2, axis=1)) > RESCALING * first.speeds
    is_smaller = (
        RESCALING**2 * (estimate.guess.path.var(axis=1) + estimate.levels) < first.spreads**2
    )
    if (
        records.is_map
        or not (is_faster | is_smaller & estimate.guess.noise.outliers.any(axis=1))[at].any()
    ):
        return None
    path = path_at(estimate, records.t)
    slopes = np.array([np.interp(records.t, model.grid.t, own) for own in slopes])
    weights = records.measurements.weights * ~outliers_at(estimate, path)
    return with_scales(records, path, slopes, weights, estimate.levels, first.blind)


def best_summit(task: Task, effort: Effort) -> Summit:
    model = make_model(task, effort)
    try:
        summit = search(model, _start(task, model), task.may_stand)
    except NoLaw:
        raise Hopeless("even all terms together leave errors far above the noise") from None
    if summit is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    if not effort.is_late and (first := _fitted_path(summit.estimate)):
        return search(make_model(task, effort, first), _as_start(summit.estimate)) or summit
    return summit
