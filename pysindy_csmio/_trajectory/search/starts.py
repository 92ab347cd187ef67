"""Where searches begin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimate import MAX_SUBSTEPS
from ..model import UNSCREENED_TERMS, Guess, Model, Noise
from .hidden import hidden_starts, regressed
from .screen import screened_start

# The kicks at a start, as a share of those that would explain all motion.
FIRST_KICKS = 0.05
LEAST_KICKS = 1e-4
# The length of a first substep, in the time in which the fastest state moves by its spread.
FIRST_SUBSTEP = 0.3
START_DEGREES = (2, 3)
# The noise that the last start assumes, as a share of the spread.
RAW_NOISE = 0.03


class Start(NamedTuple):
    """A law that was found otherwise, as a matrix of coefficients.

    `misses` has the share of each slope's variance that it left, if that is known.
    """

    coef: np.ndarray
    constants: np.ndarray | None = None
    misses: np.ndarray | None = None


Given = Sequence[Start]


def _first_noise(model: Model, outliers: np.ndarray) -> Noise:
    """Constant, with next to no weight on `outliers` or on values at a limit."""
    first, values = model.first, model.grid.measured
    # Differences see only the part of coloured noise that is new in each step.
    levels = np.maximum(first.noise / (1 - model.colour) ** 2, model.min_noise)
    excess = np.maximum(np.where(values.mean_known > 0, first.noise / values.mean_known, 1), 1)
    extra = np.where(values.censored, first.spreads[:, None], values.widths) ** 2 / 12
    extra += outliers * (100 * (values.x - model.grid.path)) ** 2
    mix = np.tile([1.0, 0, 0], (len(levels), 1))
    return Noise(levels, mix, excess, outliers, np.zeros_like(extra), extra)


def _on_first_path(model: Model, mask: np.ndarray, coef: np.ndarray | float = 0.0) -> Guess:
    """With the allowed terms of `mask`, and the required ones."""
    prior, first, grid = model.prior, model.first, model.grid
    substeps = 1 if grid.records.is_map else np.ceil(grid.steps.max() * first.rate / FIRST_SUBSTEP)
    terms = np.flatnonzero(mask & prior.allowed | prior.required)
    return Guess(
        terms,
        np.clip(coef, prior.lower, prior.upper)[terms],
        grid.path,
        _first_noise(model, grid.suspect),
        np.maximum(FIRST_KICKS * model.loose_kicks, model.min_kicks),
        min(int(substeps), MAX_SUBSTEPS),
        prior.constants.first_values,
    )


def dense_start(model: Model, degree: int) -> Guess:
    prior = model.prior
    mask = (prior.degrees <= degree) & ~prior.is_curved & ~prior.is_speculative
    if prior.linear is not None:
        mask[prior.linear.matrix.indices] = True
    return _on_first_path(model, mask)


def _raw(model: Model, guess: Guess) -> Guess:
    """Through all the data, with little noise and large kicks."""
    levels = np.minimum(guess.noise.levels, (RAW_NOISE * model.first.spreads) ** 2)
    noise = _first_noise(model, np.zeros_like(model.counted))
    rows = zip(model.grid.measured.x, model.counted, guess.path, strict=True)
    t = model.grid.t
    path = np.array([np.interp(t, t[at], x[at]) if at.any() else old for x, at, old in rows])
    guess = replace(guess, path=path, noise=noise)
    if not (model.prior.fixed[guess.terms].all() or model.is_wide or model.grid.records.is_map):
        guess = regressed(model, guess)[1]
    return guess.with_levels(levels, np.maximum(model.loose_kicks, model.min_kicks))


def given_start(model: Model, given: Start) -> Guess:
    coef = model.prior.terms.from_matrix(given.coef)
    guess = _on_first_path(model, coef != 0, coef)
    # Most of a regression's misses are noise, and no kicks. On long steps it is biased as well.
    is_dense = guess.substeps == 1 and not model.grid.records.is_map
    if given.misses is not None and (is_dense or model.is_wide):
        missed = np.maximum(given.misses**2, LEAST_KICKS) * model.loose_kicks
        kicks = np.minimum(guess.kicks, missed)
        guess = replace(guess, kicks=np.maximum(kicks, model.min_kicks))
    return guess if given.constants is None else replace(guess, constants=given.constants)


def starts_with_hidden(model: Model, best: Guess | None) -> list[Guess]:
    mask = (model.prior.degrees <= START_DEGREES[0]) & ~model.prior.is_speculative
    return hidden_starts(model, _on_first_path(model, mask), best)


def starts_of(model: Model, given: Given) -> Iterator[Guess]:
    """The given laws, then all terms of low degree or else what a screen finds."""
    first = model.first
    # Heavy noise empties many of a regression's equations, and then a screen comes before it.
    is_poor = model.is_wide and any(
        start.misses is not None and start.misses.max() > 0.5 for start in given
    )
    if not is_poor:
        yield from (given_start(model, start) for start in given)
    distinct = {guess.key: guess for guess in (dense_start(model, top) for top in START_DEGREES)}
    dense = [guess for guess in distinct.values() if len(guess.terms) <= UNSCREENED_TERMS]
    if model.is_wide or not dense:
        coef = screened_start(model)
        dense = [_on_first_path(model, coef != 0, coef)]
    yield from dense
    if is_poor:
        yield from (given_start(model, start) for start in given)
    # With few samples in a period, the first path takes much of the motion for noise or spikes.
    if (first.noise > (RAW_NOISE * first.spreads) ** 2).any() or model.grid.suspect.any():
        yield _raw(model, dense[0])


def seeds_of(model: Model) -> list[Guess]:
    """All terms of low degree, the linear ones, and a random walk. A climb seldom finds back."""
    if model.grid.records.hidden or model.needs_screen:
        return []
    walk = _raw(model, _on_first_path(model, model.prior.required))
    linear = (
        _raw(model, dense_start(model, 1)) if model.grid.suspect.any() else dense_start(model, 1)
    )
    return [dense_start(model, START_DEGREES[0]), linear, walk]
