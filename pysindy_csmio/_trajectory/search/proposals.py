"""Other terms that might do better, from the linearised model as a best-subset problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._search import (
    Score,
    SubsetProblem,
    SubsetSolution,
    Support,
    coefficients,
    extensions,
    kernel_arrays,
    solve_native,
    swap_search,
)
from ..estimate import Estimate
from ..model import Guess, Model

# Sizes are searched this far past the best so far.
OVERSHOOT = 3
MAX_SWEEPS = 4
DENSE_DEGREES = (1, 2, 3)
NEIGHBOURS_PER_MOVE = 3
# A fixed term is part of the target. Its column keeps this coefficient, since zero means absent.
PRESENT = 1e-30


class Conditional(NamedTuple):
    """One equation's problem while the others keep their terms. `places` are its candidates."""

    places: np.ndarray
    score: Score
    by_size: dict[int, SubsetSolution]

    def scores(self) -> dict[int, float]:
        return {k: self.score.of_objective(s.log_objective, k) for k, s in self.by_size.items()}

    def support(self, size: int) -> Support:
        return tuple(self.places[list(self.by_size[size].support)].tolist())


def _joint_problem(
    model: Model, guess: Guess, gram: np.ndarray
) -> tuple[SubsetProblem, np.ndarray]:
    """The problem over all allowed terms, and the units of its coefficients."""
    prior, terms = model.prior, np.flatnonzero(model.prior.allowed)
    own, coef = np.searchsorted(terms, guess.terms), np.zeros(len(terms))
    coef[own] = guess.coef
    fixed, widths = prior.fixed[terms], prior.widths_at(terms, coef)
    scales = np.append(widths * ~fixed, 1.0)
    gram = gram * scales * scales[:, None]
    now = coef / widths * ~fixed
    cross = gram[:-1, :-1] @ now - gram[:-1, -1]
    precision = gram[:-1, :-1] + np.eye(len(terms))
    # A constant is added to the RSS that makes a unit of it worth a unit of the score.
    misfit = max(gram[-1, -1] + now @ now, model.n_counted)
    total = misfit + now @ (2 * cross - precision @ now)
    norms = np.sqrt(precision.diagonal())
    units = widths / norms * np.sqrt(total)
    problem = SubsetProblem(
        precision / norms / norms[:, None],
        cross / norms / np.sqrt(total),
        1.0,
        prior.prices[terms] / model.n_counted,
        prior.required[terms],
        np.where(fixed, PRESENT, prior.lower[terms] / units),
        np.where(fixed, PRESENT, prior.upper[terms] / units),
        1 / model.n_counted,
        norms**2,
    )
    return problem, units


class Neighbourhood:
    """The subsets around an estimate. Supports count within `terms`, the allowed ones."""

    def __init__(self, estimate: Estimate) -> None:
        model, linear = estimate.model, estimate.linearised
        self.model, self.estimate = model, estimate
        self.terms = np.flatnonzero(model.prior.allowed)
        self.equations, columns = np.divmod(self.terms, model.prior.n_columns)
        columns, places = np.unique(columns, return_inverse=True)
        gram = linear.gram(self.equations, places, lambda at: model.library.values(at, columns))
        self.problem, self.units = _joint_problem(model, linear.guess, gram)
        self.here: Support = tuple(np.searchsorted(self.terms, estimate.guess.terms).tolist())
        self._arrays = kernel_arrays(self.problem)
        self._conditionals: dict[tuple[int, Support], Conditional] = {}
        self._values: dict[Support, float] = {}

    def _extend(self, base: Support) -> np.ndarray:
        values = np.empty(len(self.terms))
        self._values[base] = extensions(self._arrays, np.array(base, np.int64), np.inf, values)
        return values

    def _value(self, support: Support) -> float:
        if support not in self._values:
            self._extend(support)
        return self._values[support]

    def _permits(self, support: Support) -> bool:
        return self.model.prior.permits(self.terms[list(support)])

    def others(self, equation: int, support: Support) -> Support:
        return tuple(j for j in support if self.equations[j] != equation)

    def conditional(self, equation: int, others: Support) -> Conditional:
        if (equation, others) in self._conditionals:
            return self._conditionals[equation, others]
        joint, places = self.problem, np.flatnonzero(self.equations == equation)
        rest = np.array(others, dtype=int)
        own, rows = joint.restricted(places), joint.gram[rest]
        shared = np.column_stack([rows[:, places], joint.cross[rest]])
        taken = shared.T @ np.linalg.solve(rows[:, rest] + 1e-15 * np.eye(len(rest)), shared)
        gram = own.gram - taken[:-1, :-1]
        problem = replace(own, gram=gram, cross=own.cross - taken[-1, :-1], total=1 - taken[-1, -1])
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

    def _sweep(self, support: Support) -> None:
        """Give each equation in turn its best terms."""
        for _ in range(MAX_SWEEPS):
            before = support
            for equation in range(len(self.model.prior.sizes)):
                others = self.others(equation, support)
                support = tuple(sorted(others + self._best_for(equation, others)))
            if support == before:
                break
        self._value(support)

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
        return next(filter(self._permits, ranked), self.here)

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
        prior = self.model.prior
        degrees = np.where(prior.independent, prior.degrees, np.inf)[self.terms]
        for top in sorted(
            {min(top, prior.degrees[self.terms].max(initial=0)) for top in DENSE_DEGREES}
        ):
            self._sweep(self._thinned(np.union1d(np.flatnonzero(degrees <= top), here)))
        for _ in range(MAX_SWEEPS):
            self._swap(best := self._best())
            if self._best() == best:
                break

    def prove(self) -> None:
        """Search each equation exactly, at its size and the one below."""
        for equation in range(len(self.model.prior.sizes)):
            others = self.others(equation, self.here)
            conditional, size = self.conditional(equation, others), len(self.here) - len(others)
            for k in {size - 1, size} & set(conditional.by_size):
                self.model.effort.check()
                start = conditional.by_size[k].support
                conditional.by_size[k] = solve_native(
                    conditional.score.problem, start, self.model.effort.limits
                )
                self._value(tuple(sorted(others + conditional.support(k))))

    def ranked(self) -> Iterator[tuple[Support, float]]:
        """The subsets that were found, best first, with their predicted lag behind this one."""
        reference = self._value(self.here)
        for support in sorted(self._values, key=self._values.__getitem__):
            if support != self.here and self._values[support] < np.inf and self._permits(support):
                yield support, self.model.n_counted * (self._values[support] - reference)

    def key(self, support: Support) -> Support:
        return tuple(self.terms[list(support)].tolist())

    def guess(self, support: Support) -> Guess:
        prior, terms = self.model.prior, self.terms[list(support)]
        coef = (coefficients(self.problem, support) * self.units)[list(support)]
        coef = np.clip(coef, prior.lower[terms], prior.upper[terms])
        return replace(self.estimate.guess, terms=terms, coef=coef)
