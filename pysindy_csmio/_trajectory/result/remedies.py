"""Causes of a misfit that are shown by mending them, and searching again.

False terms can take up most of such a cause, and then no score test of the answer finds it.
"""

from dataclasses import replace

import numpy as np

from ..._result import CLOSE_RIVAL, Cause, Culprit
from ..data import Records, typical_step
from ..estimate import LEAST_SPREAD, Estimate, has_structure
from ..search import Optimum, climbed_with_free_records, search
from .causes import likeliest_delay, records_may_differ
from .setup import make_model, varying_keys
from .task import MAX_VARYING_SIZE, TrajectoryTask, Varying

# Nodes times states times terms. Up to this, a remedy takes little time beside a fit's overhead.
SMALL_FIT = 5e4
# The samples to either side of the delay that the score test gives, which are tried too.
NEARBY_DELAYS = 1


def _is_mended(optimum: Optimum | None, before: Estimate) -> bool:
    if optimum is None or optimum.score > before.score - CLOSE_RIVAL:
        return False
    return not has_structure(optimum.estimate).any()


def _differing_records(estimate: Estimate, is_rough: bool, task: TrajectoryTask) -> Cause | None:
    model, prior = estimate.model, estimate.model.prior
    everything = Varying(list(range(prior.terms.shape[1])), list(task.mechanism.constants))
    keys = varying_keys(replace(task, varying=everything), prior)
    size = estimate.guess.path.size * prior.allowed.sum()
    if model.varying or not keys or size > (MAX_VARYING_SIZE / 10 if is_rough else SMALL_FIT):
        return None
    if not (is_rough or estimate.kicked.any() or records_may_differ(estimate)):
        return None
    model.budget.renew(len(model.grid.t))
    other = climbed_with_free_records(replace(model, varying=keys), estimate.guess)
    if other is None or not _is_mended(other, estimate):
        return None
    if all(spread <= LEAST_SPREAD for spread, _ in other.estimate.guess.deviations.values()):
        return None
    return Cause(Culprit.RECORDS, int(np.flatnonzero(model.kicked)[0]))


def _delayed(records: Records, place: int, delay: float) -> Records:
    """Before a record, its input is taken to have had its first value."""
    u = records.u.copy()
    for t, values in zip(records.split(records.t), records.split(u), strict=True):
        values[:, place] = np.interp(t - delay, t, values[:, place])
    return replace(records, u=u)


def _late_input(estimate: Estimate, task: TrajectoryTask) -> Cause | None:
    model, step = estimate.model, typical_step(task.records.steps)
    if estimate.guess.path.size * model.prior.allowed.sum() > SMALL_FIT or task.records.hidden:
        return None
    if (cause := likeliest_delay(estimate, task.input_names)) is None:
        return None
    found, place = {}, task.input_names.index(cause.input)
    for delay in cause.delay + step * np.arange(-NEARBY_DELAYS, NEARBY_DELAYS + 1):
        if delay < step / 2 or model.budget.is_late:
            continue
        mended = replace(task, records=_delayed(task.records, place, delay))
        other = search(make_model(mended, model.budget, model.first), [])
        if (
            other
            and other.estimate.model.n_counted == model.n_counted
            and _is_mended(other, estimate)
        ):
            found[float(delay)] = other.score
    return cause._replace(delay=min(found, key=found.__getitem__)) if found else None


def mended_cause(estimate: Estimate, is_rough: bool, task: TrajectoryTask) -> Cause | None:
    """One whose remedy leaves only noise, and scores far better."""
    model = estimate.model
    if model.is_wide or task.records.is_map or model.budget.is_late:
        return None
    return _differing_records(estimate, is_rough, task) or (
        _late_input(estimate, task) if is_rough else None
    )
