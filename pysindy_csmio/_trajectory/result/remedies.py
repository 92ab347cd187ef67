"""Causes of a misfit that are shown by mending them, and searching again.

False terms can take up most of such a cause, and then no score test of the answer finds it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._result import CLOSE_RIVAL, Cause, Culprit
from ..data import Records, typical_step
from ..estimate import LEAST_SPREAD, Estimate, has_structure, refit
from ..model import Model
from ..search import Optimum, climb, search, with_spreads_fitted
from .causes import likeliest_cause, likeliest_delay, records_may_differ
from .setup import make_model, varying_keys
from .task import CannotFit, TrajectoryTask, Varying

# Nodes times states times terms. Up to this, a remedy takes little time beside a fit's overhead.
SMALL_FIT = 5e4
# The most delays that are searched.
MAX_DELAYS = 7


def _is_mended(optimum: Optimum | None, before: Estimate) -> bool:
    if optimum is None or optimum.score > before.score - CLOSE_RIVAL:
        return False
    return not has_structure(optimum.estimate).any()


def _with_records_differing(estimate: Estimate, model: Model, is_rough: bool) -> Iterator[Optimum]:
    """A quick climb from the answer, and then a whole search, as far as there are hints."""
    is_rough, has_hint = is_rough or bool(estimate.kicked.any()), records_may_differ(estimate)
    model.budget.renew(len(model.grid.t))
    if start := refit(replace(model, has_free_records=True), estimate.guess):
        free = climb(start)
        if has_hint or is_rough or len(free.estimate.guess.terms) < len(estimate.guess.terms):
            yield with_spreads_fitted(free)
    if has_hint and is_rough and not model.grid.records.hidden:
        yield from filter(None, [search(replace(model, colour=0.0), [])])


def _differing_records(estimate: Estimate, is_rough: bool, task: TrajectoryTask) -> Cause | None:
    model, prior = estimate.model, estimate.model.prior
    everything = Varying(list(range(prior.terms.shape[1])), list(task.mechanism.constants))
    keys = varying_keys(replace(task, varying=everything), prior)
    if set(keys) <= set(model.varying):
        return None
    for other in _with_records_differing(estimate, replace(model, varying=keys), is_rough):
        spreads = [deviation.spread for deviation in other.estimate.guess.deviations.values()]
        # Each record's own values take up much of a missing term too, but leave kicks.
        is_whole = _is_mended(other, estimate) and not other.estimate.kicked.any()
        if is_whole and max(spreads, default=0) > LEAST_SPREAD:
            return Cause(Culprit.RECORDS, int(np.flatnonzero(model.kicked)[0]))
    return None


def _delayed(records: Records, place: int, delay: float) -> Records:
    """Before a record, its input is taken to have had its first value."""
    u = records.u.copy()
    for t, values in zip(records.split(records.t), records.split(u), strict=True):
        values[:, place] = np.interp(t - delay, t, values[:, place])
    return replace(records, u=u)


def _late_input(estimate: Estimate, task: TrajectoryTask) -> tuple[Cause, bool] | None:
    """The best delay downhill from the score test's, and whether it mends the fit."""
    model, step = estimate.model, typical_step(task.records.steps)
    if task.records.hidden or (cause := likeliest_delay(estimate, task.input_names)) is None:
        return None
    place, found = task.input_names.index(cause.input), dict[int, Optimum | None]()

    def score(lag: int) -> float:
        if lag not in found and lag > 0 and len(found) < MAX_DELAYS and not model.budget.is_late:
            mended = replace(task, records=_delayed(task.records, place, lag * step))
            found[lag] = search(make_model(mended, model.budget, model.first), [])
        optimum = found.get(lag)
        is_comparable = optimum and optimum.estimate.model.n_counted == model.n_counted
        return optimum.score if optimum and is_comparable else np.inf

    lag = round(cause.delay / step)
    while (better := min(lag, lag + 1, lag - 1, key=score)) != lag:
        lag = better
    is_mended = score(lag) < np.inf and _is_mended(found[lag], estimate)
    return cause._replace(delay=lag * step), is_mended


def cause_of_misfit(estimate: Estimate, is_rough: bool, task: TrajectoryTask) -> Cause | None:
    """One whose remedy leaves only noise and scores far better, or else the score tests' choice."""
    model, tested = estimate.model, likeliest_cause(estimate, is_rough, task)
    is_large = model.is_wide or estimate.guess.path.size * model.prior.allowed.sum() > SMALL_FIT
    if is_large or task.records.is_map or model.budget.is_late:
        return tested
    seems_late = tested is not None and tested.culprit is Culprit.DELAY
    with suppress(np.linalg.LinAlgError, CannotFit):  # A remedy that fails must not fail the fit.
        if cause := _differing_records(estimate, is_rough, task):
            return cause
        if (is_rough or seems_late) and (late := _late_input(estimate, task)):
            cause, is_mended = late
            return cause if is_mended or seems_late else tested
    return tested
