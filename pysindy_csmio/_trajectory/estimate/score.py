"""The score of an estimate: minus twice the log of its posterior probability. Lower is better.

Each function is one summand, and docs/method.md has them as a table.
"""

import numpy as np

from ..model import FEW_VALUES, Guess, Model, Noise
from .linear import Linearised
from .posterior import Solution

# Most laws leave no kicks, so a state that needs them pays this.
KICK_PRICE = 10.0
# Few records are mostly noise or kicks, so a state pays this for leaving them this share of its
# variance, and no more for the rest.
UNEXPLAINED_PRICE = 5.0
UNEXPLAINED_SHARE = 0.4
# On few values, the width of the dip in a coefficient's prior, in variances of its estimate.
VISIBLE = 10.0
# For noise that is not constant, and in each column for a further part of its variance.
UNEVEN_PRICE = 4.0
PART_PRICE = 1.5
# For noise that is not white, and for a column whose residuals pass the given deviations.
RARE_NOISE_PRICE = 12.0
# Twice the log odds against a value being an outlier, one in a hundred.
OUTLIER_PRICE = 9.0


def misfit(linear: Linearised, innovations: np.ndarray) -> float:
    """The Kalman filter's likelihood, which integrates over the path."""
    return float(np.square(innovations).sum() + linear.log_variances)


def occam_factor(solution: Solution) -> float:
    """Laplace's approximation of the integral over coefficients and constants."""
    return solution.log_volume + float(solution.peak @ solution.peak)


def term_prices(model: Model, guess: Guess) -> float:
    return float(model.prior.prices[guess.terms].sum())


def weak_terms(model: Model, guess: Guess, solution: Solution) -> float:
    """Few values leave the noise itself in doubt, so a term must stand further out of it."""
    k, width = len(guess.terms), VISIBLE * min(FEW_VALUES * len(guess.path) / model.n_counted, 1)
    squares, variances = solution.peak[:k] ** 2, solution.covariance.diagonal()[:k]
    return float(2 * np.log1p(width * variances / (squares + variances + 1e-300)).sum())


def kick_prices(freedom: np.ndarray) -> float:
    return KICK_PRICE * float((freedom / (1 + freedom)).sum())


def unexplained_motion(model: Model, guess: Guess) -> float:
    """By the variance that the noise and a random walk of the kicks would give each state."""
    walked = guess.kicks * model.grid.steps.sum() / model.grid.last.sum() / 6
    levels = guess.noise.levels * model.grid.measured.share.any(axis=1)
    shares = (levels + walked) / model.first.spreads**2
    return UNEXPLAINED_PRICE * float(np.minimum(shares / UNEXPLAINED_SHARE, 1).sum())


def kind_prices(model: Model, parts: np.ndarray) -> np.ndarray:
    """Of noise that has the `parts` along the last axis, in every column where it is fitted."""
    each = PART_PRICE * np.count_nonzero(model.grid.measured.share.any(axis=1))
    return UNEVEN_PRICE * parts[..., 1:].any(axis=-1) + each * (parts.sum(axis=-1) - 1)


def noise_prices(model: Model, noise: Noise) -> float:
    n_rare = np.count_nonzero(noise.excess > 1) + bool(model.colour)
    return float(kind_prices(model, noise.mix.sum(axis=0) > 0) + RARE_NOISE_PRICE * n_rare)


def outlier_prices(model: Model) -> np.ndarray:
    """For one in each column: a rare draw from the whole range of its state."""
    return OUTLIER_PRICE + 2 * np.log(np.pi * model.first.spreads)


def score(
    linear: Linearised, innovations: np.ndarray, solution: Solution, freedom: np.ndarray
) -> float:
    """But for what outliers, intervals and deviations add, which is worked out with them."""
    model, guess = linear.model, linear.guess
    return (
        misfit(linear, innovations)
        + occam_factor(solution)
        + term_prices(model, guess)
        + weak_terms(model, guess, solution)
        + kick_prices(freedom)
        + unexplained_motion(model, guess)
        + noise_prices(model, guess.noise)
    )
