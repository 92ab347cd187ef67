"""From the summit of a search to the `Fit` that is reported."""

import numpy as np

from ..._report import EquationFit, Fit, Leftover, SizeFit
from ..._search import WINDOW, Support, coefficients
from ..estimate import Estimate, kick_shares
from ..search import Summit


def _lags(summit: Summit) -> dict[Support, float]:
    """How far other sets of terms are behind: as refitted, or else as predicted."""
    near, prior = summit.neighbourhood, summit.estimate.model.prior
    lags = {} if prior.linear else {near.key(support): lag for support, lag in near.ranked()}
    lags |= {key: score - summit.score for key, score in summit.scores.items()}
    return {key: max(lag, 0.0) for key, lag in lags.items() if prior.permits(np.array(key, int))}


def _equation(
    summit: Summit, lags: dict[Support, float], equation: int, has_structure: bool
) -> EquationFit:
    near, estimate = summit.neighbourhood, summit.estimate
    model, others = estimate.model, near.others(equation, near.here)
    conditional, sizes = near.conditional(equation, others), model.prior.sizes[equation]
    place = {term: i for i, term in enumerate(near.terms[conditional.places].tolist())}

    def own(key: Support) -> Support:
        return tuple(place[term] for term in key if term in place)

    known: dict[Support, float] = {}
    rest = near.key(others)
    for key, lag in sorted(lags.items(), key=lambda item: item[1]):
        if lag < WINDOW or tuple(term for term in key if term not in place) == rest:
            known.setdefault(own(key), lag)
    chosen = own(estimate.guess.key)
    known[chosen], size = 0.0, len(chosen)
    rss = conditional.score.problem.rss(coefficients(conditional.score.problem, chosen))
    reference = conditional.score.of(chosen, rss)
    by_size = {
        k: SizeFit(
            best.support,
            known.get(best.support, max(score - reference, 0.0)),
            None,
            best.status,
            best.gap,
        )
        for (k, best), score in zip(
            conditional.by_size.items(), conditional.scores().values(), strict=True
        )
    }
    if model.prior.linear is not None:
        by_size = {k: best for k, best in by_size.items() if k == size}
    if size not in by_size or by_size[size].support != chosen:
        by_size[size] = SizeFit(chosen, 0.0, None, "local", 0.0)
    counted = model.counted[equation]
    x, path = model.grid.x[equation, counted], estimate.guess.path[equation, counted]
    return EquationFit(
        candidates=near.terms[conditional.places] % model.prior.n_columns,
        score=conditional.score,
        by_size=dict(sorted(by_size.items())),
        size=size,
        size_given=len(sizes) == 1,
        rival_sizes=range(0) if model.prior.linear else sizes,
        at_max_terms=len(sizes) > 1 and sizes[-1] == size < len(place),
        noise="correlated",
        screening_settled=True,
        alpha=0.0,
        r2=1 - float(np.mean((x - path) ** 2) / x.var()) if len(x) and x.var() else 1.0,
        filtered_r2=max(1 - float(kick_shares(estimate)[equation]) ** 2, 0.0) if size else 0.0,
        leftover=Leftover.STRUCTURE if has_structure else Leftover.NOISE,
        refitted=known,
    )


def collect(summit: Summit, polished: Estimate, structure: np.ndarray) -> Fit:
    """`r2` is that of the path against the measurements, and `filtered_r2` is the share of
    the path's slope that needs no kicks.
    """
    coef, errors = np.zeros((2, len(structure), polished.model.prior.n_columns))
    coef.flat[polished.guess.terms] = polished.guess.coef
    errors.flat[polished.guess.terms] = polished.errors * (polished.guess.coef != 0)
    lags = _lags(summit)
    equations = (_equation(summit, lags, e, bool(flag)) for e, flag in enumerate(structure))
    return Fit(coef, errors, tuple(equations), None, refined=True)
