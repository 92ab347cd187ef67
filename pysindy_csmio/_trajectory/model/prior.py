"""What is known of the terms before the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs import Resolved, Settings
from ..._search import LinearConstraints
from ..._structure import Products
from ..data import FirstPath
from .constants import Constants
from .terms import Terms

# Prices are twice the log odds against a term. They come on top of the Occam factor of its
# coefficient, and follow how often each kind of term occurs in the development systems.
BASE_PRICE = 2.5
DEGREE_WEIGHT = 5.0
CONSTANT_PRICE = 2.0
OWN_STATE_DISCOUNT = 2.5
# A curved column can mimic most polynomials, and must lose to one that does as well.
CURVED_PRICE = 1.0
# For an equation to have any term of a speculative list.
SPECULATIVE_PRICE = 6.0
# A term is expected to move its state about this many times as fast as the state moves.
TERM_SIZE = 1.5
# The prices were counted on states whose size is up to this many spreads.
USUAL_OFFSET = 3.0
# They were counted on systems of up to this many variables.
USUAL_VARIABLES = 4


@dataclass(frozen=True)
class Prior:
    """`widths` are the coefficients' standard deviations. `sizes` are each equation's limits.

    That of a curved column's term is for a column of size one.
    """

    terms: Terms
    constants: Constants
    prices: np.ndarray
    widths: np.ndarray
    degrees: np.ndarray
    allowed: np.ndarray
    required: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    linear: LinearConstraints | None
    sizes: list[range]
    speculative: list[int]

    @cached_property
    def fixed(self) -> np.ndarray:
        return self.lower == self.upper

    def holding(self, term: int | np.ndarray, value: float | np.ndarray) -> "Prior":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[term] = upper[term] = value
        return replace(self, lower=lower, upper=upper)

    def holding_constants(self, values: np.ndarray) -> "Prior":
        """Those whose value is NaN stay free."""
        suited = [
            constant if np.isnan(value) else constant._replace(lower=value, upper=value)
            for constant, value in zip(self.constants.suited, values, strict=True)
        ]
        return replace(self, constants=replace(self.constants, suited=suited))

    def permits(self, terms: np.ndarray) -> bool:
        counts = np.bincount(self.terms.entries(terms).equations, minlength=len(self.sizes))
        return all(count in own for count, own in zip(counts.tolist(), self.sizes, strict=True))

    @cached_property
    def is_curved(self) -> np.ndarray:
        return np.isin(self.terms.columns(np.arange(len(self.allowed))), list(self.constants.uses))

    @cached_property
    def is_speculative(self) -> np.ndarray:
        return np.isin(self.terms.columns(np.arange(len(self.allowed))), self.speculative)

    @cached_property
    def is_joint(self) -> np.ndarray:
        """The terms with constants or a direction."""
        return self.is_curved | (np.arange(len(self.allowed)) >= self.terms.n_plain)

    @cached_property
    def has_joint_terms(self) -> bool:
        return bool((self.is_joint & self.allowed).any())


def with_tails(widths: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """A width grows with its coefficient, which gives the prior heavy tails."""
    return np.hypot(widths, coef)


def _widths(columns: np.ndarray, first: FirstPath, curved: list[int]) -> np.ndarray:
    """States that vary little about a large mean call for large terms that nearly cancel."""
    sizes = np.maximum(columns.std(axis=1), np.sqrt(np.mean(columns**2, axis=1)) / first.offset)
    sizes[curved] = 1.0
    return (TERM_SIZE * first.speeds[:, None] / np.where(sizes > 0, sizes, 1.0)).ravel()


def _multiples(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which `columns` are multiples of each of `rows`."""
    lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(columns, axis=1))
    return np.abs(rows @ columns.T) > (1 - 1e-13) * lengths


def _degrees(products: Products, is_variable: np.ndarray) -> np.ndarray:
    """A sine, or any other function of the variables, counts as much as a square."""
    weights = np.where(is_variable | products.constant, 1, 2)
    return np.array([weights[list(factors)].sum() for factors in products.factors])


def _prices(
    products: Products, degrees: np.ndarray, is_own: np.ndarray, n_variables: int
) -> np.ndarray:
    counts = np.cumsum(np.bincount(degrees, weights=products.distinct))[degrees]
    prices = BASE_PRICE + DEGREE_WEIGHT * np.log(np.maximum(counts / (n_variables + 1), 1))
    # A large system has no more terms in an equation, so any one term is less likely.
    least = BASE_PRICE + 2 * np.log(max(n_variables / USUAL_VARIABLES, 1))
    prices = np.where(is_own | products.constant, prices, np.maximum(prices, least))
    return prices + CONSTANT_PRICE * products.constant - OWN_STATE_DISCOUNT * is_own


def make_prior(
    settings: Settings,
    constraints: Resolved,
    products: Products,
    columns: np.ndarray,
    first: FirstPath,
    constants: Constants,
    reactions: list[int],
    n_outputs: int,
    speculative: list[int],
) -> Prior:
    """`columns` is the library at the constants' `points`, which lie along the first path.

    The columns of `reactions` and outputs are no rivals of plain terms, so they raise no prices.
    Nor do the `speculative` ones, which share the chance of one kind of term.
    """
    curved, points = list(constants.uses), constants.points
    shape, offset = constraints.allowed.shape, first.offset
    is_multiple = _multiples(points, columns)
    is_multiple[:, curved + reactions + speculative] = False
    products = replace(
        products,
        distinct=products.distinct & ~np.isin(np.arange(shape[1]), reactions + speculative),
    )
    degrees = _degrees(products, is_multiple.sum(axis=0) > 0)
    if settings.term_costs is None:
        prices = _prices(products, degrees, is_multiple[: shape[0]], len(points) - n_outputs)
        # An origin is arbitrary, so the constant that only makes up for it gets its width back.
        prices = prices - 2 * np.log(max(offset / USUAL_OFFSET, 1)) * products.constant
        prices[:, speculative] = SPECULATIVE_PRICE + 2 * np.log(len(speculative) or 1)
        prices[:, curved] += CURVED_PRICE
    else:
        odds = max(products.distinct.sum(), 3)
        prices = np.broadcast_to(settings.term_costs + 2 * np.log(odds), shape)
    allowed = constraints.allowed.copy()
    is_plain = np.isinf(constraints.lower) & np.isinf(constraints.upper) & ~constraints.required
    for j in np.flatnonzero(~products.distinct if constraints.linear is None else []):
        # A multiple of an earlier column adds nothing, unless the user has told them apart.
        twin = products.original[j]
        same = is_plain[:, j] & is_plain[:, twin] & (prices[:, j] >= prices[:, twin])
        allowed[:, j] &= ~(same & allowed[:, twin] & (twin != j))
    most = min(settings.max_terms, max(int(np.count_nonzero(first.weights.sum(axis=0))) // 2, 1))
    return Prior(
        Terms(shape),
        constants,
        prices.ravel(),
        _widths(columns, first, curved),
        np.tile(degrees, shape[0]),
        allowed.ravel(),
        constraints.required.ravel(),
        constraints.lower.ravel(),
        constraints.upper.ravel(),
        constraints.linear,
        [range(most + 1) if size is None else range(size, size + 1) for size in settings.sizes],
        speculative,
    )


def with_velocities(
    prior: Prior, permitted: np.ndarray, velocities: dict[int, int], columns: np.ndarray
) -> Prior:
    """Fix `position' = velocity`. Left free, the scale of an unmeasured velocity would drift."""
    if not velocities:
        return prior
    shape, points = prior.terms.shape, prior.constants.points
    allowed, required, lower, upper = (
        np.array(a).reshape(shape)
        for a in (prior.allowed, prior.required, prior.lower, prior.upper)
    )
    sizes = list(prior.sizes)
    for position, velocity in velocities.items():
        fits = np.isclose(columns, points[velocity], rtol=1e-6, atol=0).all(axis=1)
        fits &= permitted[position] & (lower[position] <= 1) & (upper[position] >= 1)
        if not fits.any() or (required[position] & ~fits).any():
            raise ValueError(
                f"equation {position} must be the velocity alone, with a coefficient of 1, and the "
                "library or the constraints rule that out"
            )
        allowed[position] = required[position] = np.arange(shape[1]) == fits.argmax()
        lower[position, fits.argmax()] = upper[position, fits.argmax()] = 1.0
        sizes[position] = range(1, 2)
    return replace(
        prior,
        sizes=sizes,
        allowed=allowed.ravel(),
        required=required.ravel(),
        lower=lower.ravel(),
        upper=upper.ravel(),
    )
