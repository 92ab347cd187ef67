"""What the answer does when it is run forward without kicks, and the coefficients that run best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._result import Escape
from ..estimate import Estimate, refit
from ..model import KINDS, KnownLibrary, Law, Library
from .escape import Course

# A run has escaped once it is this many ranges outside the fitted path. Chaos stays inside, and
# a randomly driven state settles there.
ESCAPE = 3.0
# In spreads: how far apart a nudge of the start carries chaotic runs.
CHAOS = 1.0
# A law describes its records without kicks if its run misses them by less than this many spreads.
CLOSE_RUN = 0.1
# Coefficients give way to those of the best run only if it has under this share of their miss.
BETTER_RUN = 0.85
# In nodes for each record.
SLOW_RUN = 100
# A sound law may grow by this factor in a record's time, though few samples hide that.
OWN_GROWTH = 100.0


class FreeRun(NamedTuple):
    """`misses` has each state's rms miss of its measurements, as a share of its spread."""

    misses: np.ndarray
    escape: Escape | None = None
    is_chaotic: bool = False

    @property
    def miss(self) -> float:
        return np.inf if self.escape else float(np.sqrt(np.nanmean(self.misses**2)))


def _course(estimate: Estimate) -> Course:
    model, guess, grid = estimate.model, estimate.guess, estimate.model.grid
    common, records = model.law(guess), grid.records
    begins = records.t[np.append(True, records.last[:-1])]

    def law_at(nodes: np.ndarray) -> tuple[Library, Law]:
        return model.law(guess, nodes) if guess.deviations else common

    return Course(
        law_at,
        guess.path,
        grid.steps,
        grid.inputs(guess.substeps),
        grid.record,
        grid.t - begins[grid.record],
        model.first.spreads,
        model.prior.linear is not None or model.prior.has_joint_terms,
        model.budget,
    )


def _is_own_run(estimate: Estimate) -> bool:
    """Whether the path needs no kicks. Behind an unmeasured state, even the least can matter."""
    is_steered = bool(estimate.model.grid.records.hidden) and (estimate.kick_freedom > 1).any()
    return not estimate.kicked.any() and not is_steered


def _free_run(estimate: Estimate, noisy: Estimate) -> FreeRun:
    """From the fitted starts. Starts that are off by the noise of `noisy` show if it is chaotic."""
    model, guess, spreads = estimate.model, estimate.guess, estimate.model.first.spreads[:, None]
    unknown = FreeRun(np.full(len(spreads), np.nan), is_chaotic=True)
    if model.grid.records.is_map:
        return unknown
    runs, escape, trusted = [guess.path] * 3, None, estimate.trusted
    if not _is_own_run(noisy):
        shape = noisy.guess.noise.shape(model.sizes(guess.path, noisy.guess.kicks))
        noise = np.sqrt(noisy.levels[:, None] * shape) / spreads
        noise[~model.counted.any(axis=1)] = noise.max(axis=0)
        course = _course(estimate)
        runs = course.runs([guess.path + side * noise * spreads for side in (0, 1, -1)])
        escape = course.escape(runs[0], ESCAPE)
        if model.budget.was_late:
            return unknown
    squares = np.where(trusted, (runs[0] - model.grid.measured.x) ** 2, 0).sum(axis=1)
    misses = np.sqrt(squares / trusted.sum(axis=1)) / spreads[:, 0]
    return FreeRun(misses, escape, not (np.abs(runs[1] - runs[2]) < CHAOS * spreads).all())


def blow_up(estimate: Estimate, run: FreeRun, is_sound: bool) -> Escape | None:
    """Within twice the records. Unless the law `is_sound`, it is tried from their values too."""
    model, path = estimate.model, estimate.guess.path
    if run.escape or model.grid.records.is_map or model.budget.is_late:
        return run.escape
    course = _course(estimate)
    if not is_sound:
        measured = np.where(estimate.trusted, model.grid.measured.x, path)
        return next(filter(None, map(course.blow_up, [*course.runs([path, measured]), path])), None)
    # An uncompiled run costs more than a long fit. A sound law's path has shown it to stay bounded.
    is_long = len(model.grid.t) > SLOW_RUN * model.grid.last.sum()
    if is_long and not isinstance(model.library, KnownLibrary) and course.has_stayed:
        return None
    escape = course.blow_up(course.runs([path])[0], OWN_GROWTH)
    return escape and escape._replace(is_sound=True)


def _without_kicks(estimate: Estimate, most: np.ndarray | float) -> Estimate | None:
    """The same terms, with coefficients of at `most` that size."""
    model, prior, terms = estimate.model, estimate.model.prior, estimate.guess.terms
    lower, upper = prior.lower.copy(), prior.upper.copy()
    lower[terms], upper[terms] = np.maximum(lower[terms], -most), np.minimum(upper[terms], most)
    plain = replace(
        model,
        prior=replace(prior, lower=lower, upper=upper),
        colour=0.0,
        kinds=KINDS[:1],
        kicked=np.zeros_like(model.kicked),
    )
    levels = np.maximum(estimate.levels, (CLOSE_RUN * model.first.spreads) ** 2)
    mix = np.tile(KINDS[0], (len(levels), 1)).astype(float)
    noise = replace(estimate.guess.noise, levels=levels, mix=mix)
    return refit(plain, replace(estimate.guess, noise=noise, kicks=model.min_kicks))


def best_running(estimate: Estimate) -> tuple[Estimate, FreeRun]:
    """The estimate, or the same terms refitted without kicks if they then run much better.

    Kicks that stand for a flaw of the law make the likelihood favour the next step over the run.
    """
    run = _free_run(estimate, estimate)
    if run.is_chaotic or _is_own_run(estimate):
        return estimate, run
    # An unstable law can follow any record, if its start may be chosen to many digits. The way
    # to such a law is through large terms that cancel, so a second try keeps them small.
    limits: list[np.ndarray | float] = [np.inf]
    if estimate.model.grid.records.hidden:
        limits.append(np.abs(estimate.guess.coef))
    for trial in filter(None, (_without_kicks(estimate, most) for most in limits)):
        other = _free_run(trial, estimate)
        if other.miss < min(CLOSE_RUN, BETTER_RUN * run.miss) and not other.is_chaotic:
            return trial, other
    return estimate, run


def under_law_of(running: Estimate, estimate: Estimate) -> Estimate:
    """The `estimate`, with the path that its unmeasured states take under the `running` law."""
    model, law = estimate.model, running.guess
    if running is estimate or not model.grid.records.hidden:
        return estimate
    held = model.prior.holding(law.terms, law.coef).holding_constants(law.constants)
    guess = replace(estimate.guess, coef=law.coef, constants=law.constants, path=law.path)
    if (found := refit(replace(model, prior=held), guess)) is None:
        return estimate
    linearised = replace(found.linearised, model=model)
    return replace(found, covariance=estimate.covariance, linearised=linearised)
