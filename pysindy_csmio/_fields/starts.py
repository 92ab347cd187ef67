"""First laws, by plain least squares on the denoised fields."""

from typing import NamedTuple

import numpy as np

from .._search import Evidence, Support, eliminated, make_evidence, starting_points, swap_search
from .axes import outer
from .library import Derivative
from .refit import KICK_FREEDOM, Equation, best_coefficients

# With fewer starts, laws are lost under heavy noise.
N_SIZES = 3
# The terms of the dense start.
MOST_DENSE = 40


class Law(NamedTuple):
    support: Support
    coef: np.ndarray


def law_of(columns: np.ndarray, evidence: Evidence, places: Support) -> Law:
    """From some `places` among the library's `columns`, on which the evidence was made."""
    return Law(tuple(columns[list(places)].tolist()), best_coefficients(evidence, places))


class Starts:
    def __init__(self, equation: Equation, candidates: np.ndarray) -> None:
        self._equation, self._candidates = equation, candidates
        self._factors = [equation.forms[0].columns[j] for j in candidates]
        (k, orders), self._gram = equation.target, np.zeros((len(candidates) + 1,) * 2)
        for form in equation.forms:
            # Where the grid is fine, what noise is left in a derivative would swamp all other rows.
            cells = outer([np.gradient(x) / np.diff(x).max() for x in form.patch.axes])
            weights = form.tests.of(cells**2) / form.tests.of(np.ones(cells.shape))
            target = form.tests.of(form.smooth[k], orders)
            rows = weights[:, None] * np.column_stack([form.denoised[:, candidates], target])
            self._gram += rows.T @ rows

    def _among(self, is_open: list[bool]) -> tuple[np.ndarray, np.ndarray]:
        """Those columns with the required ones, and their Gram matrix with the target."""
        is_kept = is_open | self._equation.terms.required[self._candidates]
        return self._candidates[is_kept], self._gram[np.ix_([*is_kept, True], [*is_kept, True])]

    def _best_sizes(self, is_open: list[bool], count: int) -> list[Law]:
        columns, gram = self._among(is_open)
        terms = self._equation.of_columns(columns)
        evidence = make_evidence(gram, terms, 1, 2 * KICK_FREEDOM)
        seeds = (eliminated(evidence.problem, terms.max_size),)
        by_size = starting_points(evidence.problem, terms._replace(seeds=seeds))
        scores = evidence.scores(by_size)
        ranked = sorted((n for n in scores if n or len(scores) == 1), key=scores.__getitem__)
        sizes = ranked[:count] if terms.size is None else [terms.size]
        return [law_of(columns, evidence, by_size[size].support) for size in sizes]

    def sparse(self) -> list[Law]:
        """Least squares underrates derivatives, which keep some noise. They get a start alone."""
        laws = self._best_sizes([True] * len(self._factors), N_SIZES)
        is_bare = [list(map(type, factors)) == [Derivative] for factors in self._factors]
        if any(is_bare) and self._equation.terms.size is None:
            laws += self._best_sizes(is_bare, 1)
        return laws

    def dense(self) -> Law:
        """All terms of one factor. Where several nearly cancel, no small start shows them."""
        columns, gram = self._among([len(factors) < 2 for factors in self._factors])
        terms = self._equation.of_columns(columns)._replace(prices=np.zeros(len(columns)))
        evidence = make_evidence(gram, terms, 1, 1)
        by_size = swap_search(evidence.problem, min(MOST_DENSE, self._equation.count // 2))
        return law_of(columns, evidence, by_size[max(by_size)].support)
