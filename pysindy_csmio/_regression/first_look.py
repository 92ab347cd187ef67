"""Deciding what error each target has, from a quick fit to the plain rows."""

from dataclasses import replace

import numpy as np

from .._inputs import residuals
from .._search import Limits, Search, SubsetProblem, SubsetSolution, Support, log_objective
from .diagnosis import (
    MAX_NEIGHBOUR_DIMENSIONS,
    MAX_NEIGHBOUR_ROWS,
    Error,
    has_memory,
    has_noisy_columns,
    is_correlated,
    is_systematic,
)
from .equation import Outcome
from .rounds import Draft, settle
from .study import Study

# Models settle in two or three rounds. Those that do not are fitting noise.
MAX_PILOT_ROUNDS = 3


def _keep_start(problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
    return SubsetSolution(start, log_objective(problem, start), -np.inf, "unproven")


def _diagnose(study: Study, pilot: Outcome, residual: np.ndarray) -> Error:
    data, structure = study.data, study.structure
    if np.linalg.norm(residual) <= max(1e-12, 100 * data.rounding) * pilot.evidence.target_norm:
        return Error.WHITE
    if structure.are_integrals:
        return Error.INTEGRATED
    may_be_kicked = structure.looks_ahead(pilot.target)
    if is_correlated(residual) and (not may_be_kicked or has_memory(residual)):
        return Error.CORRELATED
    if structure.in_time_order:
        if may_be_kicked:  # Each kick enters the next row's columns, and so looks like their noise.
            return Error.WHITE
        fitted = data.weighted_targets([pilot.target])[:, 0] - residual
        return Error.CORRELATED if has_noisy_columns(fitted, residual) else Error.WHITE
    rows = slice(None, None, -(-data.n_rows // MAX_NEIGHBOUR_ROWS))
    factors = {v for j in pilot.chosen_columns for v in structure.products.factors[j]}
    points = data.read(rows, np.array(sorted(factors)[:MAX_NEIGHBOUR_DIMENSIONS], dtype=int))
    return Error.SYSTEMATIC if is_systematic(points, residual[rows]) else Error.UNORDERED


def with_errors(study: Study, drafts: dict[int, Draft]) -> dict[int, Draft]:
    if study.settings.noise != "auto":
        error = Error[study.settings.noise.upper()]
        return {target: draft._replace(error=error) for target, draft in drafts.items()}
    unknown = {t: draft for t, draft in drafts.items() if not study.structure.is_central(t)}
    drafts = {t: draft._replace(error=Error.CORRELATED) for t, draft in drafts.items()}
    # A target that is a column has no error at all, however noisy both are.
    drafts |= {
        t: drafts[t]._replace(error=Error.WHITE) for t in study.structure.copies if t not in unknown
    }
    if not unknown:
        return drafts
    plan = study.plan._replace(search=Search(_keep_start, Limits(), Limits()))
    look = settle(replace(study, plan=plan), unknown, "first look", MAX_PILOT_ROUNDS)
    pilots = [look.outcomes[target] for target in unknown]
    coef = np.array([o.library_coef(o.scaled_coef(), study.data.n_columns) for o in pilots])
    for pilot, residual in zip(pilots, residuals(study.data, coef, list(unknown)).T, strict=True):
        error = _diagnose(study, pilot, residual.copy())
        drafts[pilot.target] = look.drafts[pilot.target]._replace(error=error)
    return drafts
