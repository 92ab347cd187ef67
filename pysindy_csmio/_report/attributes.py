"""The attributes through which a fitted optimizer shows its `Fit`."""

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .confidence import Rival, competing_models, inclusion_probabilities
from .fit import Fit
from .results import EquationResult, equation_result


class Reporting:
    coef_: np.ndarray
    ind_: np.ndarray
    _fitted: Fit
    _competitors: dict[int, list[Rival]]

    @property
    def results_(self) -> list[EquationResult]:
        check_is_fitted(self)
        return [equation_result(self._fitted, t) for t in range(len(self._fitted.coef))]

    @property
    def refined_(self) -> bool:
        check_is_fitted(self)
        return self._fitted.refined

    @property
    def noise_(self) -> list[str]:
        check_is_fitted(self)
        return [equation.noise for equation in self._fitted.equations]

    @property
    def standard_errors_(self) -> np.ndarray:
        """Given the chosen terms and the noise that was found. Zero for absent or fixed terms."""
        check_is_fitted(self)
        return self._fitted.errors.copy()

    @property
    def inclusion_probabilities_(self) -> np.ndarray:
        """The share of the competing models, weighted by their scores, that have each term."""
        check_is_fitted(self)
        n_targets, n_columns = self._fitted.coef.shape
        return np.array(
            [inclusion_probabilities(self._models(t), n_columns) for t in range(n_targets)]
        )

    def rivals(self, equation: int, count: int = 3) -> list[Rival]:
        """The models of one equation that come closest to the chosen one, nearest first."""
        check_is_fitted(self)
        n_targets = len(self._fitted.coef)
        if not -n_targets <= equation < n_targets:
            raise IndexError(f"equation must be below {n_targets}, got {equation}.")
        chosen, *others = self._models(equation := equation % n_targets)
        peaks = (own for own in self._fitted.alternatives if not own.is_open)
        same = [Rival(chosen.terms, own.behind) for own in peaks if own.concerns(equation)]
        return [*same, *others][:count]

    def _models(self, target: int) -> list[Rival]:
        if target not in self._competitors:
            self._competitors[target] = competing_models(self._fitted, target)
        return self._competitors[target]
