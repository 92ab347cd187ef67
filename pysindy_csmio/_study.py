"""Everything that is fixed for the length of one fit: data, settings, prices, constraints."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ._constraints import resolve
from ._data import MIN_SUM_OF_SQUARES, Data, check_values
from ._evidence import Terms
from ._memory import require_memory
from ._moments import SHARED_COLUMNS, Sums, plain_moments, sum_products
from ._powers import noise_variances
from ._prices import base_price, degree_prices
from ._products import read_products
from ._sampling import (
    Differencing,
    centred,
    find_differencing,
    find_one_sided,
    find_records,
    find_rounding_targets,
    in_time_order,
    is_next_state,
)
from ._settings import Settings
from ._spectrum import Spectrum


def _first_pass(data: Data) -> tuple[Sums | None, np.ndarray]:
    """Check the values. For a narrow library, the same pass gives all its moments."""
    if data.n_columns > SHARED_COLUMNS:
        return None, check_values(data)
    whole = sum_products(data, list(range(data.n_targets)), np.arange(data.n_columns))
    squares = np.append(np.diag(whole.gram), whole.totals)
    if not (np.isfinite(squares) & (squares > MIN_SUM_OF_SQUARES)).all():
        check_values(data)
    return whole, np.diag(whole.gram)


class Study:
    """What a fit may not need, such as the spectrum, is worked out on first use."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self._whole, self.sums_of_squares = _first_pass(data)
        self.constraints = resolve(settings.constraints, data.n_targets, self.sums_of_squares > 0)
        self._check_sizes()
        self.products = read_products(data.read(data.sample_rows()))
        given = settings.term_costs
        prices = degree_prices(self.products) if given is None else given
        self.prices = np.broadcast_to(prices, (data.n_targets, data.n_columns))
        self.base_price = base_price(self.prices[:, self.products.distinct], data.n_rows)
        if settings.noise == "auto":
            self._clear_rounding_targets()

    def _clear_rounding_targets(self) -> None:
        columns = np.flatnonzero(self.products.degrees == 1)
        if cleared := find_rounding_targets(self.data, columns, self.differencing):
            self.data = replace(self.data, targets=self.data.targets.copy())
            self.data.targets[:, cleared] = 0.0
            self._whole = None

    def plain_moments(self, columns: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        if self._whole is None:
            return plain_moments(self.data, columns)
        return {target: self._whole.of(target, own) for target, own in columns.items()}

    def _check_sizes(self) -> None:
        settings, constraints = self.settings, self.constraints
        for target, size in enumerate(settings.sizes):
            required, allowed = (
                constraints.required[target].sum(),
                constraints.allowed[target].sum(),
            )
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
            width = min(int(allowed), settings.max_candidates)
            # A Gram matrix for each level of the search, and for each of some 40 bands.
            require_memory(
                8.0 * width**2 * ((size or settings.max_terms) + 40),
                f"A search among {width} candidates",
                "lower max_candidates",
            )

    def terms(self, target: int, columns: np.ndarray) -> Terms:
        constraints = self.constraints
        # With fewer than two rows per term, any target can be fitted.
        max_size = min(self.settings.max_terms, max(self.data.n_rows // 2, 1))
        return Terms(
            self.prices[target, columns],
            constraints.required[target, columns],
            constraints.lower[target, columns],
            constraints.upper[target, columns],
            self.base_price,
            self.settings.sizes[target],
            max_size,
            self.settings.term_costs is None,
        )

    def is_next_state(self, target: int) -> bool:
        return is_next_state(self.data, self.products.variables, target)

    def _one_sided(self, side: int) -> dict[int, Differencing]:
        found = find_one_sided(self.data, self.products.variables, side)
        return {target: found[target] for target in found.keys() - self.differenced}

    @cached_property
    def forward(self) -> dict[int, Differencing]:
        return self._one_sided(1)

    @cached_property
    def differencing(self) -> dict[int, Differencing]:
        return find_differencing(self.data, self.products.variables)

    @cached_property
    def unordered(self) -> bool:
        return not in_time_order(self.data, self.products.variables)

    @cached_property
    def differenced(self) -> frozenset[int]:
        """The targets that are central differences of states in the library."""
        return frozenset(target for target, found in self.differencing.items() if found.central)

    @cached_property
    def spectrum(self) -> Spectrum:
        backward = {t: own for t, own in self._one_sided(-1).items() if t not in self.forward}
        data = centred(centred(self.data, list(self.forward), 1), list(backward), -1)
        schemes = self.differencing | self.forward | backward
        records = find_records(data, self.products.variables, schemes)
        variances = noise_variances(data, self.products, records)
        central = self.differenced.union(self.forward, backward)
        return Spectrum(data, records, central, self.products, variances)
