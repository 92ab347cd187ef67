"""From the optimum of a search to the `Fit` that is reported."""

from collections.abc import Iterator

import numpy as np

from ..._result import (
    Clipping,
    Culprit,
    Doubt,
    EquationFit,
    Fit,
    InputWay,
    Leftover,
    Misses,
    Severity,
)
from ..._search import Support
from ..estimate import (
    Estimate,
    has_structure,
    is_too_fast,
    is_too_sparse,
    is_too_stiff,
    kick_shares,
    outlier_threshold,
)
from ..search import Optimum
from .free_run import FreeRun, blow_up
from .mechanism import fitted_constants, fitted_reactions, fitted_spreads, networks, widening
from .remedies import cause_of_misfit
from .rivals import Contest, contest
from .task import TrajectoryTask

OTHER_SIGN = (
    "Some records call for a coefficient of the other sign, or for none, and varying keeps each "
    "one's sign. So the values may be far off. Fit those records apart."
)


def _equation(
    optimum: Optimum, rivals: Contest, equation: int, leftover: Leftover, misses: Misses
) -> EquationFit:
    estimate = optimum.estimate
    model, sizes = estimate.model, estimate.model.prior.sizes[equation]
    trusted = estimate.trusted[equation]
    x, path = model.grid.measured.x[equation, trusted], estimate.guess.path[equation, trusted]
    return EquationFit(
        **rivals._asdict(),
        size_given=len(sizes) == 1,
        at_max_terms=len(sizes) > 1 and sizes[-1] == rivals.size < len(rivals.candidates),
        noise="correlated" if model.colour else "white",
        screening_settled=True,
        alpha=0.0,
        r2=1 - float(np.mean((x - path) ** 2) / x.var()) if len(x) and x.var() else 1.0,
        filtered_r2=max(1 - float(kick_shares(estimate)[equation]) ** 2, 0.0) * bool(rivals.size),
        leftover=leftover,
        misses=misses,
    )


def _leftovers(estimate: Estimate) -> list[Leftover]:
    model, is_sparse = estimate.model, is_too_sparse(estimate)
    if model.budget.was_late:
        return [Leftover.TOO_SPARSE if is_sparse else Leftover.UNKNOWN] * len(model.kicked)
    structure, s, values = has_structure(estimate), estimate.smoothed, model.grid.measured
    is_empty = ~np.isin(np.arange(len(structure)), model.law(estimate.guess)[1].equations)
    is_idle = is_empty & (structure | estimate.kicked | (model.colour > 0))
    is_far = s.noise_gradient**2 > outlier_threshold(model.n_counted) ** 2 * s.noise_information
    # Only a known deviation tells the noise of a state at rest from motion that no sample follows.
    variances = np.ma.array(values.x, mask=~values.seen).var(axis=1).filled(np.inf)
    is_loud = (estimate.levels > variances / 2) & values.share.any(axis=1)
    is_chosen = np.array([len(sizes) > 1 for sizes in model.prior.sizes])
    causes = {
        Leftover.NOT_EXACT: (is_far & values.exact).any(axis=1),
        Leftover.TOO_SPARSE: (structure | is_idle) & is_sparse,
        Leftover.MOTION: is_idle,
        Leftover.STRUCTURE: structure,
        Leftover.TOO_FAST: is_too_fast(estimate) & ~is_empty,
        Leftover.ABOVE_SIGMA: estimate.guess.noise.excess > 1,
        Leftover.NOISE_OR_MOTION: is_empty & is_loud & is_chosen,
    }
    return [Leftover(name) for name in np.select([*causes.values()], [*causes], Leftover.NOISE)]


def _misses(estimate: Estimate, run: np.ndarray) -> Iterator[Misses]:
    model = estimate.model
    noise, records, values = estimate.guess.noise, model.grid.records, model.grid.measured
    slopes, run = kick_shares(estimate) * estimate.kicked, run.copy()
    for position, velocity in records.velocities.items():
        run[velocity] = run[position]
    # A level is of the first path's rms, and a part is reported in the user's units.
    parts = noise.levels[:, None] * noise.mix / model.rms[:, None] ** np.arange(3)
    parts *= values.share.any(axis=1, keepdims=True)
    for a, (slope, miss) in enumerate(zip(slopes.tolist(), run.tolist(), strict=True)):
        yield Misses(
            float(np.sqrt(estimate.levels[a])) if a in records.measured else np.nan,
            "correlated" if model.colour else "white",
            slope,
            miss,
            tuple(parts[a].tolist()),
            float(records.roundings[a]),
            float(np.sqrt(noise.excess[a])) if values.known[a].any() else 0.0,
        )


def collect(
    optimum: Optimum,
    lags: dict[Support, float],
    polished: Estimate,
    running: Estimate,
    run: FreeRun,
    task: TrajectoryTask,
) -> Fit:
    """The coefficients are those of `running`, whose `run` is given.

    `r2` is that of the path against the measurements, and `filtered_r2` is the share of the path's
    slope that needs no kicks.
    """
    grid, prior = polished.model.grid, polished.model.prior
    # An interval of two errors holds the likeliest coefficient too.
    errors = polished.errors * widening(polished, polished.guess.terms)
    errors = np.maximum(errors, np.abs(running.guess.coef - polished.guess.coef) / 2)
    coef = prior.terms.as_matrix(polished.guess.terms, running.guess.coef)
    errors = np.abs(prior.terms.as_matrix(polished.guess.terms, errors)) * (coef != 0)
    leftovers = _leftovers(polished)
    has_structure_left = Leftover.STRUCTURE in leftovers
    is_idle = Leftover.MOTION in leftovers
    is_rough = has_structure_left or is_idle
    cause = cause_of_misfit(polished, is_rough, task)
    # A random walk looks like a missing state, and its own warning says more.
    if cause and not has_structure_left and not (is_idle and cause.culprit is Culprit.STATE):
        leftovers[cause.equation] = Leftover.STRUCTURE
    equations = tuple(
        _equation(optimum, contest(optimum.neighbourhood, lags, e), e, leftovers[e], misses)
        for e, misses in enumerate(_misses(polished, run.misses))
    )
    ways = zip(task.input_names, grid.forcing.ways, grid.forcing.seeming_noise, strict=True)
    n_given = len(coef) - len(grid.records.velocities)
    return Fit(
        coef,
        errors,
        equations,
        link=None,
        refined=True,
        clippings=tuple(
            Clipping(a, limit.value, int(limit.rows.sum())) for a, limit in grid.records.met_limits
        ),
        inputs=() if grid.records.is_map else tuple(InputWay(*way) for way in ways),
        escape=blow_up(running, run, is_sound=not has_structure_left),
        n_unused=grid.n_unused,
        constants=tuple(fitted_constants(task.mechanism, polished, running.guess.constants)),
        reactions=tuple(fitted_reactions(task.mechanism, coef, errors)),
        networks=tuple(networks(task.mechanism, prior, lags)),
        orders=tuple(1 + (a in grid.records.velocities) for a in range(n_given)),
        spreads=tuple(fitted_spreads(task.mechanism, polished)),
        cause=cause,
        is_stiff=is_too_stiff(polished),
        doubts=(Doubt(Severity.APPROXIMATE, OTHER_SIGN),) if polished.is_straining else (),
        score=polished.score,
        timed_out=polished.model.budget.was_late,
    )
