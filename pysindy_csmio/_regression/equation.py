"""One equation's small problem, from moments to a choice of terms. This is what workers run."""

from typing import NamedTuple

import numpy as np

from .._search import (
    Evidence,
    Fold,
    Search,
    Selection,
    Terms,
    alpha_grid,
    coefficients,
    select_by_cv,
    select_by_evidence,
    with_overlap_discount,
)
from .._structure import Origin
from .diagnosis import Error
from .noise import Weighing, weigh_correlated, weigh_rows
from .spectrum import BandMoments


class Plan(NamedTuple):
    """How every equation is to be solved. `alphas=None` asks for the paper's grid."""

    search: Search
    by_cv: bool
    alphas: tuple[float, ...] | None
    n_alphas: int
    n_rows: int
    n_library_columns: int


class EquationTask(NamedTuple):
    target: int
    columns: np.ndarray
    terms: Terms
    moments: np.ndarray | BandMoments
    error: Error
    origin: Origin
    folds: list[Fold]
    plan: Plan


class Outcome(NamedTuple):
    """`columns` are the candidates' places in the library; the rest counts within them."""

    target: int
    columns: np.ndarray
    terms: Terms
    weighing: Weighing
    selection: Selection

    @property
    def evidence(self) -> Evidence:
        return self.weighing.evidence

    @property
    def is_white(self) -> bool:
        return self.weighing.band_weights is None

    @property
    def chosen_columns(self) -> np.ndarray:
        return self.columns[list(self.selection.chosen.support)]

    def scaled_coef(self) -> np.ndarray:
        return coefficients(self.evidence.problem, self.selection.chosen.support)

    def library_coef(self, scaled: np.ndarray, n_columns: int) -> np.ndarray:
        """Scaled coefficients in the user's units, exactly within the user's bounds."""
        terms, problem = self.terms, self.evidence.problem
        values = np.clip(scaled * self.evidence.units, terms.lower, terms.upper)
        values = np.where(scaled == problem.lower, terms.lower, values)
        coef = np.zeros(n_columns)
        coef[self.columns] = np.where(scaled == problem.upper, terms.upper, values)
        return coef


def solve_equation(task: EquationTask) -> Outcome:
    plan, terms = task.plan, task.terms
    if isinstance(task.moments, BandMoments):
        weighing = weigh_correlated(task.moments, terms, task.origin)
    else:
        weighing = weigh_rows(task.moments, plan.n_rows, terms, task.error)
    if terms.discount_overlap:
        # Under correlated noise rows are worth little, and no term pays late.
        discounted = with_overlap_discount(
            weighing.evidence, terms, weighing.band_weights is not None
        )
        weighing = weighing._replace(evidence=discounted)
    evidence = weighing.evidence
    alphas = plan.alphas or alpha_grid(evidence, plan.n_rows, plan.n_library_columns, plan.n_alphas)
    if plan.by_cv and task.folds:
        selection = select_by_cv(evidence, terms, plan.search, alphas, task.folds)
    else:
        selection = select_by_evidence(evidence, terms, plan.search, alphas)
    return Outcome(task.target, task.columns, terms, weighing, selection)
