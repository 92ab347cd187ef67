"""Other terms that might do better than an estimate's, as the linearised model predicts them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._search import SubsetProblem, Support
from ..estimate import Estimate
from ..model import Guess, Model

# A fixed term is part of the target. Its column keeps this coefficient, since zero means absent.
PRESENT = 1e-30


class Coefficients(NamedTuple):
    """What is known of each column of a linear problem. `values` are the present coefficients."""

    values: np.ndarray
    widths: np.ndarray
    prices: np.ndarray
    required: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def posed(model: Model, known: Coefficients, gram: np.ndarray) -> tuple[SubsetProblem, np.ndarray]:
    """The subset problem, and the units of its coefficients."""
    fixed, widths = known.lower == known.upper, known.widths
    scales = np.append(widths * ~fixed, 1.0)
    gram = gram * scales * scales[:, None]
    now = known.values / widths * ~fixed
    cross = gram[:-1, :-1] @ now - gram[:-1, -1]
    precision = gram[:-1, :-1] + np.eye(len(now))
    # A constant is added to the RSS that makes a unit of it worth a unit of the score.
    misfit = max(gram[-1, -1] + now @ now, model.n_counted)
    total = misfit + now @ (2 * cross - precision @ now)
    norms = np.sqrt(precision.diagonal())
    units = widths / norms * np.sqrt(total)
    problem = SubsetProblem(
        precision / norms / norms[:, None],
        cross / norms / np.sqrt(total),
        1.0,
        known.prices / model.n_counted,
        known.required,
        np.where(fixed, PRESENT, known.lower / units),
        np.where(fixed, PRESENT, known.upper / units),
        1 / model.n_counted,
        norms**2,
    )
    return problem, units


class Neighbourhood(ABC):
    """A support counts within `terms`, and `here` is the estimate's own."""

    model: Model
    estimate: Estimate
    terms: np.ndarray
    here: Support
    _values: dict[Support, float]

    @abstractmethod
    def search(self) -> None: ...

    @abstractmethod
    def prove(self) -> None:
        """Search exactly, as far as that can be done."""

    @abstractmethod
    def ranked(self) -> Iterator[tuple[Support, float]]:
        """The subsets that were found, best first, with their predicted lag behind this one."""

    @abstractmethod
    def guess(self, support: Support) -> Guess: ...

    def lead(self) -> float:
        """How far the best other subset is predicted to lag."""
        return next((lag for _, lag in self.ranked()), np.inf)

    def key(self, support: Support) -> Support:
        return tuple(self.terms[list(support)].tolist())

    def permits(self, support: Support) -> bool:
        return self.model.prior.permits(self.terms[list(support)])
