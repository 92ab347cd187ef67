"""The one score that ranks models. Lower is better, and `d` more is `exp(d / 2)` times less likely.

It is minus twice a Gaussian log likelihood, plus the price of each term:

    worth * (ln level + RSS / level - 1 + the chosen columns' costs) + the price of the size

For an equation on its own, the noise `level` is the model's own RSS, which leaves `worth * ln RSS`.
Linked equations hold their levels fixed, which makes the sum of their scores quadratic.
"""

from dataclasses import dataclass, field

import numpy as np

from .problem import SubsetProblem, Support


@dataclass(frozen=True)
class Score:
    """A size that is not in `size_prices` costs `base_price` a term more than the nearest one."""

    problem: SubsetProblem
    worth: float
    base_price: float
    size_prices: dict[int, float] = field(default_factory=lambda: {0: 0.0})
    level: float | None = None

    def of_objective(self, log_objective: float, size: int) -> float:
        """From what the solvers minimise: the part that `worth` multiplies."""
        nearest = size
        if size not in self.size_prices:
            nearest = min(self.size_prices, key=lambda known: abs(known - size))
        price = self.size_prices[nearest] + (size - nearest) * self.base_price
        return self.worth * log_objective + price

    def of(self, support: Support, rss: float) -> float:
        level = rss if self.level is None else self.level
        misfit = float(np.log(level)) + rss / level - 1
        return self.of_objective(misfit + self.problem.cost_of(support), len(support))

    def quadratic(self) -> tuple[float, np.ndarray]:
        """At a held level, the score is this weight times RSS, plus these prices and a constant."""
        assert self.level is not None
        return self.worth / self.level, self.worth * self.problem.costs + self.base_price
