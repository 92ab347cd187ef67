"""The models that compete with the chosen one, and the inclusion probabilities they give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._search import WINDOW, Link, Support, explore, nonzero_terms, score_linked
from .fit import EquationFit, Fit

# Odds of ten to one.
CLOSE_RIVAL = 4.6
# Under linking constraints each model costs a constrained fit of all the equations.
MAX_LINKED_MODELS = 150
MAX_CLOSE_LINKED_MODELS = 6


@dataclass(frozen=True)
class Rival:
    """Another model of an equation. It is `exp(behind / 2)` times less probable."""

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    behind: float


def _nearby(equation: EquationFit, window: float) -> dict[Support, float]:
    starts = [best.support for best in equation.by_size.values() if best.behind < window]
    return explore(equation.score, [*starts, equation.chosen.support], equation.rival_sizes, window)


def _alone(equation: EquationFit, window: float) -> Iterator[tuple[Support, float]]:
    scores, refitted = _nearby(equation, window), equation.refitted
    reference = scores.get(equation.chosen.support, min(scores.values(), default=0.0))
    lags = {support: score - reference for support, score in scores.items()}
    if refitted is not None:  # The score is a linearisation, which a refit overrules.
        lags = {support: max(lag, 0.0) for support, lag in lags.items()} | refitted
    for support, behind in lags.items():
        best = equation.by_size.get(len(support))
        # The choice may have used the rows, which resolve more than this Gram matrix.
        if behind < 0 and best is not None and best.status == "optimal":
            behind = best.behind
        if window == WINDOW or behind < window:
            yield nonzero_terms(equation.score.problem, support), behind


def _linked(fit: Fit, link: Link, target: int, window: float) -> Iterator[tuple[Support, float]]:
    """Scores under the linking constraints, with the other equations keeping their terms."""
    equation, own = fit.equations[target], link.targets.index(target)
    scores = [fit.equations[member].score for member in link.targets]
    trial = [fit.equations[member].chosen.support for member in link.targets]
    if (chosen := score_linked(link, scores, trial, own)) is None:
        return
    nearby = _nearby(equation, WINDOW)
    most = MAX_LINKED_MODELS if window == WINDOW else MAX_CLOSE_LINKED_MODELS
    for trial[own] in sorted(nearby, key=nearby.__getitem__)[:most]:
        if rival := score_linked(link, scores, trial, own):
            yield rival[0], rival[1] - chosen[1]


def competing_models(fit: Fit, target: int, window: float = WINDOW) -> list[Rival]:
    """The chosen model, then its rivals from the nearest on. A narrow `window` is quicker."""
    equation, link, chosen = fit.equations[target], fit.link, fit.terms(target)
    is_linked = link is not None and target in link.targets
    scored = _linked(fit, link, target, window) if link and is_linked else _alone(equation, window)
    rivals = [(equation.columns(support), float(behind)) for support, behind in scored]
    rivals += [
        (tuple(sorted({*chosen, other} - {j})), 0.0)
        for j, others in equation.look_alikes.items()
        for other in others
    ]
    # Subsets that differ only in terms held at zero are one model.
    models = {chosen: 0.0}
    for terms, behind in sorted(rivals, key=lambda item: item[1]):
        models.setdefault(terms, behind)
    return [Rival(terms, behind) for terms, behind in models.items()]


def inclusion_probabilities(models: list[Rival], n_columns: int) -> np.ndarray:
    behind = np.array([model.behind for model in models])
    weights = np.exp((behind.min() - behind) / 2)
    totals = np.zeros(n_columns)
    for model, weight in zip(models, weights, strict=True):
        totals[list(model.terms)] += weight
    return np.minimum(totals / weights.sum(), 1.0)
