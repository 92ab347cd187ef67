"""Least squares on the rows, which are more exact than their Gram matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._inputs import Data
from .._result import Leftover
from .._search import GRAM_RESOLUTION, coefficients
from .equation import Outcome

# Under this RSS, rounding in the Gram matrix can outweigh the price of a term.
NEAR_PERFECT = 1e-9
# With an RSS and eigenvalues above this, the normal equations lose at most five digits.
WELL_RESOLVED = 1e-4


class Refit(NamedTuple):
    """Coefficients in the user's units, and the sum of squares that they leave on the rows."""

    coef: np.ndarray
    rss: float


def _on_rows(
    data: Data, models: Sequence[tuple[Outcome, np.ndarray]], adjust: Sequence[bool]
) -> list[Refit]:
    """Evaluate scaled coefficients on the rows, all in one pass.

    Where `adjust` is set they take a Newton step from that exact residual, which wins back the
    digits that the normal equations lose.
    """
    coef = np.array([outcome.library_coef(scaled, data.n_columns) for outcome, scaled in models])
    used = np.flatnonzero(coef.any(axis=0))
    targets, used_coef = [outcome.target for outcome, _ in models], coef[:, used].T.copy()
    gradients, sums = np.zeros_like(coef), np.zeros(len(models))
    for rows, block in data.blocks(used):
        residual = data.weigh(rows, data.targets[rows].take(targets, axis=1)) - block @ used_coef
        gradients[:, used] += residual.T @ block
        sums += np.ones(len(residual)) @ np.square(residual, out=residual)

    fits = []
    for (outcome, scaled), gradient, rss, step in zip(models, gradients, sums, adjust, strict=True):
        evidence, problem = outcome.evidence, outcome.evidence.problem
        free = np.flatnonzero((scaled != 0) & (scaled > problem.lower) & (scaled < problem.upper))
        if step and len(free):
            pull = gradient[outcome.columns[free]] * evidence.units[free] / evidence.target_norm**2
            change = np.zeros_like(scaled)
            change[free] = np.linalg.lstsq(problem.gram[np.ix_(free, free)], pull, rcond=1e-14)[0]
            scaled, rss = scaled + change, rss - change[free] @ pull * evidence.target_norm**2
        fits.append(Refit(outcome.library_coef(scaled, data.n_columns), max(float(rss), 0.0)))
    return fits


def _from_gram(outcome: Outcome, scaled: np.ndarray, n_columns: int) -> Refit | None:
    """The fit, if the Gram matrix already gives it to ten digits."""
    evidence, used = outcome.evidence, np.flatnonzero(scaled)
    rss = evidence.problem.rss(scaled)
    least = np.linalg.eigvalsh(evidence.problem.gram[np.ix_(used, used)]).min(initial=1)
    # A stage that cannot vouch for its residual may have padded it.
    if (
        not outcome.is_white
        or outcome.weighing.leftover is not Leftover.NOISE
        or min(rss, least) < WELL_RESOLVED
    ):
        return None
    return Refit(outcome.library_coef(scaled, n_columns), rss * evidence.target_norm**2)


def refit(
    data: Data, models: Sequence[tuple[Outcome, np.ndarray]], adjust: Sequence[bool]
) -> list[Refit]:
    """The final coefficients and residuals. The rows are read again only where that matters."""
    fits = [_from_gram(outcome, scaled, data.n_columns) for outcome, scaled in models]
    rest = [i for i, fit in enumerate(fits) if fit is None]
    exact = iter(
        _on_rows(data, [models[i] for i in rest], [adjust[i] for i in rest]) if rest else ()
    )
    return [fit or next(exact) for fit in fits]


def settle_near_perfect(data: Data, outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Choose the size again, from residuals on the rows, wherever the fit is nearly exact."""
    doubtful = [
        (outcome, solution)
        for outcome in outcomes
        if outcome.is_white and outcome.terms.size is None
        for solution in outcome.selection.by_size.values()
        if outcome.evidence.rss(solution) < NEAR_PERFECT
    ]
    if not doubtful:
        return list(outcomes)
    models = [(o, coefficients(o.evidence.problem, solution.support)) for o, solution in doubtful]
    fits = _on_rows(data, models, [True] * len(models))
    settled = {outcome.target: outcome for outcome in outcomes}
    for (outcome, solution), (_, scaled), fit in zip(doubtful, models, fits, strict=True):
        evidence, selection = outcome.evidence, settled[outcome.target].selection
        # The input's own rounding, which grows where large terms cancel, is no residual.
        floor = max(GRAM_RESOLUTION, (data.rounding * (1 + np.abs(scaled).sum())) ** 2)
        rss = max(fit.rss / evidence.target_norm**2, floor)
        value = float(np.log(rss)) + evidence.problem.cost_of(solution.support)
        bound = solution.log_bound - solution.log_objective + value
        exact = solution._replace(log_objective=value, log_bound=bound)
        by_size = selection.by_size | {len(solution.support): exact}
        size = evidence.best_size(by_size)
        if selection.cv_errors is not None:
            size = (
                min(size, selection.size)
                if evidence.rss(by_size[size]) <= floor * 2
                else selection.size
            )
        selection = selection._replace(by_size=by_size, size=size)
        settled[outcome.target] = outcome._replace(selection=selection)
    return list(settled.values())
