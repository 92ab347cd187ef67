"""Comparing fitted coefficients with the truth."""

import numpy as np

from .runner import Row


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
