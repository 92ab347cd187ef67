"""The steps of the trajectory fit, in order."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Progress, one_blas_thread
from ..._inputs import Limit, Resolved, Settings, find_limits
from ..._report import Clipping, Fit
from ..._structure import Products
from ..data import Records, first_path, make_grid
from ..estimate import Estimate, doubt_at, fails, path_at, refit
from ..model import (
    MAX_EVIDENCE,
    MIN_EVIDENCE,
    MIN_NOISE,
    RESOLVED,
    Effort,
    Library,
    Model,
    Noise,
    OutOfTime,
    make_prior,
    with_velocities,
)
from ..search import Summit, discounted, is_convincing, is_hopeless, search
from .collect import collect
from .states import States, read_states

# A step of the filter costs the cube of the states, and a search the square of the terms.
MAX_STATES = 10
MAX_TERMS = 1000
MAX_SIZE = 1e8
# Samples from which to judge the size of a column.
N_SIZE_SAMPLES = 500
# The share of the measurements' freedom that the path must leave for them to count as noisy.
MIN_NOISE_SHARE = 0.25
FINAL_TOLERANCE = 0.02
# A part of the records is fitted on its own only if each state keeps this many values.
MIN_VALUES = 6
# Clean data show the coefficients more finely than the search needs, so they get finer steps.
POLISH_SUBSTEPS = 4


class CannotFit(Exception):
    """The message says why, as a clause."""


class Hopeless(CannotFit):
    """No terms of the library would leave only noise."""


class Failed(CannotFit):
    """The fit was tried, and came to nothing."""


@dataclass(frozen=True)
class Task:
    """`start` has a first guess at the coefficients. If that `may_stand`, a vain fit is given up."""

    records: Records
    library: Library
    products: Products
    constraints: Resolved
    settings: Settings
    input_names: list[str]
    start: np.ndarray | None = None
    may_stand: bool = False


@dataclass(frozen=True)
class TrajectoryFit:
    fit: Fit
    _estimate: Estimate

    @property
    def holds(self) -> bool:
        """Whether the model of the data holds, kicks and all."""
        return not fails(self._estimate)

    @property
    def has_noise(self) -> bool:
        """Whether the path leaves much of any state's variation to the measurements."""
        system, counted = self._estimate.linearised.system, self._estimate.model.counted
        left = np.where(counted, system.noise, 0) * self._estimate.smoothed.noise_information
        return bool(
            self._estimate.model.noise.colour or (left.mean(axis=1) > MIN_NOISE_SHARE).any()
        )

    @np.errstate(all="ignore")
    def states(self) -> States:
        return read_states(self._estimate)


def check_size(n_states: int, n_terms: int, n_nodes: int = 0) -> None:
    if n_states > MAX_STATES:
        raise CannotFit(f"there are {n_states} states, and its limit is {MAX_STATES}")
    if n_terms > MAX_TERMS:
        raise CannotFit(f"there are {n_terms} candidate terms in all, and its limit is {MAX_TERMS}")
    if n_nodes * n_states * n_terms > MAX_SIZE:
        raise CannotFit(
            f"{n_nodes:,} steps times {n_states} states times {n_terms} candidate terms are past "
            f"its limit of {MAX_SIZE:.0e}"
        )


def _model(task: Task, effort: Effort, is_trusting: bool) -> Model:
    records, allowed = task.records, task.constraints.allowed
    check_size(len(allowed), allowed.sum())
    first = first_path(records, is_trusting)
    effort.check()
    grid = make_grid(records, first)
    check_size(len(allowed), allowed.sum(), len(grid.t))
    effort.renew(len(grid.t))
    rows = np.flatnonzero(first.weights.any(axis=0))
    rows = rows[:: len(rows) // N_SIZE_SAMPLES + 1]
    points = np.vstack([first.path[:, rows], records.u[rows].T])
    columns = task.library.values(points, np.arange(allowed.shape[1]))
    prior = make_prior(task.settings, task.constraints, task.products, points, columns, first)
    try:
        prior = with_velocities(prior, allowed, records.velocities, points, columns)
    except ValueError as error:
        raise CannotFit(str(error)) from None
    return Model(
        grid,
        task.library,
        prior,
        first,
        Noise(np.ones_like(grid.x), grid.suspect),
        kicked=~np.isin(np.arange(len(allowed)), list(records.velocities)),
        min_noise=(MIN_NOISE * first.spreads) ** 2 + (first.speeds * records.resolution) ** 2,
        min_kicks=first.speeds**2
        * grid.steps.sum()
        / np.clip(RESOLVED / first.offset**2, MIN_EVIDENCE, MAX_EVIDENCE),
        effort=effort,
    )


def _has_enough(records: Records) -> bool:
    return bool((~np.isnan(records.x[:, records.measured])).sum(axis=0).min() >= MIN_VALUES)


def _start(task: Task, model: Model) -> np.ndarray | None:
    """Where a sensor is out for long, the rows that have all states give the law to bridge that."""
    records = task.records
    rows = np.flatnonzero(model.first.blind.any(axis=0) & model.first.weights.any(axis=0))
    if not len(rows) or not _has_enough(seen := records.without(rows)):
        return None if task.start is None else task.start.ravel()
    summit = search(_model(replace(task, records=seen), model.effort, False), None)
    model.effort.renew(len(model.grid.t))
    if summit is None:
        return None
    guess = summit.estimate.guess
    return np.bincount(guess.terms, guess.coef, len(model.prior.allowed))


def _best(task: Task, effort: Effort) -> Summit:
    model = _model(task, effort, is_trusting=False)
    start = _start(task, model)
    if task.may_stand and start is not None and is_hopeless(model, start):
        raise Hopeless("even all terms together leave errors far above the noise")
    summit = search(model, start)
    # Pulses that are sampled once or twice look like spikes, until a law explains them.
    if model.grid.suspect.any() and not (summit and is_convincing(summit)):
        trusting = _model(task, effort, is_trusting=True)
        summit = min(summit, search(trusting, start), key=lambda s: s.score if s else np.inf)
    if summit is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    return summit


def _awaits_input(records: Records, limit: Limit) -> bool:
    """Whether the state is at rest under inputs that stand still there, and move elsewhere."""
    own = records.u[limit.rows][:-1]
    return bool(not limit.is_passing and (own == own[0]).all() and (records.u != own[0]).any())


def _lies_beyond(estimate: Estimate, state: int, limit: Limit) -> bool:
    """Whether the path passes a limit by more than noise would explain."""
    t = estimate.model.grid.records.t[limit.rows]
    excess = limit.side * (path_at(estimate, t)[state] - limit.value)
    doubt = np.sqrt(estimate.guess.levels[state]) + doubt_at(estimate, t)[state]
    return bool(np.mean(excess / doubt) > 1)


def _best_within_limits(task: Task, effort: Effort) -> tuple[Summit, tuple[Clipping, ...]]:
    """Values that may rest against a limit are left out, and come back unless the law passes it."""
    records = task.records
    states = [] if records.is_map else records.measured
    limits = [(a, limit) for a in states for limit in find_limits(records.x[:, a], records.last)]
    limits = [(a, limit) for a, limit in limits if not _awaits_input(records, limit)]
    while limits:
        clipped = np.zeros(records.x.shape, dtype=bool)
        for state, limit in limits:
            clipped[:, state] |= limit.rows
        if not _has_enough(kept := records.without(clipped)):
            break
        summit = _best(replace(task, records=kept), effort)
        passed = [(a, limit) for a, limit in limits if _lies_beyond(summit.estimate, a, limit)]
        if len(passed) == len(limits):
            return summit, tuple(Clipping(a, own.value, int(own.rows.sum())) for a, own in limits)
        limits = passed
    return _best(task, effort), ()


def _polished(estimate: Estimate, model: Model) -> Estimate:
    """The terms under `model`, which has no discount."""
    guess = estimate.guess
    if estimate.is_clean and not estimate.kicked.any() and model is estimate.model:
        guess = replace(guess, substeps=POLISH_SUBSTEPS * guess.substeps)
    elif model is estimate.model:
        return estimate
    return refit(model, guess, tolerance=FINAL_TOLERANCE) or estimate


def fit_trajectory(task: Task, progress: Progress) -> TrajectoryFit:
    """Raises `CannotFit`, and never returns anything that is not finite."""
    try:
        with np.errstate(all="ignore"), one_blas_thread():
            summit, clippings = _best_within_limits(task, Effort(task.settings, progress))
            best, summit = summit.estimate, discounted(summit)
            estimate = _polished(summit.estimate, best.model)
            fit = replace(collect(summit, estimate, task.input_names), clippings=clippings)
    except OutOfTime:
        raise Failed("it ran past time_limit") from None
    except (np.linalg.LinAlgError, OverflowError):
        raise Failed("its arithmetic overflowed") from None
    if not np.isfinite([fit.coef, fit.errors]).all():
        raise Failed("its arithmetic overflowed")
    return TrajectoryFit(fit, estimate)
