"""What a fit says of the constants, the reactions and the spreads between records."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from ..._result import FittedConstant, Network, Reaction, Spread
from ..._search import Support
from ..estimate import LEAST_SPREAD, Estimate
from ..model import Prior
from .task import Mechanism

# A constant is unsettled if its error is this share of its prior's: for most, a factor of 2.
UNSETTLED = 0.4


def widening(estimate: Estimate, keys: ArrayLike) -> np.ndarray:
    """Of errors. A spread between few records is itself in doubt, which Student's t allows for."""
    deviations, freedom = estimate.guess.deviations, estimate.model.grid.records.number[-1]
    differs = [key for key, (spread, _) in deviations.items() if spread > LEAST_SPREAD]
    return np.where(np.isin(keys, differs), stdtrit(max(freedom, 1), 0.975) / ndtri(0.975), 1)


def fitted_constants(
    mechanism: Mechanism, estimate: Estimate, values: np.ndarray
) -> Iterator[FittedConstant]:
    """Those of the chosen columns."""
    constants, names = estimate.model.prior.constants, list(mechanism.constants)
    columns = estimate.model.law(estimate.guess)[1].columns
    errors = np.sqrt(estimate.covariance.diagonal()[len(estimate.guess.terms) :])
    for k, error in zip(constants.active(columns).tolist(), errors.tolist(), strict=True):
        suited, value = constants.suited[k], float(values[k])
        bounds, doubt = [suited.lower, suited.upper], ""
        if suited.lower < suited.upper and np.isclose(value, bounds, 1e-6, 0).any():
            doubt = "it rests on a bound"
        elif error > UNSETTLED * suited.plain_width:
            doubt = "it is loose"
        if suited.is_log:
            error *= abs(value)
        error *= float(widening(estimate, -1 - k))
        used = tuple(j for j in sorted(set(columns.tolist())) if k in constants.uses.get(j, ()))
        yield FittedConstant(names[k], value, error, doubt, used)


def fitted_reactions(
    mechanism: Mechanism, coef: np.ndarray, errors: np.ndarray
) -> Iterator[Reaction]:
    for column, (label, direction, _) in mechanism.reactions.items():
        at = np.abs(direction).argmax()
        rate, error = np.abs([coef[at, column], errors[at, column]] / direction[at]).tolist()
        yield Reaction(column, label, rate, error)


def fitted_spreads(mechanism: Mechanism, estimate: Estimate) -> Iterator[Spread]:
    prior, names = estimate.model.prior, list(mechanism.constants)
    for key, (spread, _) in estimate.guess.deviations.items():
        size = spread if spread > LEAST_SPREAD else 0.0
        if key < 0:
            is_log, unit = prior.constants.is_log[-1 - key], prior.constants.units[-1 - key]
            yield Spread(-1, -1, names[-1 - key], float(size * unit), bool(is_log))
        else:
            entries = prior.terms.entries(np.array([key]))
            yield Spread(int(entries.equations[0]), int(entries.columns[0]), "", size, True)


def networks(mechanism: Mechanism, prior: Prior, lags: dict[Support, float]) -> Iterator[Network]:
    """The sets of reactions that compete, each as its best model has them."""
    if not mechanism.reactions:
        return
    found: dict[Support, float] = {}
    for key, lag in lags.items():
        columns = prior.terms.columns(np.array(key, dtype=int)).tolist()
        if lag < np.inf:
            found.setdefault(tuple(j for j in columns if j in mechanism.reactions), lag)
    yield from (Network(columns, lag) for columns, lag in found.items())
