"""The whole search: starts, climbs, and the kind of noise."""

from dataclasses import replace

import numpy as np

from ..data import bridged, make_grid
from ..estimate import (
    MAX_SUBSTEPS,
    SMALL_KICKS,
    Estimate,
    fails,
    is_white,
    kick_shares,
    path_at,
    refit,
    run_forward,
    unexplained_by_library,
)
from ..model import Guess, Model
from .climb import Summit, climb
from .colour import with_settled_colour
from .drive import with_settled_drive
from .explore import explored
from .noise import with_settled_noise

# The kicks at a start, as a share of those that would explain all motion.
FIRST_KICKS = 0.05
# The length of a first substep, in the time in which the fastest state moves by its spread.
FIRST_SUBSTEP = 0.3
START_DEGREES = (2, 3)
START_TOLERANCE = 1.0
# The noise that the last start assumes, as a share of the spread.
RAW_NOISE = 0.03
# In samples, and in nodes.
LARGE_POOL = 9
LONG_RECORD = 1000
# For each state.
FEW_VALUES = 40
# A search is dear once its Gram matrix takes this many products. It is hopeless if the noise is
# under this share of each variance, and all terms together leave this share of the misses.
DEAR_SEARCH = 1e9
QUIET = 0.02
HOPELESS_SHARE = 0.3
# Less is not worth another climb.
REPOOLING_GAIN = 50.0


def with_blind_spots_filled(model: Model, guess: Guess) -> Guess:
    """Where a state has no first path, it follows the law from the states that have one."""
    grid, path = model.grid, guess.path
    if not grid.blind.any():
        return guess
    inputs = grid.inputs(guess.substeps)
    run = run_forward(model.library, model.law(guess), path, grid.steps, inputs, ~grid.blind)
    least, most = path.min(axis=1, keepdims=True), path.max(axis=1, keepdims=True)
    return replace(guess, path=np.where(np.isfinite(run), np.clip(run, least, most), path))


def _starts(model: Model, given: np.ndarray | None) -> list[Guess]:
    """The given law, then all terms of low degree."""
    prior, first, grid = model.prior, model.first, model.grid
    substeps = int(np.ceil(grid.steps.max() * first.rate / FIRST_SUBSTEP))
    substeps = 1 if grid.records.is_map else substeps
    path = bridged(grid.t, grid.path, model.noise.outliers & ~grid.suspect)
    # Differences see only the part of coloured noise that is new in each step.
    levels = np.maximum(first.noise / (1 - model.noise.colour) ** 2, model.min_noise)
    kicks = np.maximum(FIRST_KICKS * model.loose_kicks, model.min_kicks)

    def guess(mask: np.ndarray, coef: np.ndarray) -> Guess:
        terms = np.flatnonzero(mask & prior.allowed | prior.required)
        coef = np.clip(coef, prior.lower, prior.upper)[terms]
        return Guess(terms, coef, path, levels, kicks, min(substeps, MAX_SUBSTEPS))

    zeros, linked = np.zeros(len(prior.allowed)), np.zeros_like(prior.allowed)
    if prior.linear is not None:
        linked[prior.linear.matrix.indices] = True
    dense = [
        guess(linked | (prior.degrees <= top) & prior.independent, zeros) for top in START_DEGREES
    ]
    starts = [] if given is None else [with_blind_spots_filled(model, guess(given != 0, given))]
    starts += {start.key: start for start in dense}.values()
    # With few samples in a period, the first path takes much of the motion for noise.
    if (levels > (low := (RAW_NOISE * first.spreads) ** 2)).any():
        raw = np.where(model.counted, grid.x, path)
        kicks = np.maximum(model.loose_kicks, model.min_kicks)
        starts.append(replace(dense[0], path=raw, levels=np.minimum(levels, low), kicks=kicks))
    return starts


def _repooled(estimate: Estimate) -> Estimate:
    """The first path's own noise shows in the means of large pools. A fitted path has less."""
    model, records = estimate.model, estimate.model.grid.records
    pool = model.grid.weights.max() / records.weights.max()
    if pool <= 1 or (pool < LARGE_POOL and is_white(estimate).all()):
        return estimate
    grid = make_grid(
        records, replace(model.first, path=path_at(estimate, records.t)), model.grid.drive
    )
    again = refit(replace(model, grid=grid), estimate.guess, estimate.score - REPOOLING_GAIN)
    return again if again and again.score < estimate.score - REPOOLING_GAIN else estimate


def _settled(summit: Summit) -> Summit:
    """Climb again for as long as the summit shows the noise to be of another kind."""
    for is_first in (True, False):
        estimate = with_settled_drive(_repooled(summit.estimate) if is_first else summit.estimate)
        estimate = with_settled_noise(estimate)
        if is_first or estimate.model.noise.colour:
            estimate = with_settled_colour(estimate)
        if estimate is summit.estimate:
            break
        summit = climb(estimate)
    return summit


def is_convincing(summit: Summit) -> bool:
    estimate = summit.estimate
    is_known = estimate.model.noise.colour > 0 or is_white(estimate).all()
    is_noise = bool(is_known and not estimate.kicked.any())
    if len(estimate.model.grid.t) >= LONG_RECORD:  # There, a wrong summit needs large kicks.
        is_quiet = (estimate.guess.levels < (0.1 * estimate.model.first.spreads) ** 2).all()
        is_noise |= bool(is_quiet and kick_shares(estimate).max() < SMALL_KICKS / 2)
    lead = next(summit.neighbourhood.ranked(), ((), np.inf))[1]
    return bool(summit.score < np.inf and is_noise and lead > 0)


def _with_other_starts(best: Summit, starts: list[Guess]) -> Summit:
    model = best.estimate.model

    def begin(start: Guess) -> Estimate | None:
        return refit(model, start, tolerance=START_TOLERANCE)

    for _, estimate in model.effort.in_order(begin, starts):
        if estimate is not None:
            model.effort.spend(estimate.work)
            best = best.joined(climb(estimate, best))
        if is_convincing(best) or model.effort.is_spent:
            break
    return best


def is_hopeless(model: Model, given: np.ndarray) -> bool:
    """Whether a dear search could only be a regression again, on a law outside the library."""
    size = len(model.grid.t) * len(model.grid.x) * int(model.prior.allowed.sum()) ** 2
    if size < DEAR_SEARCH or (model.first.noise > QUIET * model.first.spreads**2).any():
        return False
    estimate = refit(model, _starts(model, given)[0], -np.inf)
    if estimate is None or not fails(estimate) or kick_shares(estimate).max() < 2 * SMALL_KICKS:
        return False
    return unexplained_by_library(estimate) > HOPELESS_SHARE


def _seeds(model: Model) -> list[Guess]:
    """All terms of low degree, the linear ones, and a random walk. A climb seldom finds back."""
    dense, prior = _starts(model, None)[0], model.prior
    own = prior.required[dense.terms]
    raw = np.where(model.counted, model.grid.x, dense.path)
    levels = np.maximum((RAW_NOISE * model.first.spreads) ** 2, model.min_noise)
    kicks = np.maximum(model.loose_kicks, model.min_kicks)
    walk = replace(
        dense, terms=dense.terms[own], coef=dense.coef[own], path=raw, levels=levels, kicks=kicks
    )
    low = own | (prior.degrees[dense.terms] <= 1)
    return [dense, replace(dense, terms=dense.terms[low], coef=dense.coef[low]), walk]


def _has_few_values(model: Model) -> bool:
    """Whether a change of terms can move the path far from where it was linearised."""
    return model.n_counted < max(FEW_VALUES, len(model.grid.t) / 4) * len(model.grid.x)


def search(model: Model, given: np.ndarray | None) -> Summit | None:
    """`given` has a coefficient for every term. None if no start can be followed."""
    for number, start in enumerate(_starts(model, given)):  # noqa: B007
        if estimate := refit(model, start, tolerance=START_TOLERANCE):
            break
    else:
        return None
    best = _settled(climb(with_settled_noise(estimate)))
    if not is_convincing(best):
        other = _with_other_starts(best, _starts(best.estimate.model, given)[number + 1 :])
        best = other if other.estimate is best.estimate else _settled(other)
    if best.score < np.inf and _has_few_values(model):
        best = explored(best, _seeds(best.estimate.model))
    return best if best.score < np.inf else None
