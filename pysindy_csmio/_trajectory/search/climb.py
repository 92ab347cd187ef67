"""From one estimate to better terms, until no proposal survives its refit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._search import Support
from ..estimate import Estimate, has_structure, is_lawless, refit, with_enough_substeps
from ..model import Guess
from .around import searched_around
from .neighbourhood import Neighbourhood

MAX_ROUNDS = 15
PROPOSALS_PER_ROUND = 4
# Proposals are refitted unless they are predicted to lag by this much. Kicks hide what a better
# model would gain, so with them the prediction is trusted less.
MAX_LAG = 5.0
MAX_LAG_WITH_KICKS = 15.0
MIN_GAIN = 0.1
# For each value. Less is a change of 2% in the misses.
FAINT_GAIN = 0.04


def _score(estimate: Estimate) -> float:
    """A start may have more terms than the limits allow, but an answer may not."""
    return estimate.score if estimate.model.prior.permits(estimate.guess.terms) else np.inf


class Tried(NamedTuple):
    """The best of some `attempts` at one set of terms."""

    score: float
    guess: Guess
    attempts: int = 1


def note_trial(tried: dict[Support, Tried], guess: Guess, trial: Estimate | None) -> None:
    new = Tried(np.inf, guess) if trial is None else Tried(trial.score, trial.guess)
    if (old := tried.get(guess.key)) is not None:
        new = min(old, new, key=lambda trial: trial.score)._replace(attempts=old.attempts + 1)
    tried[guess.key] = new


def is_fresh(
    near: Neighbourhood, support: Support, lag: float, tried: dict[Support, Tried]
) -> bool:
    """Constants or a hidden path may have gone astray, so a far better promise is tried twice."""
    if (old := tried.get(near.key(support))) is None:
        return True
    can_stray = near.model.prior.has_joint_terms and old.attempts == 1
    return can_stray and near.estimate.score + lag < old.score - MAX_LAG


@dataclass(frozen=True)
class Optimum:
    """Where a climb ended. `tried` has every set of terms that was refitted on the way."""

    neighbourhood: Neighbourhood
    tried: dict[Support, Tried]

    @property
    def estimate(self) -> Estimate:
        return self.neighbourhood.estimate

    @property
    def score(self) -> float:
        return _score(self.estimate)

    def joined(self, other: "Optimum") -> "Optimum":
        """The better of two under one model, with all that either has seen."""
        both = [*self.tried.items(), *other.tried.items()]
        tried = dict(sorted(both, key=lambda item: -item[1].score))
        return replace(other if other.score < self.score else self, tried=tried)


def _worth_refitting(near: Neighbourhood, tried: dict[Support, Tried]) -> Iterator[Guess]:
    must_move = _score(near.estimate) == np.inf
    # The prediction knows nothing of constraints that link terms, and little of constants.
    prior = near.model.prior
    is_rough = near.estimate.kicked.any() or prior.linear is not None or prior.has_joint_terms
    most = MAX_LAG_WITH_KICKS if is_rough else MAX_LAG
    for support, lag in near.ranked():
        if lag > most and not must_move:
            break
        # One more term changes the path too little to spoil the prediction.
        is_nested = lag > 1 and not is_rough and set(support) > set(near.here)
        if (must_move or not is_nested) and is_fresh(near, support, lag, tried):
            yield near.guess(support)


def _improved(near: Neighbourhood, tried: dict[Support, Tried]) -> Estimate | None:
    model, goal = near.model, _score(near.estimate)
    guesses = islice(_worth_refitting(near, dict(tried)), PROPOSALS_PER_ROUND)
    for guess, trial in model.budget.in_order(lambda guess: refit(model, guess, goal), guesses):
        note_trial(tried, guess, trial)
        if trial is not None:
            model.budget.spend(trial.work)
            if trial.score < goal - MIN_GAIN:
                return trial
    return None


def _next_step(near: Neighbourhood, tried: dict[Support, Tried]) -> Estimate | None:
    """A better estimate: from the quick proposals, or else from the exact search."""
    if better := _improved(near, tried):
        return better
    near.prove()
    return None if near.lead() >= 0 else _improved(near, tried)


def _is_vain(near: Neighbourhood) -> bool:
    """Where no law fits, any term gains a little, and further rounds would only add them."""
    is_lost = is_lawless(near.estimate) and has_structure(near.estimate).any()
    return bool(is_lost and -near.lead() < FAINT_GAIN * near.model.n_counted)


def _has_reached(estimate: Estimate, known: Optimum) -> bool:
    return estimate.guess.key == known.estimate.guess.key and estimate.score > known.score - 1


def climb(estimate: Estimate, known: Optimum | None = None) -> Optimum:
    """A climb that reaches the `known` optimum ends there."""
    tried: dict[Support, Tried] = {}
    for rounds_left in reversed(range(MAX_ROUNDS)):
        if known and _has_reached(estimate, known):
            return replace(known, tried=tried)
        estimate = with_enough_substeps(estimate)
        key = estimate.guess.key
        attempts = tried[key].attempts if key in tried else 1
        tried[key] = Tried(estimate.score, estimate.guess, attempts)
        near = searched_around(estimate)
        is_answer = len(tried) > 1 and _score(estimate) < np.inf
        if is_answer:
            near.model.budget.offer(Optimum(near, dict(tried)))
        if not rounds_left or (is_answer and (near.model.budget.is_spent or _is_vain(near))):
            near.prove()
            break
        if (better := _next_step(near, tried)) is None:
            break
        estimate = better
    if (optimum := Optimum(near, tried)).score < np.inf:
        near.model.budget.offer(optimum)
    return optimum
