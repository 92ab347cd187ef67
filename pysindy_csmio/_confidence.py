"""The models that compete with the chosen one, and the inclusion probabilities they give."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._constrained_fit import fit_jointly
from ._kernels import Arrays, extensions
from ._native import kernel_arrays
from ._problem import LinearConstraints, SubsetProblem, Support
from ._results import chosen_model
from ._selection import PERFECT_FIT

# Models further behind the best than this, odds of 1 in 3000, have their neighbours left out.
WINDOW = 16.0
MAX_EXPANSIONS = 150
NEIGHBOURS_PER_MOVE = 16
# Under linking constraints each model costs a constrained fit of all the equations.
MAX_LINKED_MODELS = 150


@dataclass(frozen=True)
class Rival:
    """Another model of an equation. It is `exp(behind / 2)` times less probable."""

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    behind: float


def _size_price(record: dict[str, Any], size: int) -> float:
    nearest = min(record["size_prices"], key=lambda known: abs(known - size))
    return record["size_prices"][nearest] + (size - nearest) * record["base_price"]


def _neighbours(
    arrays: Arrays, support: Support, required: np.ndarray
) -> Iterator[tuple[Support, float]]:
    """The model itself, and those with a term added, dropped or swapped, with log objectives."""
    values = np.empty(len(required))
    for base in [support] + [
        tuple(i for i in support if i != j) for j in support if not required[j]
    ]:
        yield base, extensions(arrays, np.array(base, dtype=np.int64), np.inf, values)
        for j in values.argsort(kind="stable")[:NEIGHBOURS_PER_MOVE].tolist():
            yield tuple(sorted((*base, j))), values[j]


def _explore(record: dict[str, Any]) -> dict[Support, float]:
    """Score models outwards from the best of each size, the most promising first."""
    problem = SubsetProblem(**record["problem"])
    arrays = kernel_arrays(problem)._replace(min_rss=PERFECT_FIT)
    scores: dict[Support, float] = {}
    queue = [
        (-np.inf, tuple(model["support"])) for model in record["models"] if model["score"] < WINDOW
    ]
    queue.append((-np.inf, tuple(chosen_model(record)["support"])))
    heapq.heapify(queue)
    best = np.inf
    for _ in range(MAX_EXPANSIONS):
        if not queue or queue[0][0] > best + WINDOW:
            break
        for support, value in _neighbours(arrays, heapq.heappop(queue)[1], problem.required):
            is_eligible = not record["size_given"] or len(support) == record["size"]
            if is_eligible and support not in scores and np.isfinite(value):
                scores[support] = record["worth"] * value + _size_price(record, len(support))
                best = min(best, scores[support])
                heapq.heappush(queue, (scores[support], support))
    return scores


def _rescore_linked(
    fitted: dict[str, Any], target: int, supports: list[Support]
) -> dict[Support, float]:
    """Scores under the linking constraints, with the other equations keeping their terms."""
    link = fitted["link"]
    records = [fitted["equations"][member] for member in link["targets"]]
    problems = [SubsetProblem(**record["problem"]) for record in records]
    trial = [tuple(chosen_model(record)["support"]) for record in records]
    linear = LinearConstraints(link["matrix"], link["lower"], link["upper"])
    own = link["targets"].index(target)
    scores: dict[Support, float] = {}
    for terms in [trial[own], *supports]:
        trial[own] = terms
        fit = fit_jointly(problems, trial, link["weights"], linear)
        # A term that the constraints hold at zero makes no new model.
        if fit is not None and (not scores or fit.coef[own][list(terms)].all()):
            scores[terms] = _size_price(records[own], len(terms)) + sum(
                record["worth"]
                * (np.log(max(problem.rss(coef), PERFECT_FIT)) + problem.cost_of(support))
                for record, problem, coef, support in zip(
                    records, problems, fit.coef, trial, strict=True
                )
            )
    return scores


def competing_models(fitted: dict[str, Any], target: int) -> list[Rival]:
    """The chosen model, then its rivals from the nearest on."""
    record = fitted["equations"][target]
    chosen = tuple(chosen_model(record)["support"])
    scores = _explore(record)
    if fitted["link"] is not None and target in fitted["link"]["targets"]:
        nearest = sorted(scores, key=scores.__getitem__)[:MAX_LINKED_MODELS]
        scores = _rescore_linked(fitted, target, nearest)
    reference = scores.pop(chosen, min(scores.values(), default=0.0))
    rivals = [
        Rival(tuple(record["candidates"][list(support)].tolist()), float(score - reference))
        for support, score in sorted(scores.items(), key=lambda item: item[1])
    ]
    return [Rival(tuple(np.flatnonzero(fitted["coef"][target]).tolist()), 0.0), *rivals]


def inclusion_probabilities(models: list[Rival], n_columns: int) -> np.ndarray:
    behind = np.array([model.behind for model in models])
    weights = np.exp((behind.min() - behind) / 2)
    totals = np.zeros(n_columns)
    for model, weight in zip(models, weights, strict=True):
        totals[list(model.terms)] += weight
    return np.minimum(totals / weights.sum(), 1.0)
