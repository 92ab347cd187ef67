"""The problem that both solvers take and the result that both return."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

# Below this share of the target's sum of squares, a residual computed from a Gram matrix is
# mostly rounding. Fits that reach it count as equally good.
GRAM_RESOLUTION = 1e-15
# A column with less than this share of its sum of squares outside the span of the chosen
# ones is taken to depend on them.
MIN_PIVOT = 1e-11

Support = tuple[int, ...]


@dataclass(frozen=True)
class SubsetProblem:
    """Minimise `RSS * exp(sum of the chosen columns' costs)` over subsets of one size.

    `RSS = total - 2 cross @ coef + coef @ gram @ coef`, with `lower <= coef <= upper` on the
    chosen columns. Columns and target have about unit length.

    Where `gram` includes a Gaussian prior on the coefficients, `information` is each column's
    diagonal entry over the prior's share of it. A subset then also costs `occam` times the log
    determinant of its posterior precision over its prior precision.
    """

    gram: np.ndarray
    cross: np.ndarray
    total: float
    costs: np.ndarray
    required: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    occam: float = 0.0
    information: np.ndarray | None = None

    @property
    def n_columns(self) -> int:
        return len(self.cross)

    @property
    def bounded(self) -> bool:
        return bool(np.count_nonzero(np.isfinite(self.lower) | np.isfinite(self.upper)))

    def with_ridge(self, weight: float) -> "SubsetProblem":
        if weight == 0:
            return self
        return replace(self, gram=self.gram + weight * np.eye(self.n_columns))

    def restricted(self, columns: np.ndarray) -> "SubsetProblem":
        return SubsetProblem(
            self.gram.take(columns, 0).take(columns, 1),
            self.cross[columns],
            self.total,
            self.costs[columns],
            self.required[columns],
            self.lower[columns],
            self.upper[columns],
            self.occam,
            None if self.information is None else self.information[columns],
        )

    def normalised(self) -> "SubsetProblem":
        """With columns and target of unit length. Every objective changes by the same factor."""
        squares = np.maximum(self.gram.diagonal(), GRAM_RESOLUTION)
        norms, length = np.sqrt(squares), np.sqrt(max(self.total, GRAM_RESOLUTION))
        return replace(
            self,
            gram=self.gram / norms / norms[:, None],
            cross=self.cross / norms / length,
            total=1.0,
            lower=self.lower * norms / length,
            upper=self.upper * norms / length,
            information=None if self.information is None else self.information * squares,
        )

    def cost_of(self, support: Support) -> float:
        cost = float(sum(map(self.costs.item, support)))
        if self.information is None:
            return cost
        columns = list(support)
        log_volume = np.linalg.slogdet(self.gram[columns][:, columns])[1]
        return cost + self.occam * float(log_volume + np.log(self.information[columns]).sum())

    def rss(self, coef: np.ndarray) -> float:
        return max(self.total - coef @ (2 * self.cross - self.gram @ coef), GRAM_RESOLUTION)


class LinearConstraints(NamedTuple):
    """`lower <= matrix @ coef <= upper`. The matrix may be dense or sparse."""

    matrix: Any
    lower: np.ndarray
    upper: np.ndarray


class SubsetSolution(NamedTuple):
    """A subset, the logarithm of its objective, and what is proven about it.

    `status` is "optimal", or says what ended the proof: "gap_limit", "node_limit",
    "time_limit", "coefficient_bound", or "unproven" where none was tried.
    """

    support: Support
    log_objective: float
    log_bound: float
    status: str

    @property
    def gap(self) -> float:
        """The share by which the objective might still fall."""
        if self.log_bound >= self.log_objective:
            return 0.0
        return float(-np.expm1(self.log_bound - self.log_objective))


@dataclass
class Limits:
    """When a solver gives up. `cancel` lets the main thread stop searches in other threads."""

    seconds: float = np.inf
    gap: float = 0.0
    nodes: float = np.inf
    cancelled: bool = False
    on_cancel: list[Callable[[], None]] = field(default_factory=list)

    def cancel(self) -> None:
        self.cancelled = True
        for abort in tuple(self.on_cancel):
            abort()


class Solver(Protocol):
    def __call__(self, problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
        """Find the best subset of `start`'s size; `start` is a feasible subset to beat."""
