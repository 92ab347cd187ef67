"""Fitting an experiment, and saying of a miss whether the search or the score failed."""

from collections.abc import Callable

import numpy as np
import pysindy as ps

from pysindy_csmio import Constraints, CSMIOOptimizer, TrajectorySINDy

from ...harness.runner import Row
from ...harness.scoring import OURS, recovered, warns
from .experiments import Experiment

DIRECT = "TrajectorySINDy()"
ENTRY_POINTS: dict[str, Callable] = {DIRECT: TrajectorySINDy, OURS: ps.SINDy}


def _fitted(own: Experiment, method: str, **settings: object) -> tuple[CSMIOOptimizer, bool]:
    model = ENTRY_POINTS[method](CSMIOOptimizer().set_params(**settings), ps.PolynomialLibrary(2))
    return model.optimizer, warns(model.fit, own.x, [own.t] * len(own.x), u=own.u)


def _culprit(own: Experiment, method: str, missed: CSMIOOptimizer) -> str:
    """The search failed if the true terms score better, and otherwise the score."""
    if not missed.refined_:
        return "regression"
    true = own.coef != 0
    told = _fitted(own, method, constraints=Constraints(allowed=true, required=true))[0]
    return "search" if told._fitted.score < missed._fitted.score else "score"


def judged(own: Experiment, method: str) -> Row:
    row = {"system": own.law, "design": own.design, "noise": own.noise, "method": method}
    try:
        optimizer, warned = _fitted(own, method)
    except ValueError:
        return row | {"exact": False, "warned": True, "culprit": "refusal"}
    is_exact = recovered(np.asarray(optimizer.coef_), own.coef) == len(own.coef)
    culprit = "" if is_exact else _culprit(own, method, optimizer)
    return row | {"exact": is_exact, "warned": warned, "culprit": culprit}
