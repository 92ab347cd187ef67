"""Whether an estimate leaves only noise."""

from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from ..data import are_replicates
from .linear import finer_ends
from .refit import MAX_SUBSTEPS, Estimate
from .residuals import SMALL_KICKS, is_white, kick_shares

# Fewer kicks than this cannot show that they are random, and not a missing term.
RANDOM_KICKS = 100.0
# Misses of any size are structure if a polynomial in the variables leaves less than this share
# of them. The errors of an adaptive integrator are too jagged for that.
UNEXPLAINED = 0.03
MAX_PROBES = 130
MAX_PROBE_DEGREE = 9
MAX_PROBED_NODES = 1500
# Within a step, up to this share of one equation's error leaks into the other states.
LEAK = 0.2
# Misses below this share of the speed are as small as those of the fit's own integrator.
NEGLIGIBLE = 1e-6
# Noise of more than this share of the variance that is not white may be the motion itself.
LOUD_NOISE = 0.1
# Samples show nothing of a law if all but one step of each record have this share of the motion.
UNRESOLVED = 1e-3
# A wave of six samples to a period changes by this mean square from one to the next, in spreads.
SPARSE_LEAPS = 1.0
# The longest step on which the integrator is stable, in time constants.
STABLE_STEP = 2.8
# Noise alone seldom moves a value by more deviations than this from the one before.
CHANCE_MOVE = 6.0
# So many values of each state pin its path, if their noise is under this share of its spread.
PINNING_VALUES, PINNING_NOISE = 200, 0.12
# The correlation of successive misses. Random kicks give none, and correlated noise less.
SMOOTH_MISSES = 0.5
# In terms for each equation, and as a share of the values.
LONG_LAW, FEW_OUTLIERS = 6, 1e-3


def _unexplained(points: np.ndarray, values: np.ndarray, most: float) -> np.ndarray:
    """The share of each row of `values` that `most` or fewer polynomials in `points` leave."""
    v, most = len(points), min(MAX_PROBES, max(most, 1))
    degree = max(g for g in range(MAX_PROBE_DEGREE + 1) if comb(v + g, g) <= most)
    picks = combinations_with_replacement(range(v + 1), degree)
    orders = np.array([[pick.count(a) for a in range(v)] for pick in picks])
    spans = np.ptp(points, axis=1, keepdims=True)
    scaled = 2 * (points - points.min(axis=1, keepdims=True)) / np.where(spans > 0, spans, 1) - 1
    probes = np.polynomial.chebyshev.chebvander(scaled, degree)[np.arange(v), :, orders].prod(1)
    gram = probes @ probes.T
    gram += 1e-14 * gram.trace() * np.eye(len(gram))
    left = values - np.linalg.solve(gram, probes @ values.T).T @ probes
    return np.square(left).sum(axis=1) / np.square(values).sum(axis=1)


def _probed_nodes(estimate: Estimate) -> np.ndarray:
    grid = estimate.model.grid
    nodes = np.flatnonzero(~grid.last & ~grid.unsure)
    return nodes[:: len(nodes) // MAX_PROBED_NODES + 1]


def _misses_are_lawful(estimate: Estimate) -> np.ndarray:
    """Whether steps from each measurement miss the next by a smooth function of the variables."""
    model, grid, guess = estimate.model, estimate.model.grid, estimate.guess
    path, at = np.where(estimate.trusted, grid.measured.x, guess.path), _probed_nodes(estimate)
    ends = finer_ends(model, replace(guess, path=path))
    misses = (path[:, at + 1] - ends[:, at]) / grid.steps[at] / model.first.speeds[:, None]
    sizes = np.sqrt(np.mean(misses**2, axis=1))
    if not NEGLIGIBLE < sizes.max() < np.inf:
        return np.zeros(len(path), dtype=bool)
    is_own = sizes > max(NEGLIGIBLE, LEAK * sizes.max())
    points = np.vstack([path, grid.inputs(1)[0]])[:, at]
    return is_own & (_unexplained(points, misses, len(at) / 3) < UNEXPLAINED)


def _kicks_are_random(estimate: Estimate, state: int) -> bool:
    at, freedom = _probed_nodes(estimate), estimate.kick_freedom[state]
    points, gradients = (
        estimate.linearised.points[0][:, at],
        estimate.smoothed.kick_gradient[[state]],
    )
    return bool(
        freedom > RANDOM_KICKS and _unexplained(points, gradients[:, at], freedom / 4)[0] > 0.5
    )


def is_too_fast(estimate: Estimate) -> np.ndarray:
    """Which states make all of their motion between two samples."""
    grid, found = estimate.model.grid, []
    for path, counted in zip(estimate.guess.path, estimate.model.counted, strict=True):
        is_inside = np.diff((np.cumsum(grid.last) - grid.last)[counted]) == 0
        moves = np.sort(np.abs(np.diff(path[counted]))[is_inside])
        rest = moves[: -np.count_nonzero(grid.last)]
        found.append(len(rest) > len(moves) / 2 and rest.sum() < UNRESOLVED * moves.sum())
    return np.array(found) & (not grid.records.is_map)


def _leaps(values: np.ndarray, estimate: Estimate, state: int) -> float:
    """The mean square of one state's changes from one measurement to the next, in spreads."""
    grid, counted = estimate.model.grid, estimate.trusted[state]
    is_step = (np.diff(grid.record[counted]) == 0) & ~are_replicates(np.diff(grid.t[counted]))
    changes = np.diff(values[state, counted])[is_step] / estimate.model.first.spreads[state]
    return float(np.mean(changes**2)) if len(changes) else 0.0


def is_too_sparse(estimate: Estimate) -> bool:
    """Whether the motion is so fast beside the samples that a misfit says little of the library."""
    model, white = estimate.model, is_white(estimate)
    if model.grid.records.is_map:
        return False
    # Noise that is not white may be the motion itself.
    moving = np.where(white[:, None], estimate.guess.path, model.grid.measured.x)
    leaps = max(_leaps(moving, estimate, state) for state in model.grid.records.measured)
    return leaps > SPARSE_LEAPS or estimate.guess.substeps >= MAX_SUBSTEPS


def is_lawless(estimate: Estimate, least_share: float = SMALL_KICKS) -> bool:
    """Whether no short law fits, from the best terms about one path.

    Dense samples pin the path, so no other start can find other terms. Those at hand are then too
    many and still need kicks, or miss over `least_share` of a slope by errors that go on in time.
    """
    model, first, kicked = estimate.model, estimate.model.first, estimate.kicked
    records, guess = model.grid.records, estimate.guess
    if not kicked.any() or records.is_map or records.hidden:
        return False
    is_dense = model.n_counted > PINNING_VALUES * len(kicked) and not is_too_sparse(estimate)
    is_quiet = (first.noise < (PINNING_NOISE * first.spreads) ** 2).all()
    if not (is_dense and is_quiet) or model.prior.has_joint_terms or model.varying:
        return False
    is_long = len(guess.terms) > LONG_LAW * len(kicked)
    # A path that has gone astray needs many terms too, but leaves values out.
    if is_long and guess.noise.outliers.mean() < FEW_OUTLIERS:
        return True
    is_rough = kicked & (kick_shares(estimate) > (SMALL_KICKS if is_long else least_share))
    misses = (estimate.innovations * estimate.trusted)[is_rough]
    memory = np.vecdot(misses[:, 1:], misses[:, :-1]) / np.vecdot(misses, misses)
    return bool((memory > SMOOTH_MISSES).any())


def is_too_stiff(estimate: Estimate) -> bool:
    """Whether the finest substeps are too long to be stable under the fastest motion."""
    grid, records = estimate.model.grid, estimate.model.grid.records
    at = np.flatnonzero(~are_replicates(records.steps))
    moves = np.abs(records.x[at + 1] - records.x[at]) - CHANCE_MOVE * np.sqrt(estimate.levels)
    ranges = np.ptp(estimate.guess.path, axis=1) + 1e-300
    rate = np.nanmax(moves / ranges / records.steps[at, None], initial=0)
    return bool(rate * grid.steps.max() > STABLE_STEP * MAX_SUBSTEPS)


def has_structure(estimate: Estimate) -> np.ndarray:
    """Which equations leave more than noise."""
    model, kicked, white = estimate.model, estimate.kicked, is_white(estimate)
    is_loud = ~white & (estimate.levels > LOUD_NOISE * model.first.spreads**2)
    # A position shows the errors of its velocity.
    for position, velocity in model.grid.records.velocities.items():
        white[velocity], is_loud[velocity] = white[position], is_loud[position]
    found = kicked & (kick_shares(estimate) > SMALL_KICKS)
    for state in np.flatnonzero(found & white).tolist():
        found[state] = not _kicks_are_random(estimate, state)
    found |= is_loud
    if kicked.any() or model.colour or not white.all() or estimate.is_clean:
        found |= _misses_are_lawful(estimate)
    return found & (model.kicked | np.isin(np.arange(len(found)), model.grid.records.outputs))
