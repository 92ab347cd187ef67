"""The whole search: starts, climbs, and the kind of noise."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ..estimate import (
    SMALL_KICKS,
    Estimate,
    is_lawless,
    is_white,
    kick_shares,
    refit,
)
from ..model import FEW_VALUES, Guess, Model
from .climb import Optimum, climb
from .colour import with_settled_colour
from .explore import explored
from .forcing import with_settled_forcing
from .kicks import with_settled_kicks
from .reread import reread
from .starts import Given, seeds_of, starts_of, starts_with_hidden
from .valleys import thinned

START_TOLERANCE = 1.0
# Most starts for unmeasured states lead nowhere, so they get this much more work.
HIDDEN_WORK = 6_000_000
# In nodes.
LONG_RECORD = 1000
STRAY_STATES = 0.1
# Smooth misses of up to this share of the slope may be noise that went through a smoother.
SMOOTHED_NOISE = 0.3


def _settled(optimum: Optimum) -> Optimum:
    """Climb again, twice at most, if the optimum shows the noise to be of another kind."""
    estimate = with_settled_forcing(reread(optimum.estimate))
    if not is_lawless(estimate, SMOOTHED_NOISE):
        estimate = with_settled_colour(with_settled_kicks(estimate))
    if estimate is optimum.estimate:
        return optimum
    optimum = climb(estimate)
    estimate = with_settled_kicks(with_settled_forcing(optimum.estimate))
    if estimate.model.colour:
        estimate = with_settled_colour(estimate)
    return optimum if estimate is optimum.estimate else climb(estimate)


def _leaves_noise(estimate: Estimate) -> bool:
    model, variances = estimate.model, estimate.model.first.spreads**2
    if len(model.grid.t) >= LONG_RECORD:  # There, a wrong optimum needs large kicks.
        is_quiet = (estimate.levels < 0.01 * variances).all()
        if is_quiet and kick_shares(estimate).max() < SMALL_KICKS / 2:
            return True
    if model.is_wide:  # One of many states fails a test by chance.
        return bool(np.mean(estimate.kicked | ~is_white(estimate)) < STRAY_STATES)
    # Noise that makes up most of a state may be its motion, if that is coloured or driven.
    is_slight = (estimate.levels < variances / 2).all()
    if estimate.kicked.any() or (not is_slight and (model.colour or model.grid.forcing.ways)):
        return False
    return bool(model.colour > 0 or is_white(estimate).all())


def is_convincing(optimum: Optimum) -> bool:
    lead = optimum.neighbourhood.lead()
    return optimum.score < np.inf and lead > 0 and _leaves_noise(optimum.estimate)


def _with_other_starts(best: Optimum, starts: Iterable[Guess]) -> Optimum:
    model = best.estimate.model
    for _, estimate in model.budget.in_order(partial(_begun, model), starts):
        if estimate is not None:
            model.budget.spend(estimate.work)
            best = best.joined(climb(estimate, best))
        # Many laws explain what is measured, each with its own hidden path.
        if (is_convincing(best) and not model.grid.records.hidden) or model.budget.is_spent:
            break
    return best


def _has_few_values(model: Model, few: int) -> bool:
    """Whether a change of terms can move the path far from where it was linearised."""
    n_each = model.n_counted / len(model.kicked)
    return n_each < max(few, len(model.grid.t) / 4) and not model.is_wide


def _plain_first(model: Model, given: Given) -> Optimum | None:
    """The answer among the other terms, which is quick to find, and one climb from it with all."""
    allowed = model.prior.allowed & (~model.prior.is_speculative | model.prior.required)
    if (allowed == model.prior.allowed).all():
        return None
    plain = _search_terms(replace(model, prior=replace(model.prior, allowed=allowed)), given)
    if plain is None:
        return None
    whole = replace(plain.estimate.model, prior=model.prior)
    model.budget.renew(len(model.grid.t))
    estimate = refit(whole, plain.estimate.guess, was=plain.score)
    return climb(estimate) if estimate else None


def with_spreads_fitted(free: Optimum) -> Optimum:
    """From an optimum at which all records have free values."""
    model = replace(free.estimate.model, has_free_records=False)
    model.budget.renew(len(model.grid.t))
    estimate = refit(model, free.estimate.guess)
    return climb(estimate) if estimate else free


def search(model: Model, given: Given) -> Optimum | None:
    """None if no start can be followed."""
    if not model.varying:
        return _search_terms(model, given)
    # Where false terms stand in for a spread, no one change helps. Free values miss no spread.
    free = _search_terms(replace(model, has_free_records=True), given)
    return free and _finished(_settled(with_spreads_fitted(free)))


def _search_terms(model: Model, given: Given) -> Optimum | None:
    if (first := _plain_first(model, given)) is None:
        return _from_starts(model, given)
    if is_convincing(first) and not model.prior.is_speculative[first.estimate.guess.terms].any():
        return first
    first = explored(_settled(first), [])
    second = None if is_convincing(first) else _from_starts(model, given)
    return second if second and second.score < first.score else first


def _begun(model: Model, start: Guess) -> Estimate | None:
    return refit(model, start, tolerance=START_TOLERANCE)


def _first_climb(model: Model, starts: Iterator[Guess]) -> tuple[Optimum | None, int]:
    """From the first of the `starts` that can be followed, and how many that took."""
    for count, start in enumerate(starts, 1):
        if estimate := _begun(model, start):
            return climb(estimate), count
    return None, 0


def _search_measured(model: Model, given: Given) -> Optimum | None:
    """Further starts are tried only if the first leaves doubt, and some hope."""
    first, n_used = _first_climb(model, starts_of(model, given))
    if first is None:
        return None
    best = _settled(first)
    if is_convincing(best) or is_lawless(best.estimate):
        return best
    other = _with_other_starts(best, islice(starts_of(best.estimate.model, given), n_used, None))
    return other if other.estimate is best.estimate else _settled(other)


def _search_hidden(model: Model) -> Optimum | None:
    """With unmeasured states, every start is tried."""
    model.budget.grant(HIDDEN_WORK)
    starts = iter(starts_with_hidden(model, None))
    first, _ = _first_climb(model, starts)
    if first is None:
        return None
    best = _with_other_starts(first, starts)
    model.budget.renew(len(model.grid.t))  # The starts may have used up all the work.
    # An idle state needs a source and a loss at once, which no linearisation proposes.
    acting = model.law(best.estimate.guess)[1].equations
    if not set(model.grid.records.hidden) <= set(acting):
        model.budget.grant(HIDDEN_WORK)
        best = _with_other_starts(best, starts_with_hidden(model, best.estimate.guess))
    return thinned(_settled(explored(best, [])))


def _from_starts(model: Model, given: Given) -> Optimum | None:
    best = _search_hidden(model) if model.grid.records.hidden else _search_measured(model, given)
    return _finished(best) if best and best.score < np.inf else None


def _finished(best: Optimum) -> Optimum:
    """Explored further, where the linear problem predicts badly."""
    model = best.estimate.model
    is_joint = model.prior.has_joint_terms
    if not is_joint and not _has_few_values(model, 3 * FEW_VALUES):
        return best
    is_lost = _has_few_values(model, FEW_VALUES) or (is_joint and best.estimate.kicked.any())
    return explored(best, seeds_of(model) if is_lost else [])
