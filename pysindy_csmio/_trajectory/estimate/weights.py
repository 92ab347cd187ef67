"""Outliers and intervals, each judged against what the law and all other values predict for it."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..data import windows
from ..model import Noise
from .kalman import Smoothed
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


def outlier_threshold(n_values: int) -> float:
    return float(-ndtri(FALSE_ALARM / (2 * n_values)))


def _stand_out(
    sizes: np.ndarray, number: np.ndarray, known: np.ndarray, far: np.ndarray
) -> np.ndarray:
    """Which of one column's `far` values do. The `known` outliers pull on nothing."""
    around, found = windows(at := np.flatnonzero(far), number, NEIGHBOURS), far.copy()
    typical = np.median(sizes[np.delete(around, NEIGHBOURS, axis=1)], axis=1)
    # One that still has weight drags the path away from its neighbours, which are innocent.
    dragging = (sizes * ~known)[around[:, NEIGHBOURS - 1 : NEIGHBOURS + 2]].max(axis=1)
    found[at] = (known[at] | (sizes[at] >= dragging)) & (sizes[at] > PROMINENCE * typical)
    return found


def _truncated(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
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
    linear: Linearised, s: Smoothed, noise: Noise, ratio: np.ndarray
) -> tuple[Noise, float]:
    """`noise` with new outliers and stand-ins. Its levels are about to change by a `ratio`.

    The number is what the true likelihood of those values adds to the score, beyond the filter's.
    """
    model, now, (_, _, white, filtered) = linear.model, linear.guess.noise, linear.variances
    values, threshold = model.grid.measured, outlier_threshold(model.n_counted) ** 2
    is_plain = not (model.has_intervals or now.outliers.any())
    if is_plain and (s.noise_gradient**2 <= threshold * s.noise_information).all():
        return noise, 0.0
    # With each value left out in turn: its residual, and the variance of its prediction.
    residuals = np.where(values.seen, s.noise_gradient / s.noise_information - now.shift, 0.0)
    doubts = np.where(values.seen, np.maximum(1 / s.noise_information - filtered, 0), 0.0)
    shift, extra = np.zeros_like(doubts), np.where(values.censored, 0, values.widths**2 / 12)
    coming = model.variances(
        replace(linear.guess, noise=replace(noise, levels=noise.levels * ratio))
    )
    totals, later = doubts + white + extra, doubts + coming.white + extra
    squares = residuals**2 / totals
    costs = squares + np.log(totals)
    if (wide := values.widths**2 > totals / 10).any():
        total, centre, own = (doubts + white)[wide], (values.x - residuals)[wide], white[wide]
        ends = ((end[wide] - centre) / np.sqrt(total) for end in (values.lower, values.upper))
        log_mass, mean, lost = _truncated(*ends)
        unit = np.where(values.censored, model.first.spreads[:, None], values.widths)[wide]
        costs[wide], squares[wide] = (
            2 * (np.log(unit / np.sqrt(2 * np.pi)) - log_mass),
            mean**2 / lost,
        )
        old, new = (1 - DAMPING) / (own + now.extra[wide]), DAMPING / (own + total * (1 / lost - 1))
        moved = mean * np.sqrt(total) / lost - residuals[wide]
        shift[wide] = (old * now.shift[wide] + new * moved) / (old + new)
        extra[wide] = np.maximum(1 / (old + new) - own, 0)
    prices = outlier_prices(model)[:, None]
    # Stand-ins that are still at odds share one misfit, which each must not take back in full.
    taken = np.minimum((residuals + now.shift) ** 2 / (doubts + filtered), squares)
    taken += np.log(doubts + filtered)
    added = (np.where(now.outliers, prices, costs) - taken)[values.seen].sum()
    # A value is no outlier if the noise, as it is about to become, explains it.
    squares *= np.minimum(totals / later, 1)
    outliers = (squares > threshold) & (costs > prices) & values.seen & ~values.exact
    last = model.grid.last
    for a in np.flatnonzero(outliers.any(axis=1)):
        parts = (np.sqrt(squares[a]), np.cumsum(last) - last, now.outliers[a], outliers[a])
        outliers[a, values.seen[a]] = _stand_out(*(part[values.seen[a]] for part in parts))
    shift[outliers], extra[outliers] = 0.0, (residuals**2 + totals)[outliers] / FAINT
    return replace(noise, outliers=outliers, shift=shift, extra=extra), float(added)
