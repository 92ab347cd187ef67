"""Narrowing a wide library to each equation's candidates."""

import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path_gram

from .._common import require_memory
from .._inputs import Data, library_products

# The default of scikit-learn's LassoLars, which the paper keeps.
MAX_LARS_STEPS = 500
# Columns in the Gram matrix that all targets share when re-screening will follow.
WORKING_SET = 768
# Rows from which to judge how much of a column the chosen ones already span.
OVERLAP_ROWS = 4096


class Correlations(NamedTuple):
    """Centred correlations of every column with some targets. Constant columns have none."""

    with_targets: np.ndarray
    sums: np.ndarray
    inverse_spreads: np.ndarray
    total_weight: float


def correlate(data: Data, targets: list[int], sums_of_squares: np.ndarray) -> Correlations:
    ones = data.weigh(slice(None), np.ones((data.n_rows, 1)))
    total_weight = float(np.square(ones).sum())
    y = data.weighted_targets(targets)
    y -= ones * (ones.T @ y / total_weight)
    lengths = np.linalg.norm(y, axis=0)
    y /= np.where(lengths > 0, lengths, 1.0)
    products = library_products(data, np.hstack([y, ones]))
    spread = sums_of_squares - products[-1] ** 2 / total_weight
    varies = spread > 1e-12 * sums_of_squares
    inverse = varies / np.sqrt(np.where(varies, spread, 1.0))
    return Correlations(products[:-1] * inverse, products[-1], inverse, total_weight)


def working_set(merits: np.ndarray) -> np.ndarray:
    """Each target's best columns in turn, up to a fixed number. `merits` has a row per target."""
    by_rank = np.argsort(-merits, axis=1, kind="stable")[:, :WORKING_SET].T.ravel()
    columns, first_seen = np.unique(by_rank, return_index=True)
    return np.sort(columns[first_seen.argsort()[:WORKING_SET]])


def correlation_matrix(data: Data, columns: np.ndarray, c: Correlations) -> np.ndarray:
    require_memory(
        3 * 8 * len(columns) ** 2,
        f"Screening {len(columns)} columns in one step",
        "use rescreen=True, which needs no full Gram matrix",
    )
    gram = np.zeros((len(columns), len(columns)), order="F")
    for _, block in data.blocks(columns):
        gram = dsyrk(1.0, block.T, beta=1.0, c=gram, overwrite_c=True)
    gram += np.triu(gram, 1).T
    gram -= np.outer(c.sums[columns], c.sums[columns] / c.total_weight)
    gram *= c.inverse_spreads[columns]
    gram *= c.inverse_spreads[columns, None]
    return gram.T


def lasso_ranking(gram: np.ndarray, cross: np.ndarray, alpha: float, steps: int) -> np.ndarray:
    """The columns with a nonzero lasso coefficient, largest first."""
    if not cross.any():
        return np.empty(0, dtype=int)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # LARS stops early on collinear columns, and the ranking it has by then will do.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, _, coef = lars_path_gram(
            cross, gram, n_samples=1, max_iter=steps, alpha_min=alpha, method="lasso",
            return_path=False,
        )  # fmt: skip
    return np.argsort(-np.abs(coef), kind="stable")[: np.count_nonzero(coef)]


def first_distinct(count: int, *rankings: np.ndarray) -> np.ndarray:
    """The first `count` different columns of the rankings, in library order."""
    columns, first_seen = np.unique(np.concatenate(rankings).astype(int), return_index=True)
    return np.sort(columns[first_seen.argsort()[:count]])


def unspanned_shares(
    data: Data, supports: Mapping[int, np.ndarray]
) -> Iterator[tuple[int, np.ndarray]]:
    """For each target, the share of every column that lies outside the span of its support."""
    stride = max(data.n_rows // OVERLAP_ROWS, 1)
    sample = data.subset(np.arange(0, data.n_rows, stride)) if stride > 1 else data
    union = np.unique(np.concatenate(list(supports.values())))
    overlaps, squares = np.zeros((len(union), data.n_columns)), np.zeros(data.n_columns)
    for _, block in sample.blocks():
        overlaps += block[:, union].T @ block
        squares += np.einsum("ij,ij->j", block, block)
    norms = np.sqrt(np.where(squares > 0, squares, 1.0))
    overlaps /= norms
    overlaps /= norms[union, None]
    for target, support in supports.items():
        own = overlaps[np.searchsorted(union, support)]
        inverse = np.linalg.pinv(own[:, support], rcond=1e-13, hermitian=True)
        yield target, 1 - np.einsum("ij,ij->j", own, inverse @ own)
