"""What a term must earn, in units of the score `n ln RSS`."""

from typing import NamedTuple

import numpy as np

from .products import Products

# Weight of the degree prior. With less, high-degree look-alikes win under heavy noise.
DEGREE_WEIGHT = 6.0
# Added to the price at which one false term per fit is expected; makes that a few per hundred.
FALSE_TERM_MARGIN = 5.5


class Prices(NamedTuple):
    """A term costs `base`, plus its entry in `extra`, which has a row for each target."""

    base: float
    extra: np.ndarray


def _degree_prices(products: Products) -> np.ndarray:
    """`6 ln(m_j / m_1)`, where `m_j` counts the distinct columns of at most column j's degree."""
    degrees = products.degrees
    counts = np.cumsum(np.bincount(degrees, weights=products.distinct))
    counts = np.maximum(counts, 1)
    return DEGREE_WEIGHT * np.log(counts[degrees] / counts[1])


def _base_price(prices: np.ndarray, n_rows: int) -> float:
    """The price of any term: `ln n`, or more when there are many chances to be fooled.

    `prices` covers every target and every distinct column, screened or not.
    """
    chances = max(np.exp(-prices / 2).sum(), len(prices))
    return float(max(np.log(n_rows), 2 * np.log(chances) + FALSE_TERM_MARGIN))


def make_prices(
    products: Products, given: np.ndarray | None, n_targets: int, n_rows: int
) -> Prices:
    extra = _degree_prices(products) if given is None else given
    extra = np.broadcast_to(extra, (n_targets, len(products.factors)))
    return Prices(_base_price(extra[:, products.distinct], n_rows), extra)
