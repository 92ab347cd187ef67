"""What bare rows reveal, read once."""

from dataclasses import dataclass, field

import numpy as np

from .._inputs import Inputs
from .differences import Differencing, find_differencing, find_next_states, find_rounding_targets
from .prices import Prices, make_prices
from .products import Products, read_products
from .records import find_records, in_time_order


@dataclass(frozen=True)
class Structure:
    """The mappings are keyed by target. `zero_targets` hold nothing but rounding error."""

    products: Products
    prices: Prices
    differencing: dict[int, Differencing] = field(default_factory=dict)
    next_states: dict[int, int] = field(default_factory=dict)
    zero_targets: list[int] = field(default_factory=list)
    in_time_order: bool = False
    records: list[slice] = field(default_factory=list)

    def is_central(self, target: int) -> bool:
        scheme = self.differencing.get(target)
        return scheme is not None and scheme.exact and scheme.side == 0

    def looks_ahead(self, target: int) -> bool:
        """Whether the target is a map's next state or a forward difference."""
        scheme = self.differencing.get(target)
        return target in self.next_states or (scheme is not None and scheme.side == 1)


def read_structure(inputs: Inputs) -> Structure:
    data, settings = inputs.data, inputs.settings
    products = read_products(data.read(data.sample_rows()))
    prices = make_prices(products, settings.term_costs, data.n_targets, data.n_rows)
    if settings.noise == "white":  # The rows are taken as they are, so their order is not read.
        return Structure(products, prices)
    variables = products.variables
    differencing = find_differencing(data, variables)
    linear = np.flatnonzero(products.degrees == 1)
    return Structure(
        products,
        prices,
        differencing,
        find_next_states(data, variables),
        find_rounding_targets(data, linear, differencing) if settings.noise == "auto" else [],
        in_time_order(data, variables),
        find_records(data, variables, differencing),
    )
