"""Everything that the user gave, checked against everything else."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import require_memory
from .constraints import Resolved, resolve
from .data import MIN_SUM_OF_SQUARES, Data, check_data, check_values
from .moments import SHARED_COLUMNS, Sums, plain_moments, sum_products
from .settings import Settings, check_settings


@dataclass(frozen=True)
class Inputs:
    """`whole` has all moments of a narrow library, which the check of its values gives free."""

    data: Data
    settings: Settings
    constraints: Resolved
    sums_of_squares: np.ndarray
    whole: Sums | None

    @property
    def max_size(self) -> int:
        # With fewer than two rows per term, any target can be fitted.
        return min(self.settings.max_terms, max(self.data.n_rows // 2, 1))

    def plain_moments(self, columns: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        if self.whole is None:
            return plain_moments(self.data, columns)
        return {target: self.whole.of(target, own) for target, own in columns.items()}


def _first_pass(data: Data) -> tuple[Sums | None, np.ndarray]:
    if data.n_columns > SHARED_COLUMNS:
        return None, check_values(data)
    whole = sum_products(data, list(range(data.n_targets)), np.arange(data.n_columns))
    squares = np.append(np.diag(whole.gram), whole.totals)
    if not (np.isfinite(squares) & (squares > MIN_SUM_OF_SQUARES)).all():
        check_values(data)
    return whole, np.diag(whole.gram)


def check_sizes(settings: Settings, constraints: Resolved) -> None:
    for target, size in enumerate(settings.sizes):
        required, allowed = constraints.required[target].sum(), constraints.allowed[target].sum()
        limits = {"max_candidates": settings.max_candidates}
        limits |= {"max_terms": settings.max_terms} if size is None else {"n_terms": size}
        for name, limit in limits.items():
            if required > limit:
                raise ValueError(
                    f"The constraints cannot be met: equation {target} requires {required} "
                    f"terms, but {name} is {limit}."
                )
        if size is not None and size > allowed:
            raise ValueError(
                f"n_terms={size} cannot be met: equation {target} has only {allowed} columns "
                "that are allowed and not all zero."
            )


def _check_memory(inputs: Inputs) -> None:
    for size, allowed in zip(inputs.settings.sizes, inputs.constraints.allowed, strict=True):
        width = min(int(allowed.sum()), inputs.settings.max_candidates)
        # A Gram matrix for each level of the search, and for each of some 40 bands.
        require_memory(
            8.0 * width**2 * (min(size or inputs.max_size, width) + 40),
            f"A search among {width} candidates",
            "lower max_candidates",
        )


def check_inputs(x: Any, y: Any, sample_weight: Any, parameters: dict[str, Any]) -> Inputs:
    data = check_data(x, y, sample_weight)
    settings = check_settings(parameters, data.n_targets, data.n_columns)
    whole, sums_of_squares = _first_pass(data)
    constraints = resolve(settings.constraints, data.n_targets, sums_of_squares > 0)
    inputs = Inputs(data, settings, constraints, sums_of_squares, whole)
    check_sizes(settings, constraints)
    _check_memory(inputs)
    return inputs
