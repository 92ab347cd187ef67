"""From the last estimate to what a forecast needs of it."""

import numpy as np

from ..._result import Fit, Posterior
from ..estimate import LEAST_SPREAD, Estimate, Narrow, unknowns_of


def _with_records(posterior: Posterior, estimate: Estimate) -> Posterior:
    model, guess, linear = estimate.model, estimate.guess, estimate.linearised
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


def read_posterior(estimate: Estimate, fit: Fit, names: list[str]) -> Posterior:
    """About the coefficients and the constants that `fit` reports. `names` are all constants'."""
    model, guess, linear = estimate.model, estimate.guess, estimate.linearised
    grid, prior, unknowns = model.grid, model.prior, unknowns_of(linear.model, linear.guess)
    starts = grid.records.t[np.append(True, grid.records.last[:-1])]
    nodes = np.searchsorted(grid.t, grid.records.t[grid.records.last], "right") - 1
    slopes, covariances = linear.ends(unknowns, nodes)
    terms, covariance, k = guess.terms, estimate.covariance, len(guess.terms)
    slopes[..., k:] += slopes[..., :k] @ unknowns.trades
    growths = unknowns.trades / np.where(linear.guess.coef == 0, 1, linear.guess.coef)[:, None]
    if not fit.refined:
        terms = np.flatnonzero(fit.coef)
        growths = np.zeros((len(terms), 0))
        covariance = np.diag(fit.errors.flat[terms] ** 2)
        slopes = np.zeros((*slopes.shape[:2], len(terms)))
    values = dict(zip(names, guess.constants, strict=True))
    values |= {constant.name: constant.value for constant in fit.constants}
    # The noise was estimated as if the unknowns were known.
    freedom = max(model.n_counted - len(covariance) - guess.path[:, grid.last].size, 3)
    posterior = Posterior(
        tuple(prior.terms.entries(terms)),
        prior.terms.from_matrix(fit.coef)[terms],
        np.array([prior.lower[terms], prior.upper[terms]]),
        np.array(list(values.values()), dtype=float),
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
    return _with_records(posterior, estimate) if guess.deviations else posterior
