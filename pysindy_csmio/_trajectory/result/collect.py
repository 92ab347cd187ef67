"""From the summit of a search to the `Fit` that is reported."""

from collections.abc import Iterator

import numpy as np

from ..._report import EquationFit, Fit, InputWay, Leftover, Misses, SizeFit
from ..._search import WINDOW, Support, coefficients
from ..estimate import Estimate, has_structure, kick_shares
from ..search import Summit
from .free_run import best_running, later_escape


def _lags(summit: Summit) -> dict[Support, float]:
    """How far other sets of terms are behind: as refitted, or else as predicted."""
    near, prior = summit.neighbourhood, summit.estimate.model.prior
    lags = {} if prior.linear else {near.key(support): lag for support, lag in near.ranked()}
    lags |= {key: own.score - summit.score for key, own in summit.tried.items()}
    return {key: max(lag, 0.0) for key, lag in lags.items() if prior.permits(np.array(key, int))}


def _equation(
    summit: Summit, lags: dict[Support, float], equation: int, leftover: Leftover, misses: Misses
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
        noise="correlated" if model.noise.colour else "white",
        screening_settled=True,
        alpha=0.0,
        r2=1 - float(np.mean((x - path) ** 2) / x.var()) if len(x) and x.var() else 1.0,
        filtered_r2=max(1 - float(kick_shares(estimate)[equation]) ** 2, 0.0) if size else 0.0,
        leftover=leftover,
        misses=misses,
        refitted=known,
    )


def _leftovers(estimate: Estimate) -> list[Leftover]:
    model, structure = estimate.model, has_structure(estimate)
    is_empty = ~np.isin(np.arange(len(structure)), model.law(estimate.guess).equations)
    is_idle = is_empty & (structure | estimate.kicked | (model.noise.colour > 0))
    return [
        Leftover.MOTION if idle else Leftover.STRUCTURE if left else Leftover.NOISE
        for idle, left in zip(is_idle, structure, strict=True)
    ]


def _misses(estimate: Estimate, run: np.ndarray) -> Iterator[Misses]:
    model = estimate.model
    levels = np.where(model.counted.any(axis=1), np.sqrt(estimate.guess.levels), np.nan)
    slopes, run = kick_shares(estimate) * estimate.kicked, run.copy()
    for position, velocity in model.grid.records.velocities.items():
        run[velocity] = run[position]
    for level, shape, slope, miss in zip(levels, model.noise.shape, slopes, run, strict=True):
        kind = ("correlated" if model.noise.colour else "white") + ", relative" * bool(
            np.ptp(shape)
        )
        yield Misses(float(level), kind, float(slope), float(miss))


def collect(summit: Summit, polished: Estimate, input_names: list[str]) -> Fit:
    """`r2` is that of the path against the measurements, and `filtered_r2` is the share of
    the path's slope that needs no kicks.
    """
    running, run = best_running(polished)
    coef, errors = np.zeros((2, len(polished.guess.path), polished.model.prior.n_columns))
    coef.flat[polished.guess.terms] = running.guess.coef
    # An interval of two errors holds the likeliest coefficient too.
    moves = np.abs(running.guess.coef - polished.guess.coef)
    errors.flat[polished.guess.terms] = np.maximum(polished.errors, moves / 2) * (
        running.guess.coef != 0
    )
    lags, leftovers, grid = _lags(summit), _leftovers(polished), polished.model.grid
    escape = run.escape
    # A true law may blow up past its records too, so only an approximation is asked.
    if escape is None and Leftover.STRUCTURE in leftovers:
        escape = later_escape(running)
    left = zip(leftovers, _misses(polished, run.misses), strict=True)
    ways = zip(input_names, grid.drive.ways, grid.drive.noise.tolist(), strict=True)
    return Fit(
        coef,
        errors,
        tuple(_equation(summit, lags, equation, *own) for equation, own in enumerate(left)),
        None,
        refined=True,
        inputs=() if grid.records.is_map else tuple(InputWay(*own) for own in ways),
        escape=escape,
        n_unused=grid.n_unused,
    )
