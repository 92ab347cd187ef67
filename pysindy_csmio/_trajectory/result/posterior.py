"""From the last estimate to what a forecast needs of it."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from ..._result import Fit, Leftover, Posterior
from ..._search import Support
from ..estimate import LEAST_SPREAD, Estimate, Narrow, kick_shares, step, unknowns_of
from ..model import Guess
from ..search import Optimum

# A band allows for so many rivals, if each has this share of the weights: two pairs of runs.
MAX_MIXED = 12
LEAST_SHARE = 0.008
# A rival also stands for like laws that the search never met, so its odds count to this power.
TEMPERING = 0.7


def _with_records(posterior: Posterior, estimate: Estimate) -> Posterior:
    model, guess, linear = estimate.model, estimate.guess, estimate.linearised
    if not guess.deviations:
        return posterior
    assert isinstance(linear, Narrow)
    unknowns, (hierarchy, rows, _) = unknowns_of(model, linear.guess), linear.hierarchy
    k, active, (factors, constants) = len(guess.terms), unknowns.active, model.by_record(guess)
    forth = np.eye(len(posterior.covariance))
    forth[:k, k:] = unknowns.trades
    common = forth @ posterior.covariance @ forth.T
    covariances = hierarchy.record_covariances(hierarchy.marginal(rows)[1], common)
    scales = np.vstack([factors, np.ones((len(active), len(covariances)))]).T
    keys, units = [*guess.key, *(-1 - active).tolist()], model.prior.constants.units[active]
    spreads = np.array([guess.deviations[k].spread if k in guess.deviations else 0 for k in keys])
    covariances = unknowns.plain_covariance(covariances) * scales[:, None] * scales[..., None]
    return posterior._replace(
        state_slopes=posterior.state_slopes / scales[:, None],
        by_record={
            "coef": posterior.coef * factors.T,
            "constants": constants.T + posterior.constants - guess.constants,
            "covariance": covariances,
        },
        between=spreads * (spreads > LEAST_SPREAD) * np.append(np.ones(k), units),
    )


def _posterior(estimate: Estimate) -> Posterior:
    """Of the common values."""
    model, guess, linear = estimate.model, estimate.guess, estimate.linearised
    grid, prior, unknowns = model.grid, model.prior, unknowns_of(linear.model, linear.guess)
    starts = grid.records.t[np.append(True, grid.records.last[:-1])]
    nodes = np.searchsorted(grid.t, grid.records.t[grid.records.last], "right") - 1
    slopes, covariances = linear.ends(unknowns, nodes)
    terms, covariance, k = guess.terms, estimate.covariance, len(guess.terms)
    slopes[..., k:] += slopes[..., :k] @ unknowns.trades
    growths = unknowns.trades / np.where(linear.guess.coef == 0, 1, linear.guess.coef)[:, None]
    # The noise was estimated as if the unknowns were known.
    freedom = max(model.n_counted - len(covariance) - guess.path[:, grid.last].size, 3)
    return Posterior(
        tuple(prior.terms.entries(terms)),
        guess.coef,
        np.array([prior.lower[terms], prior.upper[terms]]),
        guess.constants,
        np.reshape([(c.lower, c.upper) for c in prior.constants.suited], (-1, 2)).T,
        unknowns.active,
        prior.constants.is_log,
        growths,
        covariance * (1 + len(covariance) / freedom),
        grid.t[nodes] - starts,
        guess.path[:, nodes].T,
        slopes,
        covariances,
        guess.kicks * estimate.kicked,
        model.first.spreads,
        float(grid.steps.max() / guess.substeps),
        float(freedom),
    )


def read_posterior(estimate: Estimate, fit: Fit, names: list[str]) -> Posterior:
    """About the coefficients and the constants that `fit` reports. `names` are all constants'."""
    prior, posterior, terms = estimate.model.prior, _posterior(estimate), estimate.guess.terms
    if not fit.refined:
        terms = np.flatnonzero(fit.coef)
        posterior = posterior._replace(
            entries=tuple(prior.terms.entries(terms)),
            bounds=np.array([prior.lower[terms], prior.upper[terms]]),
            growths=np.zeros((len(terms), 0)),
            covariance=np.diag(fit.errors.flat[terms] ** 2),
            state_slopes=np.zeros((*posterior.states.shape, len(terms))),
        )
    values = dict(zip(names, estimate.guess.constants, strict=True))
    values |= {constant.name: constant.value for constant in fit.constants}
    is_rough = estimate.kicked & [e.leftover is Leftover.STRUCTURE for e in fit.equations]
    misses = kick_shares(estimate) * estimate.model.first.speeds * is_rough
    posterior = posterior._replace(
        misses=misses if misses.any() else None,
        coef=prior.terms.from_matrix(fit.coef)[terms],
        constants=np.array(list(values.values()), dtype=float),
    )
    return _with_records(posterior, estimate)


def _weight(lag: float) -> float:
    return float(np.exp(-TEMPERING * lag / 2))


def _nearest_laws(optimum: Optimum, lags: dict[Support, float]) -> Iterator[tuple[Estimate, float]]:
    """With their lags. Each takes one step, from its refit or from its prediction."""
    near, model = optimum.neighbourhood, optimum.estimate.model
    least = LEAST_SHARE * sum(map(_weight, lags.values()))
    keys = [key for key, lag in lags.items() if _weight(lag) > least]
    for key in [key for key in keys if key != optimum.estimate.guess.key][:MAX_MIXED]:
        if model.budget.is_late:
            return
        if key in optimum.tried:
            guess: Guess | None = optimum.tried[key].guess
        else:
            guess = next((near.guess(s) for s, _ in near.ranked() if near.key(s) == key), None)
        with suppress(np.linalg.LinAlgError, OverflowError):  # A rival must not fail the fit.
            if guess and (estimate := step(model, guess)):
                yield estimate, lags[key]


def rival_posteriors(
    optimum: Optimum, lags: dict[Support, float], peaks: list[tuple[Estimate, float]]
) -> Iterator[Posterior]:
    """Of the likeliest other laws, and of other `peaks` of the chosen one, with their lags."""
    for estimate, lag in chain(_nearest_laws(optimum, lags), peaks):
        posterior = _with_records(_posterior(estimate), estimate)
        if np.isfinite(posterior.covariance.sum() + posterior.state_slopes.sum()):
            yield posterior._replace(weight=_weight(lag))
