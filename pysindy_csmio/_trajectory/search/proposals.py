"""Proposals among plain terms, where each equation is a best-subset problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._search import (
    Score,
    SubsetSolution,
    Support,
    coefficients,
    extensions,
    kernel_arrays,
    solve_native,
    swap_search,
)
from ..estimate import Estimate
from ..model import Guess, with_tails
from .neighbourhood import Coefficients, Neighbourhood, posed

# Sizes are searched this far past the best so far.
OVERSHOOT = 3
MAX_SWEEPS = 4
DENSE_DEGREES = (1, 2, 3)
NEIGHBOURS_PER_MOVE = 3


class Conditional(NamedTuple):
    """One equation's problem while the others keep their terms. `places` are its candidates."""

    places: np.ndarray
    score: Score
    by_size: dict[int, SubsetSolution]

    def scores(self) -> dict[int, float]:
        return {k: self.score.of_objective(s.log_objective, k) for k, s in self.by_size.items()}

    def support(self, size: int) -> Support:
        return tuple(self.places[list(self.by_size[size].support)].tolist())


class PlainNeighbourhood(Neighbourhood):
    def __init__(self, estimate: Estimate, terms: np.ndarray) -> None:
        model, linear, prior = estimate.model, estimate.linearised, estimate.model.prior
        self.model, self.estimate, self.terms = model, estimate, terms
        self.here = tuple(np.searchsorted(terms, estimate.guess.terms).tolist())
        entries, coef = prior.terms.entries(terms), np.zeros(len(terms))
        self.equations, coef[list(self.here)] = entries.equations, linear.guess.coef
        columns, places = np.unique(entries.columns, return_inverse=True)
        gram = linear.gram(
            entries._replace(columns=places),
            len(terms),
            lambda at: model.library.values(at, columns),
        )
        known = (field[terms] for field in (prior.prices, prior.required, prior.lower, prior.upper))
        self.problem, self.units = posed(
            model, Coefficients(coef, with_tails(prior.widths[terms], coef), *known), gram
        )
        self._arrays = kernel_arrays(self.problem)
        self._conditionals: dict[tuple[int, Support], Conditional] = {}
        self._values = {}

    def _extend(self, base: Support) -> np.ndarray:
        values = np.empty(len(self.terms))
        self._values[base] = extensions(self._arrays, np.array(base, np.int64), np.inf, values)
        return values

    def _value(self, support: Support) -> float:
        if support not in self._values:
            self._extend(support)
        return self._values[support]

    def others(self, equation: int, support: Support) -> Support:
        return tuple(j for j in support if self.equations[j] != equation)

    def conditional(self, equation: int, others: Support) -> Conditional:
        if (equation, others) in self._conditionals:
            return self._conditionals[equation, others]
        joint, places = self.problem, np.flatnonzero(self.equations == equation)
        rest = np.array(others, dtype=int)
        alone, rows = joint.restricted(places), joint.gram[rest]
        shared = np.column_stack([rows[:, places], joint.cross[rest]])
        taken = shared.T @ np.linalg.solve(rows[:, rest] + 1e-15 * np.eye(len(rest)), shared)
        gram = alone.gram - taken[:-1, :-1]
        problem = replace(
            alone, gram=gram, cross=alone.cross - taken[-1, :-1], total=1 - taken[-1, -1]
        )
        problem, sizes = problem.normalised(), self.model.prior.sizes[equation]
        largest = max(sizes.start, 2) + OVERSHOOT
        while True:
            found = swap_search(problem, min(largest, sizes[-1] + 1))
            best = min(found, key=lambda size: found[size].log_objective)
            if best + 2 <= largest or largest > sizes[-1] or largest not in found:
                break
            largest = best + OVERSHOOT + 1
        by_size = {size: solution for size, solution in found.items() if size in sizes}
        result = Conditional(places, Score(problem, self.model.n_counted, 0.0), by_size)
        return self._conditionals.setdefault((equation, others), result)

    def _best_for(self, equation: int, others: Support) -> Support:
        """The equation's best terms beside `others`. Its other sizes are noted too."""
        conditional = self.conditional(equation, others)
        scores = conditional.scores()
        sizes = sorted(scores, key=scores.__getitem__)
        for size in sizes[:3]:
            self._value(tuple(sorted(others + conditional.support(size))))
        return conditional.support(sizes[0]) if sizes else ()

    def _sweep(self, support: Support) -> Support:
        """Give each equation in turn its best terms."""
        self._value(support)  # Terms that pay only together are lost in a sweep.
        for _ in range(MAX_SWEEPS):
            self.model.budget.check()
            before = support
            for equation in range(len(self.model.prior.sizes)):
                others = self.others(equation, support)
                support = tuple(sorted(others + self._best_for(equation, others)))
            if support == before:
                break
        self._value(support)
        return support

    def _thinned(self, support: np.ndarray) -> Support:
        """Drop the weakest term while that helps. Unlike a sweep, it favours no equation."""
        problem, kept = self.problem, np.ones(len(support), dtype=bool)
        assert problem.information is not None
        inverse = np.linalg.inv(problem.gram[support][:, support] + 1e-14 * np.eye(len(support)))
        coef = inverse @ problem.cross[support]
        rss = max(1 - coef @ problem.cross[support], 1e-15)
        costs, information = problem.costs[support], problem.information[support]
        for _ in support:
            variances = np.maximum(inverse.diagonal(), 1e-300)
            losses = coef**2 / variances
            change = (
                np.log1p(losses / rss) - costs + problem.occam * np.log(variances / information)
            )
            change[~kept | problem.required[support]] = np.inf
            if not change[j := change.argmin()] < 0:
                break
            along = inverse[j] / variances[j]
            coef, inverse = coef - along * coef[j], inverse - np.outer(along, inverse[j])
            kept[j], rss = False, rss + losses[j]
        return tuple(support[kept].tolist())

    def _best(self) -> Support:
        ranked = sorted(self._values, key=self._values.__getitem__)
        return next(filter(self.permits, ranked), self.here)

    def _swap(self, support: Support) -> None:
        """Note the best additions, removals and exchanges, also between equations."""
        optional = [j for j in support if not self.problem.required[j]]
        for base in [support, *(tuple(i for i in support if i != j) for j in optional)]:
            values = self._extend(base)
            for j in values.argsort()[:NEIGHBOURS_PER_MOVE].tolist():
                self._values[tuple(sorted((*base, j)))] = values[j]

    def search(self) -> None:
        """Look near the estimate's terms, and down from all those of low degree."""
        here = np.array(self.here, dtype=int)
        self._sweep(self._thinned(here))
        degrees = self.model.prior.degrees[self.terms]
        for top in np.unique(np.minimum(DENSE_DEGREES, degrees.max(initial=0))):
            self._sweep(self._thinned(np.union1d(np.flatnonzero(degrees <= top), here)))
        for _ in range(MAX_SWEEPS):
            self._swap(best := self._best())
            if self._best() == best:
                break

    def _solve_exactly(self, equation: int) -> list[Support]:
        """The best supports with the equation at its size and the one below."""
        others = self.others(equation, self.here)
        conditional, size = self.conditional(equation, others), len(self.here) - len(others)
        sizes = {size - 1, size} & set(conditional.by_size)
        for k in sizes:
            self.model.budget.check()
            start = conditional.by_size[k].support
            conditional.by_size[k] = solve_native(
                conditional.score.problem, start, self.model.budget.limits
            )
        return [tuple(sorted(others + conditional.support(k))) for k in sizes]

    def prove(self) -> None:
        for equation in range(len(self.model.prior.sizes)):
            for support in self._solve_exactly(equation):
                self._value(support)

    def ranked(self) -> Iterator[tuple[Support, float]]:
        reference = self._value(self.here)
        for support in sorted(self._values, key=self._values.__getitem__):
            if support != self.here and self._values[support] < np.inf and self.permits(support):
                yield support, self.model.n_counted * (self._values[support] - reference)

    def guess(self, support: Support) -> Guess:
        prior, terms = self.model.prior, self.terms[list(support)]
        coef = (coefficients(self.problem, support) * self.units)[list(support)]
        coef = np.clip(coef, prior.lower[terms], prior.upper[terms])
        return replace(self.estimate.guess, terms=terms, coef=coef)
