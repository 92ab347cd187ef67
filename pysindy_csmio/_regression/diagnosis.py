"""What kind of error the residual of a first fit is."""

from enum import Enum

import numpy as np
from scipy.spatial import KDTree

MAX_NEIGHBOUR_ROWS = 8192
MAX_NEIGHBOUR_DIMENSIONS = 6
N_QUERIES = 512


class Error(Enum):
    WHITE = "independent noise"
    CORRELATED = "related from row to row"
    UNORDERED = "noise, in rows without the time order that would show differencing error"
    SYSTEMATIC = "a function of the state, in rows without time order"
    INTEGRATED = "that of a weak form: overlapping windows, and truncation"


def _signs_agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Signs, because a few spikes would otherwise decide. Four sigma, and not a trifle."""
    agreement = abs(np.sign(first) @ np.sign(second))
    return bool(agreement > max(4 * np.sqrt(len(first)), 0.04 * len(first)))


def is_correlated(residual: np.ndarray) -> bool:
    """Lag 2 matters: central differences of white noise are uncorrelated at lag 1."""
    centred = residual - np.median(residual[:: max(len(residual) // 4096, 1)])
    return any(_signs_agree(centred[lag:], centred[:-lag]) for lag in (1, 2))


def has_memory(residual: np.ndarray) -> bool:
    """Linear correlation at lag 1. The random kicks of a map have none, though their signs may."""
    spike = 5 * np.median(np.abs(residual))
    centred = np.clip(residual, -spike, spike)
    centred -= centred.mean()
    return bool(abs(centred[1:] @ centred[:-1]) * np.sqrt(len(centred)) > 4 * (centred @ centred))


def mirrors_fit(gram: np.ndarray, n_rows: int) -> bool:
    """Whether the residual undoes the jitter of the fitted values, as noise in the columns does.

    `gram` is the 2 x 2 Gram matrix of their high-frequency parts.
    """
    threshold = max(0.2, 6 / np.sqrt(n_rows))
    return bool(gram[0, 1] < -threshold * np.sqrt(abs(gram[0, 0])) * np.sqrt(abs(gram[1, 1])))


def has_noisy_columns(fitted: np.ndarray, residual: np.ndarray) -> bool:
    jitter = np.diff([fitted, residual], 2)
    return mirrors_fit(jitter @ jitter.T, len(fitted))


def is_systematic(points: np.ndarray, residual: np.ndarray) -> bool:
    """Whether rows that lie close together have like residuals."""
    # Bagging repeats rows, and a row must not be its own neighbour.
    _, distinct = np.unique(residual, return_index=True)
    distinct.sort()
    points, residual = points[distinct], residual[distinct] - np.median(residual)
    spread = points.std(axis=0)
    if len(points) < 16 or not spread.any():
        return False
    points = points[:, spread > 0] / spread[spread > 0]
    asked = np.arange(0, len(points), max(len(points) // N_QUERIES, 1))
    nearest = KDTree(points).query(points[asked], k=2)[1]
    neighbour = np.where(nearest[:, 0] == asked, nearest[:, 1], nearest[:, 0])
    agreement = np.mean(np.sign(residual[asked]) * np.sign(residual[neighbour]))
    return bool(agreement > max(0.5, 6 / np.sqrt(len(asked))))
