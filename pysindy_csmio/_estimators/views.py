"""What the optimizer and both models show of their result."""

import numpy as np

from .._result import result_of


class ResultViews:
    """`__csmio_result__` gives the result, or None, to the rest of the package."""

    @property
    def verdicts_(self) -> list[str]:
        """For each equation: "adequate", "ambiguous", "approximate" or "unchecked"."""
        return list(result_of(self).verdicts)

    @property
    def standard_errors_(self) -> np.ndarray:
        """Given the chosen terms and the noise that was found. Zero for absent or fixed terms."""
        return result_of(self).fit.errors.copy()

    @property
    def inclusion_probabilities_(self) -> np.ndarray:
        """The share of the competing models, weighted by their scores, that have each term."""
        return result_of(self).inclusion_probabilities()
