"""What a fitted optimizer tells its user about each equation, and what it warns of."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


class CSMIOWarning(UserWarning):
    """A fit has finished, but its result is in doubt."""

    __module__ = "pysindy_csmio"


@dataclass(frozen=True)
class SizeResult:
    """The best model found with one number of terms.

    `score` is relative to the chosen model, and lower is better. `cv_error` is the squared
    validation error, summed over the folds, under `selection="cv"`.
    """

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    score: float
    cv_error: float | None
    status: str
    gap: float


@dataclass(frozen=True)
class EquationResult:
    """One target's outcome. Terms and candidates are column numbers in the library.

    `status` is "optimal" only if no other subset of the candidates with as many terms is
    better. Otherwise it says what ended the proof, and `gap` is the share by which the
    objective might still fall. `r2` is that of the plain rows. Under correlated noise,
    `filtered_r2` is the share of the target explained once the noise has been weighted down.
    """

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    candidates: tuple[int, ...]
    by_size: dict[int, SizeResult]
    status: str
    gap: float
    noise: str
    alpha: float
    r2: float
    filtered_r2: float | None


def chosen_model(record: dict[str, Any]) -> dict[str, Any]:
    return next(model for model in record["models"] if len(model["support"]) == record["size"])


def equation_result(record: dict[str, Any], coef: np.ndarray) -> EquationResult:
    candidates, chosen = record["candidates"], chosen_model(record)
    by_size = {
        len(model["support"]): SizeResult(
            tuple(candidates[model["support"]].tolist()),
            model["score"],
            model["cv_error"],
            model["status"],
            model["gap"],
        )
        for model in record["models"]
    }
    return EquationResult(
        tuple(np.flatnonzero(coef).tolist()),
        tuple(candidates.tolist()),
        by_size,
        chosen["status"],
        chosen["gap"],
        record["noise"],
        record["alpha"],
        record["r2"],
        record["filtered_r2"],
    )


_UNPROVEN = {
    "time_limit": "the search stopped on the time limit; raise time_limit to go on",
    "node_limit": "the search used up its node budget; raise max_nodes, or lower max_candidates",
    "coefficient_bound": 'a coefficient reached the bound B of CPLEX; use solver="native"',
    "unproven": "the search ended without a proof",
}


def doubts(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """What is doubtful about one equation: the kind, and a sentence on it."""
    chosen = chosen_model(record)
    # A size that the clock cut short might have won, had it been finished.
    stopped = [model for model in record["models"] if model["status"] == "time_limit"]
    for model in [chosen] if chosen["status"] in _UNPROVEN else stopped[:1]:
        status, gap = model["status"], model["gap"]
        yield status, f"The terms are not proven best (gap {gap:.2g}): {_UNPROVEN[status]}."
    if record["at_max_terms"]:
        yield (
            "max_terms",
            f"The size stopped at its limit of {record['size']} (max_terms, or half the rows), so "
            "a larger model may be better. Raise max_terms, or look for a missing kind of term.",
        )
    if record["approximate"]:
        yield (
            "approximate",
            "No small model fits, so the terms are an approximation and not a law. The library "
            "may lack a term or a state.",
        )
    if not record["screening_settled"]:
        yield (
            "screening",
            "Re-screening did not settle, so a term may be missing. Raise max_candidates.",
        )
    if record["size"] == 0 and not record["size_given"] and record["problem"]["total"] > 0:
        yield "empty", "No term stands out from the noise, so the equation is empty."


def warning_messages(records: list[dict[str, Any]]) -> Iterator[str]:
    """One message for each kind of doubt, however many equations share it."""
    by_kind: dict[str, dict[int, str]] = {}
    for target, record in enumerate(records):
        for kind, sentence in doubts(record):
            by_kind.setdefault(kind, {})[target] = sentence
    for sentences in by_kind.values():
        first, *others = sentences
        also = f" The same holds for equations {others}." if others else ""
        yield f"Equation {first}: {sentences[first]}{also}"
