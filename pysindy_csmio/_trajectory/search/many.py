"""Proposals for many equations, which change all of them in one refit."""

import numpy as np

from ..._search import Support
from .proposals import PlainNeighbourhood


class ManyNeighbourhood(PlainNeighbourhood):
    def _value(self, support: Support) -> float:
        """By one factorisation. Extending a support is too slow on hundreds of terms."""
        if support not in self._values:
            chosen = self.problem.restricted(np.array(support, dtype=int))
            coef = np.linalg.solve(chosen.gram + 1e-15 * np.eye(len(support)), chosen.cross)
            self._values[support] = np.log(chosen.rss(coef)) + self.problem.cost_of(support)
        return self._values[support]

    def _best_for(self, equation: int, others: Support) -> Support:
        self.model.budget.check()
        conditional = self.conditional(equation, others)
        scores = conditional.scores()
        return conditional.support(min(scores, key=scores.__getitem__)) if scores else ()

    def search(self) -> None:
        self._sweep(self._thinned(np.array(self.here, dtype=int)))

    def prove(self) -> None:
        support = self.here
        for equation in range(len(self.model.prior.sizes)):
            self._solve_exactly(equation)
            best = self._best_for(equation, self.others(equation, self.here))
            support = tuple(sorted(self.others(equation, support) + best))
        self._value(support)
