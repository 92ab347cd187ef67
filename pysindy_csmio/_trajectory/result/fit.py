"""The steps of the trajectory fit, in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._common import Progress, one_blas_thread
from ..._result import Fit, Posterior
from ..estimate import Estimate, fails, refit
from ..model import Budget, Model, OutOfTime
from ..search import Optimum, discounted
from .alternatives import alternatives
from .collect import collect
from .first_paths import best_optimum
from .free_run import best_running, under_law_of
from .posterior import read_posterior, rival_posteriors
from .rivals import rival_lags
from .states import States, read_states
from .task import Failed, TrajectoryTask

# The share of the measurements' freedom that the path must leave for them to count as noisy.
MIN_NOISE_SHARE = 0.25
FINAL_TOLERANCE = 0.02
# Clean data show the coefficients more finely than the search needs, so they get finer steps.
POLISH_SUBSTEPS = 4


@dataclass(frozen=True)
class TrajectoryFit:
    fit: Fit
    _estimate: Estimate
    _rivals: Callable[[], Iterator[Posterior]]

    @property
    def holds(self) -> bool:
        """Whether the model of the data holds, kicks and all."""
        return not fails(self._estimate)

    @property
    def has_noise(self) -> bool:
        """Whether the path leaves much of any state's variation to the measurements."""
        estimate = self._estimate
        left = estimate.linearised.variances.fitted * estimate.smoothed.noise_information
        return bool(estimate.model.colour or (left.mean(axis=1) > MIN_NOISE_SHARE).any())

    @np.errstate(all="ignore")
    def states(self) -> States:
        return read_states(self._estimate)

    def posterior(self, fit: Fit, task: TrajectoryTask) -> Posterior:
        """`fit` is this one's, or the regression's that took its place."""
        with np.errstate(all="ignore"), one_blas_thread():
            posterior = read_posterior(self._estimate, fit, list(task.mechanism.constants))
            return posterior._replace(rivals=tuple(self._rivals()) if fit.refined else ())


def _polished(estimate: Estimate, model: Model) -> Estimate:
    """The terms under `model`, which has no discount."""
    guess = estimate.guess
    if model.budget.is_late:
        return estimate
    if estimate.is_clean and not estimate.kicked.any() and model is estimate.model:
        guess = replace(guess, substeps=POLISH_SUBSTEPS * guess.substeps)
    elif model is estimate.model:
        return estimate
    return refit(model, guess, tolerance=FINAL_TOLERANCE) or estimate


def _finished(optimum: Optimum, estimate: Estimate, task: TrajectoryTask) -> TrajectoryFit:
    """From the polished `estimate`: the coefficients that run best, and what competes with them."""
    running, run = best_running(estimate)
    lags = rival_lags(optimum, estimate.guess.terms[running.guess.coef * estimate.guess.coef < 0])
    others = alternatives(estimate, list(task.mechanism.constants))
    fit = collect(optimum, lags, estimate, running, run, task)
    fit = replace(fit, alternatives=tuple(other for other, _ in others))
    peaks = [(peak, other.behind) for other, peak in others if not other.is_open]
    rivals = partial(rival_posteriors, optimum, lags, peaks)
    return TrajectoryFit(fit, under_law_of(running, estimate), rivals)


def fit_trajectory(task: TrajectoryTask, progress: Progress) -> TrajectoryFit:
    """Raises `CannotFit`, and never returns anything that is not finite."""
    try:
        with np.errstate(all="ignore"), one_blas_thread() as n_cores:
            budget = Budget(task.settings, progress, n_cores)
            if task.start and (not task.settings.time_limit or (task.may_stand and budget.is_late)):
                raise Failed("time_limit leaves it no time")
            try:
                best = best_optimum(task, budget)
                optimum = discounted(best)
            except OutOfTime:
                optimum = best = budget.answer
            budget.end_search()
            found = _finished(optimum, _polished(optimum.estimate, best.estimate.model), task)
    except (np.linalg.LinAlgError, OverflowError):
        raise Failed("its arithmetic overflowed") from None
    if not np.isfinite([found.fit.coef, found.fit.errors]).all():
        raise Failed("its arithmetic overflowed")
    return found
