"""Outliers and intervals, each judged against what the law and all other values predict for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..model import Noise
from .linear import Linearised
from .score import outlier_prices

# The chance that Gaussian noise gets any value of a fit flagged.
FALSE_ALARM = 0.02
# An outlier also stands this far above the median of so many values on each side. A stretch of
# misses is the fault of the law.
PROMINENCE = 5.0
NEIGHBOURS = 7
# A value that has no say keeps this share of its precision, so that it can be judged again.
FAINT = 1e-4
# The share of its step that an interval's stand-in takes, since they all move at once.
DAMPING = 0.7


class LeftOut(NamedTuple):
    """Each value's `residuals` when it is left out, and the `variances` of that prediction."""

    residuals: np.ndarray
    variances: np.ndarray


def left_out(linear: Linearised, pull: np.ndarray, information: np.ndarray) -> LeftOut:
    totals = 1 / np.where(linear.model.grid.measured.seen, information, 1.0)
    residuals = pull * totals - linear.guess.noise.shift
    return LeftOut(residuals, np.maximum(totals - linear.variances.filtered, 0))


def outlier_threshold(n_values: int) -> float:
    return float(-ndtri(FALSE_ALARM / (2 * n_values)))


def _stand_out(sizes: np.ndarray, known: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Which of one column's `far` values do. The `known` outliers pull on nothing."""
    at, found = np.flatnonzero(far), far.copy()
    around = at[:, None] + np.delete(np.arange(2 * NEIGHBOURS + 1), NEIGHBOURS)
    typical = np.median(np.pad(sizes, NEIGHBOURS, mode="reflect")[around], axis=1)
    # One that still has weight drags the path away from its neighbours, which are innocent.
    dragging = np.pad(np.where(known, 0.0, sizes), 1)
    is_peak = known[at] | (sizes[at] >= np.maximum(dragging[at], dragging[at + 2]))
    found[at] = is_peak & (sizes[at] > PROMINENCE * typical)
    return found


def _intervals(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log probability and the mean of a truncated standard normal, and the variance it lost."""
    sign = np.where(lower + upper > 0, -1, 1)  # The lower tail is the precise one.
    ends = np.clip(np.sort([sign * lower, sign * upper], axis=0), -1e4, 1e4)
    below, above = log_ndtr(ends)
    log_mass = above + np.log1p(-np.minimum(np.exp(below - above), 1 - 1e-12))
    densities = np.exp(-(ends**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    mean = densities[0] - densities[1]
    lost = mean**2 + ends[1] * densities[1] - ends[0] * densities[0]
    # Far out, those cancel.
    is_far = ends[1] < -30
    mean, lost = np.where(is_far, ends[1], mean), np.where(is_far, 1, lost)
    return log_mass, sign * mean, np.clip(lost, FAINT, 1)


def reweighed(
    linear: Linearised, held: LeftOut, noise: Noise, variances: np.ndarray
) -> tuple[Noise, float]:
    """`noise` with new outliers and stand-ins, given its `variances` without them.

    The number is what the true likelihood of those values adds to the score, beyond the filter's.
    """
    model, now = linear.model, linear.guess.noise
    values, totals = model.grid.measured, held.variances + linear.variances.white
    rounding = np.where(values.censored, 0, values.widths**2 / 12) if model.has_intervals else 0
    totals = totals + rounding
    squares = held.residuals**2 / totals
    threshold = outlier_threshold(model.n_counted) ** 2
    if not (model.has_intervals or now.outliers.any() or squares.max() > threshold):
        return noise, 0.0
    costs, shift, extra = (
        squares + np.log(totals),
        np.zeros_like(totals),
        rounding + np.zeros_like(totals),
    )
    if (wide := values.widths**2 > totals / 10).any():
        total, centre = (totals - rounding)[wide], (values.x - held.residuals)[wide]
        ends = ((end[wide] - centre) / np.sqrt(total) for end in (values.lower, values.upper))
        log_mass, mean, lost = _intervals(*ends)
        unit = np.where(values.censored, model.first.spreads[:, None], values.widths)[wide]
        costs[wide] = 2 * np.log(unit / np.sqrt(2 * np.pi)) - 2 * log_mass
        squares[wide], own = mean**2 / lost, linear.variances.white[wide]
        old, new = 1 / (own + now.extra[wide]), 1 / (own + total * (1 / lost - 1))
        old, new = (1 - DAMPING) * old, DAMPING * new
        moved = mean * np.sqrt(total) / lost - held.residuals[wide]
        shift[wide] = (old * now.shift[wide] + new * moved) / (old + new)
        extra[wide] = np.maximum(1 / (old + new) - own, 0)
    prices = outlier_prices(model)[:, None]
    filtered = held.variances + linear.variances.filtered
    taken = (held.residuals + now.shift) ** 2 / filtered + np.log(filtered)
    added = (np.where(now.outliers, prices, costs) - taken)[values.seen].sum()

    # A value is no outlier if the noise, as it is about to become, explains it.
    squares *= np.minimum(totals / (held.variances + variances + rounding), 1)
    is_dearer = np.where(values.censored, squares + np.log(totals), costs) > prices
    outliers = (squares > threshold) & is_dearer & values.seen & ~values.exact
    for a in np.flatnonzero(outliers.any(axis=1)):
        own = values.seen[a]
        outliers[a, own] = _stand_out(
            np.sqrt(squares[a, own]), now.outliers[a, own], outliers[a, own]
        )
    shift[outliers], extra[outliers] = 0.0, (held.residuals**2 + totals)[outliers] / FAINT
    return replace(noise, outliers=outliers, shift=shift, extra=extra), float(added)
