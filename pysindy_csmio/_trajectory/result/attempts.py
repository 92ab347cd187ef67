"""Searches under each reading of the records: with or without spikes, limits and blind spots."""

from dataclasses import replace

import numpy as np

from ..._inputs import Limit, find_limits
from ..._report import Clipping
from ..data import Records
from ..estimate import Estimate, doubt_at, path_at
from ..model import Effort, Model
from ..search import NoLaw, Start, Summit, is_convincing, search
from .setup import make_model
from .task import Failed, Hopeless, Task

# A part of the records is fitted on its own only if each state keeps this many values.
MIN_VALUES = 6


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
    if summit is None:
        return None
    guess = summit.estimate.guess
    return Start(model.prior.terms.as_matrix(guess.terms, guess.coef), guess.constants)


def _best(task: Task, effort: Effort) -> Summit:
    model = make_model(task, effort)
    start = _start(task, model)
    try:
        summit = search(model, start, task.may_stand)
    except NoLaw:
        raise Hopeless("even all terms together leave errors far above the noise") from None
    # Pulses that are sampled once or twice look like spikes, until a law explains them.
    if model.grid.suspect.any() and not (summit and is_convincing(summit)):
        trusting = make_model(task, effort, is_trusting=True)
        summit = min(summit, search(trusting, start), key=lambda s: s.score if s else np.inf)
    if summit is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    return summit


def _awaits_input(records: Records, limit: Limit) -> bool:
    """Whether the state is at rest under inputs that stand still there, and move elsewhere."""
    own = records.u[limit.rows][:-1]
    return bool(not limit.is_passing and (own == own[0]).all() and (records.u != own[0]).any())


def _lies_beyond(estimate: Estimate, state: int, limit: Limit) -> bool:
    """Whether the path passes a limit by more than noise would explain."""
    t = estimate.model.grid.records.t[limit.rows]
    excess = limit.side * (path_at(estimate, t)[state] - limit.value)
    doubt = np.sqrt(estimate.guess.levels[state]) + doubt_at(estimate, t)[state]
    return bool(np.mean(excess / doubt) > 1)


def best_summit(task: Task, effort: Effort) -> tuple[Summit, tuple[Clipping, ...]]:
    """Values that may rest against a limit are left out, and come back unless the law passes it."""
    records = task.records
    states = [] if records.is_map else records.measured
    limits = [(a, limit) for a in states for limit in find_limits(records.x[:, a], records.last)]
    limits = [(a, limit) for a, limit in limits if not _awaits_input(records, limit)]
    while limits:
        clipped = np.zeros(records.x.shape, dtype=bool)
        for state, limit in limits:
            clipped[:, state] |= limit.rows
        if not _has_enough(kept := records.without(clipped)):
            break
        summit = _best(replace(task, records=kept), effort)
        passed = [(a, limit) for a, limit in limits if _lies_beyond(summit.estimate, a, limit)]
        if len(passed) == len(limits):
            return summit, tuple(Clipping(a, own.value, int(own.rows.sum())) for a, own in limits)
        limits = passed
    return _best(task, effort), ()
