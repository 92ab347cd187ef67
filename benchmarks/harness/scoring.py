"""Comparing fitted coefficients with the truth."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pysindy_csmio import CSMIOOptimizer, CSMIOWarning

from .runner import Row

OURS, REGRESSION = "CSMIOOptimizer()", "CSMIOOptimizer(refine=False)"
REFINE: dict[str, Any] = {OURS: "auto", REGRESSION: False}


def recovered(coef: np.ndarray, truth: np.ndarray) -> int:
    """How many equations have exactly the true terms."""
    return int(((coef[: len(truth)] != 0) == (truth != 0)).all(axis=1).sum())


def coefficient_error(coef: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(coef[: len(truth)] - truth) / np.linalg.norm(truth))


def score(coef: np.ndarray, truth: np.ndarray) -> Row:
    return {
        "recovered": recovered(coef, truth),
        "equations": len(truth),
        "error": coefficient_error(coef, truth),
    }


def encode(coef: np.ndarray) -> str:
    """The nonzero coefficients as one CSV cell."""
    return " ".join(f"{i}:{j}={coef[i, j]:.7g}" for i, j in np.argwhere(coef))


def decode(cell: object, shape: tuple[int, ...]) -> np.ndarray:
    coef = np.zeros(shape)
    for entry in cell.split() if isinstance(cell, str) else []:
        row, column, value = entry.replace("=", ":").split(":")
        coef[int(row), int(column)] = float(value)
    return coef


def judged(optimizer: CSMIOOptimizer, truth: np.ndarray) -> Row:
    """What a fit says of itself, beside the truth."""
    true, probabilities = truth != 0, optimizer.inclusion_probabilities_
    sure, likely = probabilities >= 0.95, (probabilities >= 0.5) & (probabilities < 0.95)
    masks = {"sure": sure, "sure_true": sure & true, "likely": likely, "likely_true": likely & true}
    return {name: mask.sum() for name, mask in masks.items()} | {
        "false_terms": (optimizer.ind_ & ~true).sum()
    }


def warns(fit: Callable[..., object], *arguments: object, **keywords: object) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(*arguments, **keywords)
    return any(warning.category is CSMIOWarning for warning in caught)
