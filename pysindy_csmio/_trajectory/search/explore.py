"""A wider search than a climb, for where the linearised model predicts badly.

It goes best first: the best set of terms that has not been opened has its proposals refitted.
"""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ..._search import Support
from ..estimate import refit
from ..model import Guess
from .climb import MIN_GAIN, Summit, Tried, climb
from .proposals import Neighbourhood

MAX_OPENED = 6
PROPOSALS_PER_OPENING = 4
# Terms that are this far behind the best are not opened, and twice as far not refitted.
OPENING_WINDOW = 8.0


def explored(summit: Summit, seeds: list[Guess]) -> Summit:
    """The `seeds` are opened first, however they score."""
    best, model = summit.estimate, summit.estimate.model
    tried, opened = dict(summit.tried), set[Support]()

    def note(guess: Guess) -> None:
        nonlocal best
        if (trial := refit(model, guess, best.score + OPENING_WINDOW)) is None:
            tried.setdefault(guess.key, Tried(np.inf, guess))
            return
        model.effort.spend(trial.work)
        if guess.key not in tried or trial.score < tried[guess.key].score:
            tried[guess.key] = Tried(trial.score, trial.guess)
        if trial.score < best.score - MIN_GAIN and model.prior.permits(guess.terms):
            best = trial

    def next_to_open() -> Guess | None:
        waiting = [own for key, own in tried.items() if key not in opened]
        score, guess = min(waiting, key=lambda own: own.score, default=(np.inf, None))
        return guess if score < best.score + OPENING_WINDOW else None

    for guess in chain(seeds, islice(iter(next_to_open, None), MAX_OPENED)):
        opened.add(guess.key)
        if model.effort.is_spent or (estimate := refit(model, guess)) is None:
            continue
        note(estimate.guess)
        near = Neighbourhood(estimate)
        near.search()
        most = best.score + 2 * OPENING_WINDOW - estimate.score
        fresh = (own for own, lag in near.ranked() if lag < most and near.key(own) not in tried)
        for support in list(islice(fresh, PROPOSALS_PER_OPENING)):
            note(near.guess(support))
    seen = replace(summit, tried=tried)
    return seen if best is summit.estimate else seen.joined(climb(best))
