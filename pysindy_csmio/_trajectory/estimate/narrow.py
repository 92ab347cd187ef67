"""The linearised model of a few states, on compiled kernels that take the nodes side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..model import Entries, Guess, Model, Variances
from .flow import Flow, integrate, integrate_to_outputs, iterate, term_effects
from .hierarchy import Hierarchy, hierarchy_of
from .kalman import Gains, Smoothed, System, filter_gains, pull_back, smooth, whiten
from .linear import (
    Ends,
    Linearised,
    Rows,
    Whitened,
    combined,
    kick_variances,
    start_variances,
    wild_steps,
)
from .unknowns import Unknowns, unknowns_of

# Entries of the effects that are held at once, few enough to stay in the cache.
BLOCK_ENTRIES = 100_000
# Up to this many, the whitened effects of a guess's own terms are kept, which saves a pass.
KEPT_ENTRIES = 4_000_000
NO_MEANS = np.empty((0, 0, 0))


def renewals(model: Model) -> np.ndarray:
    """The share of coloured noise that is new after each step."""
    return 1 - model.colour ** (2 * model.grid.steps / model.grid.typical_step)


def _system(model: Model, guess: Guess, flow: Flow, variances: Variances) -> System:
    grid, d = model.grid, len(guess.path)
    kicks, start = kick_variances(model, guess), start_variances(model)
    if not model.colour:
        return System(flow.by_start, kicks, variances.filtered, variances.fitted, start, grid.last)
    transition, fresh = np.zeros((2 * d, 2 * d, len(grid.t))), renewals(model)
    transition[:d, :d] = flow.by_start
    transition[np.arange(d, 2 * d), np.arange(d, 2 * d)] = np.sqrt(1 - fresh)
    return System(
        transition,
        np.vstack([kicks, np.tile(fresh, (d, 1))]),
        variances.filtered,
        np.sqrt(variances.fitted),
        np.append(start, np.ones(d)),
        grid.last,
    )


@dataclass(frozen=True)
class Narrow(Linearised):
    flow: Flow
    system: System
    gains: Gains

    @property
    def own_gain(self) -> float:
        return float(np.median(np.abs(self.flow.by_start.diagonal()), axis=0).max())

    def _effects(
        self, entries: Entries, count: int, values: np.ndarray, first: int = 0
    ) -> np.ndarray:
        """On the nodes from `first` on, for which `values` has the rows. The defects come last."""
        effects = np.zeros((len(self.end), count + 1, values.shape[2]))
        term_effects(self.flow.by_slope, values, *entries, first, effects)
        effects[:, -1] = self.defects[:, first : first + values.shape[2]]
        return effects

    def _blocks(self, entries: Entries, count: int, rows: Rows) -> Iterator[tuple[int, np.ndarray]]:
        length = max(BLOCK_ENTRIES // (len(self.end) * (count + 1)), 100)
        for first in range(0, self.end.shape[1], length):
            self.model.budget.check()
            values = np.array([rows(stage) for stage in self.points[:, :, first : first + length]])
            yield first, self._effects(entries, count, values, first)

    def _filtered(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened rows of all nodes, and the filter's predictions for each column."""
        d, width, n = effects.shape
        rows, means = np.empty((n, d, width)), np.empty((d, n, width))
        mean = np.zeros((2, len(self.system.start), width))
        whiten(self.system, self.gains, effects, self.misfit, 0, mean, rows, means)
        return rows, means

    def own_effects(self, unknowns: Unknowns) -> np.ndarray:
        values = self.flow.columns
        if derivatives := unknowns.derivative_rows(self.points.swapaxes(0, 1)):
            values = np.concatenate([values, np.stack(derivatives, axis=1)], axis=1)
        entries = unknowns.entries
        if self.guess.deviations:
            factors = self.model.by_record(self.guess)[0][unknowns.sources]
            values = values[:, entries.columns] * factors[:, self.model.grid.record]
            entries = entries._replace(columns=np.arange(len(entries.columns)))
        return self._effects(entries, len(unknowns.values), np.ascontiguousarray(values))

    @cached_property
    def hierarchy(self) -> tuple[Hierarchy, np.ndarray, np.ndarray]:
        """With the whitened rows of the guess's own unknowns, and the filter's predictions."""
        unknowns = unknowns_of(self.model, self.guess)
        rows, means = self._filtered(self.own_effects(unknowns))
        return hierarchy_of(self.model, self.guess, unknowns, rows), rows, means

    def _whitened_by_record(self) -> Whitened:
        (hierarchy, rows, means), record = self.hierarchy, self.model.grid.record
        gram, slopes = hierarchy.marginal(rows)

        def solve(change: np.ndarray) -> tuple[np.ndarray, Smoothed]:
            own = hierarchy.changes(slopes, change)[record]
            innovations = np.vecdot(rows, own[:, None])
            return innovations.T, smooth(
                self.system, self.gains, innovations, np.vecdot(means, own)
            )

        def effects(change: np.ndarray, covariance: np.ndarray) -> tuple[dict, float]:
            deviations = hierarchy.likelier(slopes, change, covariance, self.model.has_free_records)
            return deviations, hierarchy.cost(slopes @ change)

        def taken(covariance: np.ndarray) -> np.ndarray:
            return self._taken(rows, hierarchy.record_covariances(slopes, covariance)[record])

        return Whitened(gram, solve, taken, effects)

    def _smoothed(
        self, rows: np.ndarray, means: np.ndarray, change: np.ndarray
    ) -> tuple[np.ndarray, Smoothed]:
        innovations = (rows.reshape(-1, len(change)) @ change).reshape(rows.shape[:2])
        return innovations.T, smooth(self.system, self.gains, innovations, means @ change)

    def _taken(self, rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        gradients, work = (
            rows[..., :-1].copy(),
            np.zeros((2, len(self.system.start), covariance.shape[-1])),
        )
        pull_back(self.system, self.gains, gradients, work)
        return np.einsum("iac,iac->ai", gradients @ covariance, gradients)

    def gram(self, entries: Entries, count: int, rows: Rows) -> np.ndarray:
        gram, kept = np.zeros((count + 1, count + 1)), []
        mean = np.zeros((2, len(self.system.start), count + 1))
        for first, effects in self._blocks(entries, count, rows):
            whitened = np.empty((effects.shape[2], len(self.end), count + 1))
            whiten(self.system, self.gains, effects, self.misfit, first, mean, whitened, NO_MEANS)
            flat = whitened.reshape(-1, count + 1)
            gram += flat.T @ flat
            kept += [whitened] * bool(self.model.varying)
        return self.hierarchy[0].gram_of_contrasts(np.concatenate(kept)) if kept else gram

    def whitened(self, unknowns: Unknowns) -> Whitened:
        count = len(unknowns.values)
        if self.model.varying:
            return self._whitened_by_record()
        if self.end.size * count <= KEPT_ENTRIES:
            rows, means = self._filtered(self.own_effects(unknowns))
            flat = rows.reshape(-1, count + 1)
            whitened = Whitened(flat.T @ flat, partial(self._smoothed, rows, means))
            # From very many values the unknowns take next to nothing.
            is_short = self.model.n_counted < 100 * count
            return whitened._replace(taken=partial(self._taken, rows)) if is_short else whitened

        def solve(change: np.ndarray) -> tuple[np.ndarray, Smoothed]:
            blocks = self._blocks(combined(unknowns.entries, change), 1, unknowns.rows)
            effects = np.concatenate([own for _, own in blocks], axis=2)
            return self._smoothed(*self._filtered(effects), np.ones(2))

        return Whitened(self.gram(unknowns.entries, count, unknowns.rows), solve)

    def term_effects(self, terms: np.ndarray) -> np.ndarray:
        """Of any terms of the library on each step: states by terms by nodes."""
        entries, library = self.model.prior.terms.entries(terms), self.model.law(self.guess)[0]
        values = np.array([library.values(stage, entries.columns) for stage in self.points])
        entries = entries._replace(columns=np.arange(len(entries.columns)))
        return self._effects(entries, len(terms), values)[:, :-1]

    def whitened_effects(self, effects: np.ndarray) -> np.ndarray:
        """From states by columns by nodes, a column of the regression for each."""
        rows = self._filtered(np.concatenate([effects, self.defects[:, None]], axis=1))[0]
        return rows.reshape(-1, rows.shape[2])[:, :-1]

    def worth(self, errors: np.ndarray) -> float:
        return float(np.square(self._filtered(np.stack([errors, errors], axis=1))[0][..., 0]).sum())

    def ends(self, unknowns: Unknowns, nodes: np.ndarray) -> Ends:
        rows, means = self._filtered(self.own_effects(unknowns))
        d, precision = len(self.end), self.gains.precision[nodes, :, None]
        roots = np.divide(
            self.gains.gain[nodes, :, :d],
            precision,
            out=np.zeros((len(nodes), d, d)),
            where=precision > 0,
        )
        slopes = means[:, nodes].swapaxes(0, 1) + roots.swapaxes(1, 2) @ rows[nodes]
        return Ends(
            slopes[..., :-1], self.gains.predicted[nodes, :d, :d] - roots.swapaxes(1, 2) @ roots
        )


def linearise_narrow(model: Model, guess: Guess) -> Narrow:
    grid, (library, law) = model.grid, model.law(guess, slice(None))
    if grid.records.is_map:
        flow = iterate(library, law, guess.path, grid.inputs(1)[0])
    else:
        step = integrate_to_outputs if grid.records.outputs else integrate
        flow = step(library, law, guess.path, grid.steps, grid.inputs(guess.substeps))
    if (wild := wild_steps(model, guess.path, flow.end)).any():
        flow.end[:, wild] = guess.path[:, wild]
        flow.by_start[..., wild] = flow.by_slope[..., wild] = flow.columns[..., wild] = 0.0
        flow.points[..., wild] = flow.points[:1, :, wild]
    model.budget.check()
    variances = model.variances(guess)
    gains = filter_gains(system := _system(model, guess, flow, variances))
    return Narrow(
        model, guess, flow.points, flow.end, gains.precision, variances, flow, system, gains
    )
