"""Doubts about the library behind the bare rows that an optimizer is handed.

PySINDy tells an optimizer nothing of its model, so that is looked up among the callers.
"""

from collections.abc import Iterator
from dataclasses import replace
from inspect import currentframe
from typing import Any, NamedTuple

import numpy as np

from .._libraries import Outline, outline_of
from .._report import variable_names_of
from .._result import Doubt, Fit, FittedConstant, Severity


class CallersLibrary(NamedTuple):
    """`names` are those of its columns, if it has formulas or reactions."""

    outline: Outline
    names: list[Any]
    n_inputs: int


def _calling_model() -> Any:
    """The only look at the call stack."""
    frame = currentframe()
    while frame := frame and frame.f_back:
        model = frame.f_locals.get("self") if frame.f_code.co_name == "fit" else None
        if hasattr(model, "feature_library") and hasattr(model, "optimizer"):
            return model
    return None


def callers_library() -> CallersLibrary:
    """Of the model that is being fitted. Raises if that has its variables in another order."""
    model = _calling_model()
    library: Any = getattr(model, "feature_library", None)
    outline, n_inputs = outline_of(library), getattr(model, "n_control_features_", 0)
    if not outline.texts or not hasattr(library, "n_output_features_"):
        return CallersLibrary(outline._replace(texts=[]), [], n_inputs)
    variables = variable_names_of(model)
    if variables is None:
        variables = [f"x{place}" for place in range(library.n_features_in_)]
    return CallersLibrary(outline, library.get_feature_names(variables), n_inputs)


def _unfitted_constants(names: list[Any], coef: np.ndarray) -> Iterator[FittedConstant]:
    """Those of the chosen columns."""
    chosen = np.flatnonzero(coef.any(axis=0)).tolist() if len(names) == coef.shape[1] else []
    starts = {j: getattr(names[j], "unknowns", {}) for j in chosen}
    for name, start in dict(item for j in chosen for item in starts[j].items()).items():
        columns = tuple(j for j in chosen if name in starts[j])
        yield FittedConstant(name, start, np.inf, "it was left at its start", columns)


def _doubts(outline: Outline) -> Iterator[Doubt]:
    if unknown := [name for text in outline.texts for name in text.unknown_constants]:
        yield Doubt(
            Severity.CAUTION,
            f"The library has constants, such as {unknown[0]}, that only TrajectorySINDy fits. "
            "Here they kept their starts, so the terms may be false. Use that, or give each "
            "constant equal bounds.",
        )
    if any(text.source.are_reactions for text in outline.texts):
        yield Doubt(
            Severity.CAUTION,
            "Only TrajectorySINDy gives a reaction one rate in all its equations. Here each rate "
            "law is a plain column.",
        )


def with_text_doubts(fit: Fit, library: CallersLibrary) -> Fit:
    """With what a regression ignores of formulas and reactions."""
    constants = tuple(_unfitted_constants(library.names, fit.coef))
    return replace(fit, constants=constants).with_doubts(_doubts(library.outline))
