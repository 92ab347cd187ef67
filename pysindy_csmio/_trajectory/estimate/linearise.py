"""The model about a guess, as a linear problem with white errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model import Guess, Model
from .flow import Flow, ends_of, integrate, iterate, term_effects
from .kalman import Gains, System, filter_gains, whiten

# How far a record's first state may be from the first path, in spreads.
START_WIDTH = 3.0
# Entries of the effects that are held at once, few enough to stay in the cache.
BLOCK_ENTRIES = 100_000
# No step moves a state by this many spreads.
WILD_STEP = 30.0
NO_MEANS = np.empty((0, 0, 0))


def _flow(model: Model, guess: Guess) -> Flow:
    grid, law = model.grid, model.law(guess)
    if grid.records.is_map:
        return iterate(model.library, law, guess.path, grid.inputs(1)[0])
    return integrate(model.library, law, guess.path, grid.steps, grid.inputs(guess.substeps))


def finer_ends(model: Model, guess: Guess) -> np.ndarray:
    """Where the steps end with twice as many substeps."""
    if model.grid.records.is_map:
        return _flow(model, guess).end
    grid, law = model.grid, model.law(guess)
    return ends_of(model.library, law, guess.path, grid.steps, grid.inputs(2 * guess.substeps))


def renewals(model: Model) -> np.ndarray:
    """The share of coloured noise that is new after each step."""
    return 1 - model.noise.colour ** (2 * model.grid.steps / model.grid.typical_step)


def _system(model: Model, guess: Guess, flow: Flow) -> System:
    grid, d = model.grid, len(guess.path)
    kicks = guess.kicks[:, None] * grid.steps + model.slack
    start = (START_WIDTH * model.first.spreads) ** 2
    variances = guess.levels[:, None] * model.unit_variances
    if not model.noise.colour:
        noise = variances + model.distrust
        return System(flow.by_start, kicks, noise, noise, start, grid.last)
    transition, fresh = np.zeros((2 * d, 2 * d, len(grid.t))), renewals(model)
    transition[:d, :d] = flow.by_start
    transition[np.arange(d, 2 * d), np.arange(d, 2 * d)] = np.sqrt(1 - fresh)
    return System(
        transition,
        np.vstack([kicks, np.tile(fresh, (d, 1))]),
        model.distrust,
        np.sqrt(variances),
        np.append(start, np.ones(d)),
        grid.last,
    )


@dataclass(frozen=True)
class Linearised:
    """Whitened rows have a column for each term and then the data's.

    At changed coefficients the innovations are the rows times the change followed by 1.
    `defects` are the distances from the next node to the end of each step.
    """

    model: Model
    guess: Guess
    flow: Flow
    system: System
    gains: Gains
    defects: np.ndarray
    misfit: np.ndarray

    @property
    def log_variances(self) -> float:
        return float(-2 * np.log(self.gains.precision[self.model.counted.T]).sum())

    def under(self, model: Model) -> "Linearised":
        """The same path and law with another kind of noise."""
        system = _system(model, self.guess, self.flow)
        return replace(self, model=model, system=system, gains=filter_gains(system))

    def whitened(self, effects: np.ndarray, means: np.ndarray = NO_MEANS) -> np.ndarray:
        d, width, n = effects.shape
        rows, mean = np.empty((n, d, width)), np.zeros((2, len(self.system.start), width))
        whiten(self.system, self.gains, effects, self.misfit, 0, mean, rows, means)
        return rows.reshape(-1, width)

    def own_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the guess's own terms, and the filter's predictions for each column."""
        (d, n), terms = self.defects.shape, self.guess.terms
        effects, means = np.zeros((d, len(terms) + 1, n)), np.empty((d, n, len(terms) + 1))
        equations, places = terms // self.model.prior.n_columns, np.arange(len(terms))
        term_effects(self.flow.by_slope, self.flow.columns, equations, places, 0, effects)
        effects[:, -1] = self.defects
        return self.whitened(effects, means), means

    def gram(
        self, equations: np.ndarray, places: np.ndarray, columns: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The Gram matrix of the rows of any terms, summed a block of nodes at a time.

        Each is the row `places[term]` of what `columns` makes of points, in `equations[term]`.
        """
        (d, n), width, flow = self.defects.shape, len(equations) + 1, self.flow
        gram, mean = np.zeros((width, width)), np.zeros((2, len(self.system.start), width))
        length = max(BLOCK_ENTRIES // (d * width), 100)
        for first in range(0, n, length):
            self.model.effort.check()
            points = flow.points[:, :, first : first + length]
            values = np.array([columns(stage) for stage in points])
            effects = np.zeros((d, width, points.shape[2]))
            term_effects(flow.by_slope, values, equations, places, first, effects)
            effects[:, -1] = self.defects[:, first : first + length]
            rows = np.empty((points.shape[2], d, width))
            whiten(self.system, self.gains, effects, self.misfit, first, mean, rows, NO_MEANS)
            flat = rows.reshape(-1, width)
            gram += flat.T @ flat
        return gram


def _tamed(model: Model, guess: Guess, flow: Flow) -> Flow:
    """A step that blows up counts as a wide miss, which leaves the others to mend the law."""
    reach = WILD_STEP * model.first.spreads[:, None]
    if (wild := ~(np.abs(flow.end - guess.path) < reach).all(axis=0)).any():
        flow.end[:, wild] = guess.path[:, wild]
        flow.by_start[..., wild] = flow.by_slope[..., wild] = flow.columns[..., wild] = 0.0
        flow.points[..., wild] = flow.points[:1, :, wild]
    return flow


def linearise(model: Model, guess: Guess) -> Linearised:
    model.effort.check()
    flow = _tamed(model, guess, _flow(model, guess))
    defects = np.zeros_like(flow.end)
    defects[:, :-1] = (flow.end[:, :-1] - guess.path[:, 1:]) * ~model.grid.last[:-1]
    system = _system(model, guess, flow)
    misfit = model.grid.x - guess.path
    return Linearised(model, guess, flow, system, filter_gains(system), defects, misfit)
