"""What the optimizer and both models show of their result."""

from collections.abc import Callable
from typing import Any

import numpy as np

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
