"""Terms with a direction: reactions, and coefficients that constraints tie in fixed ratios."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from .prior import Prior
from .terms import Terms

# A reaction costs this, plus twice the log of the reactions up to its order for each state.
REACTION_PRICE = 1.0


class Direction(NamedTuple):
    """A reaction has a `price` of its own, and a rate of at least zero."""

    cells: np.ndarray
    weights: np.ndarray
    price: float | None = None
    order: int = 0


def _ties(prior: Prior) -> list[Direction] | None:
    """None unless each linear row says that two coefficients keep a ratio."""
    if (linear := prior.linear) is None or any(
        len(own) == 1 and own.start > 1 for own in prior.sizes
    ):
        return None
    if (np.diff(linear.matrix.indptr) != 2).any() or linear.lower.any() or linear.upper.any():
        return None
    cells = np.unique(linear.matrix.indices)
    rows = linear.matrix[:, cells].toarray()
    count, groups = connected_components(np.abs(rows.T) @ np.abs(rows) > 0)
    found = []
    for own in (groups == group for group in range(count)):
        columns = set((cells[own] % prior.terms.shape[1]).tolist())
        ratios = null_space(rows[:, own] / np.abs(rows).max(axis=1, keepdims=True), 1e-12)
        if ratios.shape[1] != 1 or (len(columns) > 1 and columns & prior.constants.uses.keys()):
            return None
        found.append(Direction(cells[own], ratios[:, 0] / ratios[0, 0]))
    return found


def _reactions(
    prior: Prior, reactions: Mapping[int, tuple[np.ndarray, int]], has_costs: bool
) -> Iterator[Direction]:
    (d, p), orders = prior.terms.shape, np.array([order for _, order in reactions.values()])
    for column, (direction, order) in reactions.items():
        cells = np.flatnonzero(direction) * p + column
        price = REACTION_PRICE + 2 * np.log(max(np.sum(orders <= max(order, 1)) / d, 1))
        yield Direction(
            cells,
            direction[cells // p],
            prior.prices[cells].max() if has_costs else price,
            min(order, 2),
        )


def _as_term(prior: Prior, own: Direction) -> dict[str, Any]:
    """Its entry in each of the prior's arrays."""
    cells, weights, price, _ = own
    lowers, uppers = np.sort([prior.lower[cells] / weights, prior.upper[cells] / weights], axis=0)
    lower, upper = max(lowers.max(), -np.inf if price is None else 0.0), uppers.min()
    required = prior.required[cells].any()
    allowed = prior.allowed[cells].all() and lower <= upper and (lower != 0 or upper != 0)
    if required and not allowed:
        equation, column = divmod(cells[0], prior.terms.shape[1])
        raise ValueError(
            f"the constraints cannot be met on column {column} of equation {equation}, "
            "with those it is tied to (a reaction's coefficient is negative for what it uses up)"
        )
    return {
        "prices": prior.prices[cells].max() if price is None else price,
        "widths": (prior.widths[cells] / np.abs(weights)).min(),
        "degrees": prior.degrees[cells].max() if price is None else own.order,
        "allowed": allowed,
        "required": required,
        "lower": lower,
        "upper": upper,
    }


def with_directions(
    prior: Prior, reactions: Mapping[int, tuple[np.ndarray, int]], has_costs: bool
) -> Prior:
    """The plain terms in the cells of directed ones, and in reactions' columns, give way to them.

    `reactions` has a direction and an order by column. A user's costs replace the prices.
    """
    ties = None if reactions else _ties(prior)
    if not (directions := ties or list(_reactions(prior, reactions, has_costs))):
        return prior
    (d, p), width = prior.terms.shape, max(len(own.cells) for own in directions)
    cells = np.zeros((len(directions), width), dtype=int)
    weights = np.zeros((len(directions), width))
    for row, own in enumerate(directions):
        cells[row, : len(own.cells)], weights[row, : len(own.cells)] = own.cells, own.weights
    added = [_as_term(prior, own) for own in directions]
    arrays: dict[str, Any] = {
        name: np.append(getattr(prior, name), [own[name] for own in added]) for name in added[0]
    }
    gone = np.append(cells[weights != 0], (np.arange(d)[:, None] * p + list(reactions)).astype(int))
    arrays["lower"][gone], arrays["upper"][gone] = -np.inf, np.inf
    arrays["allowed"][gone] = arrays["required"][gone] = False
    linear = None if ties else prior.linear
    if linear is not None:
        owners = np.repeat(np.arange(len(cells)), width)
        spread = sparse.csr_array((weights.ravel(), (cells.ravel(), owners)), (d * p, len(cells)))
        linear = linear._replace(
            matrix=sparse.csr_array(sparse.hstack([linear.matrix, linear.matrix @ spread]))
        )
    return replace(prior, terms=Terms((d, p), cells, weights), linear=linear, **arrays)
