"""From a task to the model of its data."""

import numpy as np

from ..._formulas import suit
from ..data import FirstPath, Records, first_path, make_grid, with_hidden_spread
from ..model import (
    Budget,
    Constants,
    Model,
    Prior,
    make_prior,
    with_directions,
    with_velocities,
    with_waves_chosen,
)
from .task import (
    MAX_JOINT_COLUMNS,
    MAX_VARYING_SIZE,
    CannotFit,
    Mechanism,
    TrajectoryTask,
    check_size,
)

# Samples from which to judge the size of a column.
N_SIZE_SAMPLES = 500
# The least noise, as a share of a state's spread. The filter's rounding is not far below.
MIN_NOISE = 1e-6
# Kicks never fall so low that the whole motion is worth more than this in the score, since a Gram
# matrix could then no longer resolve the price of a term.
MAX_EVIDENCE = 1e12
# Far from the origin terms cancel, and what is resolved falls with the square of the offset.
RESOLVED = 1e14
MIN_EVIDENCE = 1e4


def _points(records: Records, first: FirstPath) -> tuple[np.ndarray, np.ndarray]:
    """Variables along the first path, and the states' slopes there."""
    rows = np.flatnonzero(first.weights.any(axis=0))
    rows = rows[:: len(rows) // N_SIZE_SAMPLES + 1]
    points = np.vstack([first.path[:, rows], records.u[rows].T])
    return with_hidden_spread(points.T, records).T, first.slopes[:, rows]


def _constants(mechanism: Mechanism, points: np.ndarray, first: FirstPath) -> Constants:
    names, gauges = list(mechanism.constants), mechanism.gauges
    # An offset takes its scale from the gain beside it.
    declared = {
        k: said._replace(start=gauges.get(name, said.start))
        for k, (name, said) in enumerate(mechanism.constants.items())
    }
    suited = suit(list(mechanism.formulas.values()), declared, points) if declared else {}
    for name, start in gauges.items():
        gauge = suited[names.index(name)]
        factors, centre = ([1, 0.5, 2], np.log(abs(start))) if gauge.is_log else ([1], start)
        starts = np.clip(start * np.array(factors), gauge.lower, gauge.upper)
        suited[names.index(name)] = gauge._replace(starts=starts, centre=centre)
    return Constants(mechanism.formulas, [suited[k] for k in declared], points, first.offset)


def _check_joint_size(prior: Prior) -> None:
    terms = np.flatnonzero(prior.allowed & prior.is_curved & ~prior.is_speculative)
    curved = prior.terms.columns(terms).tolist()
    if sum(map(prior.constants.most_columns, curved)) > MAX_JOINT_COLUMNS:
        raise CannotFit(
            f"its {len(curved)} terms with constants, at all their starts, are past the limit "
            f"of {MAX_JOINT_COLUMNS:,} columns; allow each formula in fewer equations"
        )


def _prior(task: TrajectoryTask, first: FirstPath) -> Prior:
    mechanism, allowed = task.mechanism, task.constraints.allowed
    points, slopes = _points(task.records, first)
    constants = _constants(mechanism, points, first)
    columns = task.library.at(constants.first_values).values(points, np.arange(allowed.shape[1]))
    if mechanism.constants:
        plain = np.vstack([np.ones(len(slopes.T)), points[: len(allowed)]])
        constants = with_waves_chosen(constants, slopes, plain)
    outputs = allowed[list(task.records.outputs)].argmax(axis=1).tolist()
    prior = make_prior(
        task.settings,
        task.constraints,
        task.products,
        columns,
        first,
        constants,
        [*mechanism.reactions, *outputs],
        len(outputs),
        mechanism.speculative,
    )
    steps = {column: (step.direction, step.order) for column, step in mechanism.reactions.items()}
    try:
        prior = with_velocities(prior, allowed, task.records.velocities, columns)
        prior = with_directions(prior, steps, task.settings.term_costs is not None)
    except ValueError as error:
        raise CannotFit(str(error)) from None
    if mechanism.constants:
        _check_joint_size(prior)
    return prior


def varying_keys(task: TrajectoryTask, prior: Prior) -> tuple[int, ...]:
    """What is fixed stays so in every record."""
    if task.varying is None or not task.records.number[-1]:
        return ()
    terms = np.flatnonzero(prior.allowed & ~prior.fixed)
    terms = terms[np.isin(prior.terms.columns(terms), task.varying.columns)]
    declared = enumerate(task.mechanism.constants.items())
    constants = [
        k for k, (name, said) in declared if name in task.varying.constants and not said.is_known
    ]
    return (*terms.tolist(), *(-1 - k for k in constants))


def make_model(task: TrajectoryTask, budget: Budget, first: FirstPath | None = None) -> Model:
    records, allowed = task.records, task.constraints.allowed
    check_size(len(allowed), allowed.sum())
    first = first or first_path(records)
    budget.check()
    grid = make_grid(records, first)
    check_size(len(allowed), allowed.sum(), len(grid.t))
    budget.renew(len(grid.t))
    evidence = np.clip(RESOLVED / first.offset**2, MIN_EVIDENCE, MAX_EVIDENCE)
    prior = _prior(task, first)
    if task.varying and len(grid.t) * len(allowed) * prior.allowed.sum() > MAX_VARYING_SIZE:
        raise CannotFit(
            f"with varying, steps times states times terms must stay under {MAX_VARYING_SIZE:.0e}"
        )
    return Model(
        grid,
        task.library,
        prior,
        first,
        kicked=~np.isin(np.arange(len(allowed)), [*records.velocities, *records.outputs]),
        min_noise=(MIN_NOISE * first.spreads) ** 2 + (first.speeds * records.resolution) ** 2,
        min_kicks=first.speeds**2 * grid.steps.sum() / evidence,
        budget=budget,
        varying=varying_keys(task, prior),
    )
