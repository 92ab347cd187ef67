"""Fitting a `Setup` as its owner would, and holding the answer to the truth."""

import pickle
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pysindy as ps

from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    FormulaLibrary,
    Outputs,
    ReactionLibrary,
    TrajectorySINDy,
    summary,
)

from ...harness.runner import Row
from ...harness.scoring import OURS, recovered, warns
from .judging import DIRECT
from .plans import OUTPUTS
from .setups import Setup

CLOSE_RATE = 0.15
LESS_NOISE = "less noise"


def _library(case: Setup) -> Any:
    constants = ["K"] * bool(case.curve)
    if case.reactions:
        return ReactionLibrary(case.reactions, case.names, constants)
    plain = ps.PolynomialLibrary(case.degree)
    return plain + FormulaLibrary([case.curve], case.names, constants) if case.curve else plain


def _outputs(case: Setup) -> Outputs | None:
    if not case.plan.output:
        return None
    formulas = {f"column {name}": name for name in case.names[: case.x.shape[2]]}
    formulas["column x"] = OUTPUTS[case.plan.output]
    is_open = case.plan.output == "offset" or case.plan.laws == "everyday"
    bounds = (-10 * abs(case.gauge), 10 * abs(case.gauge)) if is_open else None
    return Outputs(formulas, {"s": bounds} if case.plan.output in ("gain", "offset") else ())


def _constraints(case: Setup, is_told_terms: bool) -> Constraints | None:
    """The bounds that hold give each true term its sign, and a tenfold margin."""
    known: dict[str, Any] = {}
    if "bounds" in case.plan.told:
        far = 10 * case.coef
        known["lower"] = np.where(far == 0, -np.inf, np.minimum(far, 0))
        known["upper"] = np.where(far == 0, np.inf, np.maximum(far, 0))
    if is_told_terms:
        known["allowed"] = known["required"] = case.coef != 0
    return Constraints(**known) if known else None


def _known(case: Setup) -> dict[str, Any]:
    plan, known = case.plan, dict[str, Any]()
    if "sigma" in plan.told:
        known["sigma"] = list(case.deviations)
    if "limits" in plan.told:
        column = "column " * bool(plan.output) + case.names[case.x.shape[2] - 1]
        known["limits"] = {column: (case.floor, None)}
    if "x0" in plan.told or plan.output or plan.unmeasured:
        count = len(case.coef) if "x0" in plan.told else 1
        known["x0"] = [dict(zip(case.names[:count], start, strict=False)) for start in case.starts]
    return known


def fitted(case: Setup, method: str = DIRECT, is_told_terms: bool = False) -> tuple[Any, bool]:
    """The model, and whether it warned."""
    plan, n_records = case.plan, len(case.x)
    optimizer = CSMIOOptimizer(constraints=_constraints(case, is_told_terms))
    given = list(case.x), [case.t] * n_records
    u = None if case.u is None else [case.u] * n_records
    if method == OURS:
        model = ps.SINDy(optimizer, _library(case))
        return model, warns(model.fit, *given, u=u)
    order = [2] if plan.order == 2 else 1
    model = TrajectorySINDy(
        optimizer, _library(case), order=order, outputs=_outputs(case), varying=plan.varying
    )
    return model, warns(model.fit, *given, u=u, feature_names=case.names, **_known(case))


def _is_exact(model: Any, case: Setup) -> bool:
    return recovered(np.asarray(model.coefficients()), case.coef) == len(case.coef)


def _culprit(case: Setup, method: str, missed: Any) -> str:
    """The search failed if the true terms score better, and otherwise the score."""
    if not missed.optimizer.refined_:
        return "regression"
    try:
        told = fitted(case, method, is_told_terms=True)[0]
    except ValueError:
        return "score"
    return "search" if told.optimizer._fitted.score < missed.optimizer._fitted.score else "score"


def _in_band(case: Setup, model: TrajectorySINDy) -> float:
    """Of a model that has been stored and summarised."""
    model = pickle.loads(pickle.dumps(model))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        str(summary(model))
        _, lower, upper = model.forecast(case.later_t, u=case.later_u)
    return float(np.mean((lower <= case.later) & (case.later <= upper)))


def knowing_more(case: Setup, seed: int) -> tuple[str, Setup]:
    """One more thing that is true, by its name."""
    plan, rng = case.plan, np.random.default_rng(seed)
    if plan.floored and "limits" not in plan.told:
        name = "limits"
    else:
        useful = ["x0", "bounds", *["sigma", LESS_NOISE] * bool(case.deviations.any())]
        name = str(rng.choice([name for name in useful if name not in plan.told]))
    if name == LESS_NOISE:
        return name, case.quieter(10 ** -rng.uniform(0.3, 3))
    return name, replace(case, plan=replace(plan, told=plan.told | {name}))


def _keeps_terms(case: Setup) -> bool:
    try:
        return _is_exact(fitted(case)[0], case)
    except ValueError:
        return False


def outcome(case: Setup, method: str, seed: int) -> Row:
    row = {"method": method, "law": case.law, "records": len(case.x)}
    row["features"] = " ".join(case.plan.features)
    try:
        model, warned = fitted(case, method)
    except ValueError:
        return row | {"exact": False, "right": False, "warned": True, "culprit": "refusal"}
    is_exact, true = _is_exact(model, case), case.coef != 0
    row |= {"exact": is_exact, "right": is_exact, "warned": warned}
    row["culprit"] = "" if is_exact else _culprit(case, method, model)
    if is_exact and case.plan.laws == "cycles":  # An alias has the terms, but turns faster.
        errors = np.asarray(model.coefficients())[true] / case.coef[true] - 1
        row["right"] = bool(np.median(np.abs(errors)) < CLOSE_RATE)
    if method == OURS:
        return row
    if case.plan.varying:
        row["differ"] = float(np.ptp(model.record_coefficients_, axis=0).any())
    if is_exact and case.plan.varying and case.plan.laws == "everyday":
        errors = model.record_coefficients_[:, true] / case.by_record[:, true] - 1
        row["right"] = bool(np.abs(errors).max() < CLOSE_RATE)
    if case.plan.laws == "parts":
        row["in_band"] = _in_band(case, model)
    if is_exact:
        row["told"], wiser = knowing_more(case, seed)
        row["lost"] = float(not _keeps_terms(wiser))
    return row
