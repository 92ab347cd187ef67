"""The sets of terms that compete with the chosen one, and what they say of each equation."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from ..._result import SizeFit
from ..._search import WINDOW, Score, SubsetProblem, Support, coefficients
from ..model import Model
from ..search import MIN_GAIN, Neighbourhood, Optimum, PlainNeighbourhood

MAX_RIVALS = 200


def _exchanges(model: Model) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each exchange of two unmeasured states, where every cell goes with it and without."""
    prior, (d, p) = model.prior, model.prior.terms.shape
    library, every = model.library.at(np.ones(len(prior.constants.suited))), np.arange(p)
    points = np.random.default_rng(0).uniform(0.5, 2, (len(prior.constants.points), 3))
    for a, b in combinations(model.grid.records.hidden, 2):
        order = np.arange(len(points))
        order[[a, b]] = b, a
        before, after = library.values(points, every), library.values(points[order], every)
        is_same = np.isclose(after[:, None], before).all(axis=2)
        columns = np.where(is_same.any(axis=1), is_same.argmax(axis=1), -d * p)
        firsts = np.isclose(before[:, None], before).all(axis=2).argmax(axis=1)
        exchanged, same = order[:d, None] * p + columns, np.arange(d)[:, None] * p + firsts
        yield exchanged.ravel(), same.ravel()


def _without_mirrors(
    model: Model, chosen: Support, lags: dict[Support, float]
) -> dict[Support, float]:
    """Each model once, whichever unmeasured state plays which part."""

    def pattern(key: Support, cells: np.ndarray) -> frozenset:
        owners, equations, columns, weights = model.prior.terms.entries(np.array(key, dtype=int))
        moved = cells[equations * model.prior.terms.shape[1] + columns]
        return frozenset(
            frozenset(zip(moved[owners == k], weights[owners == k], strict=True))
            for k in range(len(key))
        )

    for exchanged, same in _exchanges(model):
        kept, mirrors = dict[Support, float](), set[frozenset]()
        for key in sorted(lags, key=lambda key: (key != chosen, lags[key])):
            if pattern(key, same) not in mirrors:
                kept[key] = lags[key]
                mirrors.add(pattern(key, exchanged))
        lags = kept
    return lags


def rival_lags(optimum: Optimum, unsigned: np.ndarray) -> dict[Support, float]:
    """How far other sets of terms are behind, nearest first: as refitted, or as predicted.

    The `unsigned` terms have one sign with kicks and the other without, so nothing speaks for them.
    """
    near, model = optimum.neighbourhood, optimum.estimate.model
    predicted = () if model.prior.linear else islice(near.ranked(), MAX_RIVALS)
    lags = {near.key(support): lag for support, lag in predicted}
    lags |= {key: trial.score - optimum.score for key, trial in optimum.tried.items()}
    chosen = optimum.estimate.guess.key
    lags[chosen] = 0.0
    lags |= {tuple(kept for kept in chosen if kept != term): MIN_GAIN for term in unsigned}
    lags = _without_mirrors(model, chosen, lags)
    ranked = sorted(lags, key=lags.__getitem__)
    return {key: max(lags[key], 0.0) for key in ranked if model.prior.permits(np.array(key, int))}


class Contest(NamedTuple):
    """The fields of an `EquationFit` that tell of its rivals."""

    candidates: np.ndarray
    score: Score
    by_size: dict[int, SizeFit]
    size: int
    rival_sizes: range
    refitted: dict[Support, float]


def _searched(near: PlainNeighbourhood, lags: dict[Support, float], equation: int) -> Contest:
    """With the equation's own subset problem, in which further rivals can be sought later."""
    prior, others = near.model.prior, near.others(equation, near.here)
    conditional = near.conditional(equation, others)
    place = {term: i for i, term in enumerate(near.terms[conditional.places].tolist())}

    def support_of(key: Support) -> Support:
        return tuple(place[term] for term in key if term in place)

    known, rest = dict[Support, float](), near.key(others)
    for key, lag in lags.items():
        if lag < WINDOW or tuple(term for term in key if term not in place) == rest:
            known.setdefault(support_of(key), lag)
    chosen = support_of(near.estimate.guess.key)
    known[chosen], size = 0.0, len(chosen)
    rss = conditional.score.problem.rss(coefficients(conditional.score.problem, chosen))
    reference, scores = conditional.score.of(chosen, rss), conditional.scores()
    behind = {k: max(score - reference, 0.0) for k, score in scores.items()}
    by_size = {
        k: SizeFit(best.support, known.get(best.support, behind[k]), None, best.status, best.gap)
        for k, best in conditional.by_size.items()
        if prior.linear is None or k == size
    }
    if size not in by_size or by_size[size].support != chosen:
        by_size[size] = SizeFit(chosen, 0.0, None, "local", 0.0)
    candidates = prior.terms.columns(near.terms[conditional.places])
    sizes = range(0) if prior.linear else prior.sizes[equation]
    return Contest(candidates, conditional.score, dict(sorted(by_size.items())), size, sizes, known)


def _listed(near: Neighbourhood, lags: dict[Support, float], equation: int) -> Contest:
    """With the rivals that the joint search met, and a subset problem that adds none."""
    prior = near.model.prior

    def columns(terms: Any) -> np.ndarray:
        entries = prior.terms.entries(np.unique(np.array(terms, dtype=int)))
        return np.unique(entries.columns[entries.equations == equation])

    candidates = columns([*near.terms, *(term for key in lags for term in key)])
    chosen = tuple(np.searchsorted(candidates, columns(near.estimate.guess.key)).tolist())
    known = {chosen: 0.0}
    for key, lag in lags.items():
        if lag < np.inf:
            known.setdefault(tuple(np.searchsorted(candidates, columns(key)).tolist()), lag)
    by_size = {len(s): SizeFit(s, lag, None, "local", 0.0) for s, lag in reversed(known.items())}
    none = np.zeros(len(candidates))
    required = np.isin(candidates, columns(np.flatnonzero(prior.required)))
    bounds = none - np.inf, none + np.inf
    problem = SubsetProblem(np.eye(len(none)), none, 1.0, none, required, *bounds)
    score, by_size = Score(problem, 1.0, 0.0), dict(sorted(by_size.items()))
    return Contest(candidates, score, by_size, len(chosen), range(0), known)


def contest(near: Neighbourhood, lags: dict[Support, float], equation: int) -> Contest:
    if isinstance(near, PlainNeighbourhood):
        return _searched(near, lags, equation)
    return _listed(near, lags, equation)
