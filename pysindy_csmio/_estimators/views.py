"""What the optimizer and both models show of their result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._result import result_of


class view:
    """A property that can be set like a plain attribute, which then hides it."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self.read, self.__doc__ = read, read.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Any:
        return self if owner is None else self.read(owner)


class ResultViews:
    """`__csmio_result__` gives the result, or None, to the rest of the package."""

    @property
    def verdicts_(self) -> list[str]:
        """How far each equation can be trusted, as a list of words.

        "adequate"
            Only noise is left, and the odds against every rival are at least ten to one. A term
            that is too weak for the noise may still be missing.
        "ambiguous"
            Another model, or other values of the same terms, fit almost as well.
        "approximate"
            The equation misses something. For example, what is left is not noise, or the model
            blows up when it is run.
        "unchecked"
            The fit cannot tell, as on very few rows or under `CSMIOOptimizer.paper`.

        `summary` gives the reasons.
        """
        return list(result_of(self).verdicts)

    @property
    def standard_errors_(self) -> NDArray[np.float64]:
        """The standard error of each coefficient, in an array of the coefficients' shape.

        It is zero for a term that is absent or fixed. The errors take the chosen terms and the
        fitted noise as given. They leave out the effect of bounds and inequalities. After the
        regression alone, they are too small if the states are noisy.
        """
        return result_of(self).fit.errors.copy()

    @property
    def inclusion_probabilities_(self) -> NDArray[np.float64]:
        """The probability that each term belongs in each equation, in the coefficients' shape.

        The chosen model and its rivals are weighted by their odds. A term's probability is the
        share of that weight in the models that have it. This assumes that the true terms are in the
        library. It is computed on first use.
        """
        return result_of(self).inclusion_probabilities()
