"""What bare rows reveal, read once."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from .._inputs import Inputs, Limit
from .differences import (
    Differencing,
    find_copies,
    find_differencing,
    find_next_states,
    find_rounding_targets,
    find_second_differences,
)
from .prices import Prices, make_prices
from .products import Products, product_rows, read_products
from .records import find_clipping, find_records, in_time_order
from .symptoms import are_integrals, are_truncated, has_noisy_column, has_uneven_steps, is_field
from .timeline import Timeline, map_timeline, read_timeline

# The most that the trajectory fit takes. Past it, a timeline is not worth its proof, which reads
# every state in every row.
MAX_STATES = 100


class Origin(Enum):
    """How a target was made from the states in the library."""

    SLOPE = auto()
    NEXT_STATE = auto()
    SECOND_DIFFERENCE = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Structure:
    """The mappings are keyed by target.

    `zero_targets` hold nothing but rounding error, and `copies` are differences that are also a
    column. `differencing` may be rough, whereas a `timeline` is proven.
    """

    products: Products
    prices: Prices
    differencing: dict[int, Differencing] = field(default_factory=dict)
    next_states: dict[int, int] = field(default_factory=dict)
    zero_targets: list[int] = field(default_factory=list)
    in_time_order: bool = False
    records: list[slice] = field(default_factory=list)
    copies: dict[int, int] = field(default_factory=dict)
    timeline: Timeline | None = None
    are_integrals: bool = False
    is_field: bool = False
    has_noisy_derivatives: bool = False
    has_uneven_steps: bool = False
    second_differences: list[int] = field(default_factory=list)
    limits: dict[int, list[Limit]] = field(default_factory=dict)
    are_truncated: bool = False

    def origin(self, target: int) -> Origin:
        if target in self.next_states:  # That is exact, whereas a difference may fit by chance.
            return Origin.NEXT_STATE
        if target in self.differencing:
            return Origin.SLOPE
        return Origin.SECOND_DIFFERENCE if target in self.second_differences else Origin.UNKNOWN

    def is_central(self, target: int) -> bool:
        scheme = self.differencing.get(target)
        return scheme is not None and scheme.exact and scheme.side == 0

    def looks_ahead(self, target: int) -> bool:
        """Whether the target is a map's next state or a forward difference."""
        scheme = self.differencing.get(target)
        return target in self.next_states or (scheme is not None and scheme.side == 1)


def read_structure(inputs: Inputs) -> Structure:
    data, settings = inputs.data, inputs.settings
    products = read_products(data.read(product_rows(data.n_rows)))
    prices = make_prices(products, settings.term_costs, data.n_targets, data.n_rows)
    if settings.noise == "white":  # The rows are taken as they are, so their order is not read.
        return Structure(products, prices)
    variables = products.variables
    differencing = find_differencing(data, variables)
    linear = np.flatnonzero(products.degrees == 1)
    zero_targets = (
        find_rounding_targets(data, linear, differencing) if settings.noise == "auto" else []
    )
    still = zero_targets + np.flatnonzero(~data.targets[data.sample_rows()].any(axis=0)).tolist()
    next_states, timeline = find_next_states(data, variables), None
    is_ordered = in_time_order(data, variables)
    truncated = is_ordered and not next_states and are_truncated(data, variables)
    if data.n_targets <= MAX_STATES and not truncated:
        timeline = map_timeline(data, next_states) or read_timeline(data, variables, still)
    differenced = timeline.states if timeline and not timeline.is_map else {}
    in_space = is_field(data, variables, timeline)
    limits = find_clipping(data, timeline, next_states)
    return Structure(
        replace(products, has_edges=True) if in_space else products,
        prices,
        differencing,
        next_states,
        zero_targets,
        in_time_order=is_ordered,
        records=find_records(data, variables, differencing, timeline, limits),
        copies={t: j for t, j in find_copies(data, variables).items() if t in differenced}
        if differenced
        else {},
        timeline=timeline,
        are_integrals=not is_ordered and not differencing and are_integrals(data, products),
        is_field=in_space,
        has_noisy_derivatives=in_space and has_noisy_column(data, variables),
        has_uneven_steps=is_ordered and has_uneven_steps(data, variables, timeline),
        second_differences=find_second_differences(data, variables, differencing)
        if is_ordered
        else [],
        limits=limits,
        are_truncated=truncated,
    )
