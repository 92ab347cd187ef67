"""A model's own copy of its library, which nothing that the user does afterwards can reach."""

from copy import deepcopy
from typing import Any, Self

import numpy as np
from pysindy.feature_library.base import BaseFeatureLibrary

from .._formulas import STRAY_NOISE, read_constants
from .columns import text_libraries


def own_copy(library: Any) -> Any:
    """It reads the text anew. No two of its parts make up the same name for a constant."""
    library = deepcopy(library)
    parts = list({id(part): part for part in text_libraries(library)}.values())
    taken = {name for part in parts for name in dict(read_constants(part.constants))}
    for part in parts:
        part._fitted_text, part._taken = None, tuple(sorted(taken)) if len(parts) > 1 else ()
        part._left_out, part._is_outlined = (), False
        taken |= set(part._columns.constants)
    return library


def fit_outline(library: Any, variables: np.ndarray, is_hidden: np.ndarray) -> None:
    """Count the columns. Starts take long, and domains need the range of every state."""
    parts = list(text_libraries(library))
    for part in parts:
        part._is_outline = True
    # An unmeasured state may take either sign, unless all that was measured is an amount.
    seen = variables[:, ~is_hidden]
    is_signed = (seen.min(axis=0) < -STRAY_NOISE * seen.max(axis=0)).any()
    signs = np.resize([1, -1 if is_signed else 1], len(variables))[:, None]
    sizes = np.abs(variables) * signs
    sizes[0] = 0
    library.fit(np.where(is_hidden, sizes, variables))
    for part in parts:
        part._is_outline = False


class ChosenColumns(BaseFeatureLibrary):
    """A fitted library as a law uses it. Columns that are not `chosen` need not be finite."""

    def __init__(self, library: Any, chosen: np.ndarray, names: list[str]) -> None:
        self.library, self.chosen, self.names = library, chosen, names

    def fit(self, x: Any, y: Any = None) -> Self:
        return self

    def get_feature_names(self, input_features: list[str] | None = None) -> list[str]:
        return self.library.get_feature_names(input_features)

    @np.errstate(all="ignore")
    def transform(self, x: list[Any]) -> list[Any]:
        results = self.library.transform(x)
        for points, result in zip(map(np.asarray, x), map(np.asarray, results), strict=True):
            if (is_finite := np.isfinite(result)).all():
                continue
            if len(bad := np.argwhere(~is_finite & self.chosen)):
                *row, column = bad[0]
                pairs = zip(self.names, points[tuple(row)], strict=True)
                raise ValueError(
                    f"The term {self.get_feature_names(self.names)[column]!r} is not finite at "
                    f"{', '.join(f'{name} = {value:.4g}' for name, value in pairs)}, so the law "
                    "does not hold there. A simulation must end before it gets that far."
                )
            result[~is_finite] = 0
        return results
