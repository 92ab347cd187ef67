"""The models that compete with the chosen one, and the inclusion probabilities they give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._inputs import Resolved
from .._search import WINDOW, Link, Support, explore, nonzero_terms, score_linked
from .doubts import CLOSE_RIVAL
from .fit import EquationFit, Fit
from .verdicts import verdicts_of

# Under linking constraints each model costs a constrained fit of all the equations.
MAX_LINKED_MODELS = 150
MAX_CLOSE_LINKED_MODELS = 6


@dataclass(frozen=True)
class Rival:
    """Another model of an equation, and the odds against it.

    `CSMIOOptimizer.rivals` lists the nearest ones.

    Attributes
    ----------
    terms : tuple of int
        Its terms, as column numbers in the library.
    behind : float
        Twice the natural logarithm of the odds against it. So the chosen model is favoured by
        `exp(behind / 2)` to one. Zero means even odds, 4.6 means ten to one, and 9.2 a hundred to
        one. It equals the difference between the scores of the two models.
    """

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
    equation, place = fit.equations[target], link.targets.index(target)
    scores = [fit.equations[member].score for member in link.targets]
    trial = [fit.equations[member].chosen.support for member in link.targets]
    if (chosen := score_linked(link, scores, trial, place)) is None:
        return
    nearby = _nearby(equation, WINDOW)
    most = MAX_LINKED_MODELS if window == WINDOW else MAX_CLOSE_LINKED_MODELS
    for trial[place] in sorted(nearby, key=nearby.__getitem__)[:most]:
        if rival := score_linked(link, scores, trial, place):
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


class Twins(Protocol):
    """Which columns are equal on the data, and which are only multiples of each other."""

    @property
    def first_copies(self) -> list[int]: ...

    def multiples(self, column: int, among: np.ndarray) -> list[int]: ...


def _close_rival(fit: Fit, target: int, first_copies: list[int]) -> Support | None:
    def originals(terms: Support) -> list[int]:
        """Exchanging a column for its exact copy makes no other model."""
        return sorted(first_copies[j] for j in terms)

    for rival in competing_models(fit, target, CLOSE_RIVAL)[1:]:
        if rival.behind < CLOSE_RIVAL and originals(rival.terms) != originals(fit.terms(target)):
            return rival.terms
    return None


def with_close_rivals(fit: Fit, twins: Twins, constraints: Resolved) -> Fit:
    """With each equation's look-alikes, and any close rival. An approximation needs none."""
    equations = []
    for target, equation in enumerate(fit.equations):
        chosen, required = fit.terms(target), constraints.required[target]
        is_open = constraints.allowed[target] & (fit.coef[target] == 0)
        multiples = {j: twins.multiples(j, is_open) for j in chosen if not required[j]}
        equations.append(replace(equation, look_alikes={j: m for j, m in multiples.items() if m}))
    fit = replace(fit, equations=tuple(equations))
    for target, verdict in enumerate(verdicts_of(fit)):
        if verdict != "approximate":
            rival = _close_rival(fit, target, twins.first_copies)
            equations[target] = replace(equations[target], close_rival=rival)
    return replace(fit, equations=tuple(equations))
