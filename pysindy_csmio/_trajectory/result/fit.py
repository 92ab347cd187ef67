"""The steps of the trajectory fit, in order."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Progress, one_blas_thread
from ..._inputs import Resolved, Settings
from ..._report import Fit
from ..._structure import Products
from ..data import Records, first_path, make_grid
from ..estimate import Estimate, fails, refit
from ..model import (
    MAX_EVIDENCE,
    MIN_NOISE,
    Effort,
    Library,
    Model,
    Noise,
    OutOfTime,
    make_prior,
    with_velocities,
)
from ..search import Summit, discounted, is_convincing, search
from .collect import collect
from .leftover import has_structure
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
# Clean data show the coefficients more finely than the search needs, so they get finer steps.
POLISH_SUBSTEPS = 4


class CannotFit(Exception):
    """The message says why, as a clause."""


class Failed(CannotFit):
    """The fit was tried, and came to nothing."""


@dataclass(frozen=True)
class Task:
    """`start` has a first guess at the coefficients, if there is one."""

    records: Records
    library: Library
    products: Products
    constraints: Resolved
    settings: Settings
    start: np.ndarray | None = None


@dataclass(frozen=True)
class TrajectoryFit:
    """`holds` says whether the model of the data holds, kicks and all."""

    fit: Fit
    holds: bool
    _estimate: Estimate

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


def _model(task: Task, progress: Progress, is_trusting: bool) -> Model:
    records, allowed = task.records, task.constraints.allowed
    check_size(len(allowed), allowed.sum())
    first = first_path(records, is_trusting)
    grid = make_grid(records, first)
    check_size(len(allowed), allowed.sum(), len(grid.t))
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
        min_kicks=first.speeds**2 * grid.steps.sum() / MAX_EVIDENCE,
        effort=Effort(task.settings, len(grid.t), progress),
    )


def _best(task: Task, progress: Progress) -> Summit:
    start = None if task.start is None else task.start.ravel()
    model = _model(task, progress, is_trusting=False)
    summit = search(model, start)
    # Pulses that are sampled once or twice look like spikes, until a law explains them.
    if model.grid.suspect.any() and not (summit and is_convincing(summit)):
        trusting = _model(task, progress, is_trusting=True)
        trusting.effort.share_deadline(model.effort)
        summit = min(summit, search(trusting, start), key=lambda s: s.score if s else np.inf)
    if summit is None:
        raise Failed("it diverged, or could not meet the constraints, from every start")
    return summit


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
            summit = _best(task, progress)
            best, summit = summit.estimate, discounted(summit)
            estimate = _polished(summit.estimate, best.model)
            structure = has_structure(estimate)
            holds = not fails(estimate)
            fit = collect(summit, estimate, structure)
    except OutOfTime:
        raise Failed("it ran past time_limit") from None
    except (np.linalg.LinAlgError, OverflowError):
        raise Failed("its arithmetic overflowed") from None
    if not np.isfinite([fit.coef, fit.errors]).all():
        raise Failed("its arithmetic overflowed")
    return TrajectoryFit(fit, holds, estimate)
