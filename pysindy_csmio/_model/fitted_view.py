"""What the models that keep their own copy of a library have in common."""

from typing import Self

import numpy as np
import pysindy as ps


class OwnLibrarySINDy(ps.SINDy):
    """Reports from the library as it was fitted, since `feature_library` is the user's to edit."""

    def _as_fitted(self) -> Self:
        """What PySINDy's own methods see: this model, with the library as it was fitted."""
        raise NotImplementedError

    def get_feature_names(self) -> list[str]:
        """The names of the library's columns, with the fitted values of any chosen constants."""
        return ps.SINDy.get_feature_names(self._as_fitted())

    def equations(self, precision: int = 3) -> list[str]:
        """The right side of each equation, with `precision` decimals in its coefficients."""
        return ps.SINDy.equations(self._as_fitted(), precision)

    def coefficients(self) -> np.ndarray:
        """A copy, with a row for each equation and a column for each term."""
        return np.array(super().coefficients())
