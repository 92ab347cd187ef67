"""The fitted state. It is stored in pickles, so it is only dicts, lists, numbers and arrays.

A change of layout needs a new `FORMAT`, and a step that upgrades the old one on loading.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ._data import Data
from ._equation import Outcome
from ._linked import LinkedFit
from ._refit import refit

FORMAT = 1


def _variances(outcome: Outcome, rss_on_rows: float) -> np.ndarray:
    """The variances of the scaled coefficients, given the chosen terms."""
    evidence, problem = outcome.evidence, outcome.evidence.problem
    chosen = outcome.selection.chosen
    free = [j for j in chosen.support if problem.lower[j] != problem.upper[j]]
    rss = rss_on_rows / evidence.target_norm**2 if outcome.is_white else evidence.rss(chosen)
    spare_rows = evidence.n_effective - len(free)
    variances = np.zeros(problem.n_columns)
    values, vectors = np.linalg.eigh(problem.gram[free][:, free])
    variances[free] = (
        vectors**2 @ (1 / np.maximum(values, 1e-16)) * rss / spare_rows
        if spare_rows > 0
        else np.inf
    )
    return variances


def _r2(data: Data, rss: np.ndarray) -> np.ndarray:
    """A constant target scores 1 if it is fitted and 0 if not, as in scikit-learn."""
    y = np.array(data.targets.T, order="C")
    means = np.average(y, 1, None if data.root_weights is None else data.root_weights**2)
    y -= means[:, None]
    spread = np.array([own @ own for own in data.weigh(slice(None), y.T).T])
    rounding = 1e-24 * data.n_rows * means**2
    varies = spread > rounding
    return np.where(varies, 1 - rss / np.where(varies, spread, 1), rss <= rounding)


def _record(outcome: Outcome, r2: float, is_settled: bool) -> dict[str, Any]:
    evidence, selection = outcome.evidence, outcome.selection
    scores = evidence.scores(selection.by_size)
    at_limit = outcome.terms.size is None and selection.size >= outcome.terms.max_size
    is_plain = outcome.is_white or outcome.weighing.approximate
    return {
        "candidates": outcome.columns,
        "size": selection.size,
        "size_given": outcome.terms.size is not None,
        "at_max_terms": bool(at_limit and selection.size < len(outcome.columns)),
        "noise": "white" if outcome.is_white else "correlated",
        "approximate": outcome.weighing.approximate,
        "screening_settled": is_settled,
        "alpha": float(selection.alpha),
        "r2": r2,
        "filtered_r2": None if is_plain else 1 - evidence.rss(selection.chosen),
        "models": [
            {
                "support": list(solution.support),
                "score": float(scores[size] - scores[selection.size]),
                "cv_error": (selection.cv_errors or {}).get(size),
                "status": solution.status,
                "gap": solution.gap,
            }
            for size, solution in sorted(selection.by_size.items())
        ],
        # What it takes to score other models later, without the rows.
        "problem": {f.name: getattr(evidence.problem, f.name) for f in fields(evidence.problem)},
        "worth": float(evidence.worth),
        "base_price": float(evidence.base_price),
        "size_prices": {k: float(v) for k, v in evidence.size_prices(selection.by_size).items()},
    }


def make_records(
    data: Data, outcomes: Sequence[Outcome], linked: LinkedFit | None, unsettled: list[int]
) -> dict[str, Any]:
    """Refit the chosen models on the rows, and collect what a user may ask of them."""
    models = [(outcome, outcome.scaled_coef()) for outcome in outcomes]
    adjust = [outcome.is_white for outcome in outcomes]
    joint_variances, link = {}, None
    if linked is not None:
        for outcome, coef, variances in zip(linked.outcomes, *linked.fit, strict=True):
            models[outcome.target], adjust[outcome.target] = (outcome, coef), False
            joint_variances[outcome.target] = variances
        link = {"targets": list(joint_variances), "weights": linked.weights}
        link |= linked.linear._asdict()
    fits = refit(data, models, adjust)

    coef = np.array([fit.coef for fit in fits])
    r2 = _r2(data, np.array([fit.rss for fit in fits]))
    errors, equations = np.zeros_like(coef), []
    for target, ((outcome, _), fit) in enumerate(zip(models, fits, strict=True)):
        variances = joint_variances.get(target, _variances(outcome, fit.rss))
        errors[target, outcome.columns] = np.sqrt(variances) * outcome.evidence.units
        equations.append(_record(outcome, float(r2[target]), target not in unsettled))
    errors[coef == 0] = 0.0
    return {"format": FORMAT, "coef": coef, "errors": errors, "equations": equations, "link": link}
