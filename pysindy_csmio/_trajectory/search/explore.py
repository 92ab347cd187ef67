"""A wider search than a climb, for where the linearised model predicts badly.

It goes best first: the best set of terms that has not been opened has its proposals refitted.
"""

from dataclasses import replace
from itertools import chain, islice, takewhile

import numpy as np

from ..._search import Support
from ..estimate import Estimate, refit
from ..model import Guess
from .around import searched_around
from .climb import MIN_GAIN, Optimum, Tried, climb, is_fresh, note_trial
from .kicks import with_settled_kicks
from .neighbourhood import Neighbourhood

MAX_OPENED = 6
PROPOSALS_PER_OPENING = 4
# Terms that are this far behind the best are not opened, and twice as far not refitted.
OPENING_WINDOW = 8.0


def _fresh_proposals(
    near: Neighbourhood, most_lag: float, tried: dict[Support, Tried]
) -> list[Support]:
    close = takewhile(lambda item: item[1] < most_lag, near.ranked())
    fresh = (support for support, lag in close if is_fresh(near, support, lag, tried))
    return list(islice(fresh, PROPOSALS_PER_OPENING))


def explored(optimum: Optimum, seeds: list[Guess]) -> Optimum:
    """The `seeds` are opened first, however they score."""
    best, model = optimum.estimate, optimum.estimate.model
    tried, opened = dict(optimum.tried), set[Support]()

    def take(guess: Guess, goal: float) -> Estimate | None:
        nonlocal best
        trial = refit(model, guess, goal)
        if trial is not None:
            trial = with_settled_kicks(trial)
            model.budget.spend(trial.work)
            if trial.score < best.score - MIN_GAIN and model.prior.permits(guess.terms):
                best = trial
        note_trial(tried, guess, trial)
        return trial

    def next_to_open() -> Guess | None:
        waiting = [trial for key, trial in tried.items() if key not in opened]
        first = min(waiting, key=lambda trial: trial.score, default=None)
        return first.guess if first and first.score < best.score + OPENING_WINDOW else None

    for guess in chain(seeds, islice(iter(next_to_open, None), MAX_OPENED)):
        opened.add(guess.key)
        near = optimum.neighbourhood
        if guess is not near.estimate.guess:
            if model.budget.is_spent or (estimate := take(guess, np.inf)) is None:
                continue
            near = searched_around(estimate)
        most = best.score + 2 * OPENING_WINDOW - near.estimate.score
        for support in _fresh_proposals(near, most, tried):
            take(near.guess(support), best.score + OPENING_WINDOW)
    seen = replace(optimum, tried=tried)
    return seen if best is optimum.estimate else seen.joined(climb(best))
