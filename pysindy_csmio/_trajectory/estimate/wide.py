"""The linearised model of many states: the same filter and smoother, as matrix products.

The nodes are taken in blocks. While one thread runs the recursion through a block, another makes
the next block's derivatives and multiplies out the last one's rows.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..model import Entries, Guess, Model
from .flow import stages_of
from .kalman import Smoothed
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
from .sparse_flow import Jacobians, add_effects, fill_transitions
from .unknowns import Unknowns

# Entries of the dense Jacobians of one stage that are held at once.
BLOCK_ENTRIES = 250_000
# The variance of a missing value, over that of a first state.
MISSING = 1e40


class _Block(NamedTuple):
    """`alive` is false where a step was wild."""

    nodes: slice
    jacobians: Jacobians
    transitions: np.ndarray
    alive: np.ndarray
    points: np.ndarray
    end: np.ndarray


def _block(model: Model, guess: Guess, nodes: slice) -> _Block:
    grid, (library, law), d = model.grid, model.law(guess), len(guess.path)
    start = guess.path[:, nodes]
    steps = grid.steps[nodes]
    inputs = grid.inputs(guess.substeps)[..., nodes]
    end, points, dense, columns = stages_of(library, law, start, steps / guess.substeps, inputs)
    wild = wild_steps(model, start, end)
    end[:, wild], dense[..., wild], columns[..., wild] = start[:, wild], 0.0, 0.0
    rows, places = np.nonzero(dense[0].any(axis=2) | dense[-1].any(axis=2))
    values = np.ascontiguousarray(dense[:, rows, places].transpose(2, 0, 1))
    jacobians = Jacobians(rows.copy(), places.copy(), values)
    transitions = np.empty((len(steps), d, d))
    fill_transitions(jacobians, steps, transitions, np.zeros((3, d, d)))
    transitions[wild] = 0.0
    turn = law.matrix(d) @ (columns[0] - columns[-1])
    states = [start, (start + end) / 2 + steps / 8 * turn, end]
    three = np.concatenate([states, inputs[[0, len(inputs) // 2, -1]]], axis=1)
    ends_only = jacobians._replace(values=np.ascontiguousarray(values[:, [0, -1]]))
    return _Block(nodes, ends_only, transitions, ~wild, three, end)


class _Filter(NamedTuple):
    """At each node: the `predicted` covariance, and the inverse root of that of the innovations."""

    blocks: list[_Block]
    predicted: np.ndarray
    whiteners: np.ndarray


def _filter(model: Model, guess: Guess, variances: np.ndarray) -> _Filter:
    (d, n), last, start = guess.path.shape, model.grid.last, start_variances(model)
    kicks = kick_variances(model, guess).T
    predicted, whiteners, blocks = np.empty((n, d, d)), np.empty((n, d, d)), []
    covariance, length = np.diag(start), max(min(BLOCK_ENTRIES // d**2, n // 4), 8)
    model.grid.inputs(guess.substeps)
    pieces = [slice(first, first + length) for first in range(0, n, length)]
    for block in model.budget.ahead(partial(_block, model, guess), pieces):
        blocks.append(block)
        for local, i in enumerate(range(*block.nodes.indices(n))):
            predicted[i] = covariance
            covariance.flat[:: d + 1] += variances[i]
            root, failed = dpotrf(covariance.T, overwrite_a=True)
            whiteners[i] = np.nan if failed else dtrtri(root, overwrite_c=True)[0].T
            taken, step = whiteners[i] @ predicted[i], block.transitions[local]
            covariance = step @ (predicted[i] - taken.T @ taken) @ step.T
            covariance = np.diag(start) if last[i] else (covariance + covariance.T) / 2
            covariance.flat[:: d + 1] += kicks[i]
    return _Filter(blocks, predicted, whiteners)


@dataclass(frozen=True)
class Wide(Linearised):
    """`noise` has the variances by node, with a finite one for a missing value.

    A search keeps several estimates, and a filter can take gigabytes. So only the latest is held,
    and `make_filter` makes an earlier one again.
    """

    noise: np.ndarray
    make_filter: Callable[[], _Filter]

    @property
    def filter(self) -> _Filter:
        return self.model.budget.held(self.make_filter)

    def _effects(self, entries: Entries, count: int, rows: Rows, block: _Block) -> np.ndarray:
        """Nodes by owners by states. The defects come last."""
        values = np.array([rows(stage)[entries.columns] for stage in block.points])
        pushes = np.ascontiguousarray(
            (values * entries.weights[:, None] * block.alive).transpose(2, 0, 1)
        )
        d, steps = len(self.end), self.model.grid.steps[block.nodes]
        effects = np.zeros((len(steps), count + 1, d))
        add_effects(
            block.jacobians,
            steps,
            block.transitions,
            pushes,
            entries.owners,
            entries.equations,
            effects,
            np.empty((2, d, d)),
        )
        effects[:, -1] = self.defects.T[block.nodes]
        return effects

    def _filtered(
        self, effects_of: Callable[[_Block], np.ndarray], means: dict[int, np.ndarray]
    ) -> Iterator[np.ndarray]:
        """Minus each block's whitened rows, as columns. `means` gets the mean at its nodes."""
        blocks, _, whiteners = self.filter
        last, misfit, mean = self.model.grid.last, self.misfit.T, None
        for block, effects in zip(blocks, self.model.budget.ahead(effects_of, blocks), strict=True):
            rows = np.empty((effects.shape[1], len(effects), effects.shape[2]))
            mean = np.zeros(effects.shape[1:]) if mean is None else mean
            # A filtered mean is its measurement, less the noise's share of the surprise.
            shares = whiteners[block.nodes] * self.noise[block.nodes, None]
            effects[:, -1] += (block.transitions @ misfit[block.nodes, :, None])[..., 0]
            is_tall = len(mean) > len(mean.T)
            carries = shares @ block.transitions.swapaxes(1, 2) if is_tall else shares
            for local, i in enumerate(range(*block.nodes.indices(len(last)))):
                mean[-1] -= misfit[i]
                own = np.matmul(mean, whiteners[i].T, out=rows[:, local])
                if i in means:
                    means[i] = own @ shares[local]
                    means[i][-1] += misfit[i]
                mean = own @ carries[local]
                if not is_tall:
                    mean = mean @ block.transitions[local].T
                mean += effects[local]
                if last[i]:
                    mean[:] = 0.0
            yield rows.reshape(len(rows), -1)

    def gram(self, entries: Entries, count: int, rows: Rows) -> np.ndarray:
        blocks = self._filtered(partial(self._effects, entries, count, rows), {})
        return np.asarray(sum(self.model.budget.ahead(lambda own: own @ own.T, blocks)))

    def _solved(self, unknowns: Unknowns, change: np.ndarray) -> tuple[np.ndarray, Smoothed]:
        def drift(block: _Block) -> np.ndarray:
            return self._effects(combined(unknowns.entries, change), 1, unknowns.rows, block).sum(
                axis=1, keepdims=True
            )

        d, n = self.end.shape
        blocks, predicted, whiteners = self.filter
        means = dict.fromkeys(range(n), np.empty(0))
        innovations = -np.hstack(list(self._filtered(drift, means))).reshape(n, d)
        correction, noise_gradient, noise_information, kick_gradient, kick_information = np.empty(
            (5, n, d)
        )
        gradient, info, last = np.zeros(d), np.zeros((d, d)), self.model.grid.last

        def gains(block: _Block) -> tuple[np.ndarray, np.ndarray]:
            inverses = whiteners[block.nodes].swapaxes(1, 2) @ whiteners[block.nodes]
            return inverses, predicted[block.nodes] @ inverses

        for block, (inverses, shares) in zip(
            blocks[::-1], self.model.budget.ahead(gains, blocks[::-1]), strict=True
        ):
            for local, i in reversed(list(enumerate(range(*block.nodes.indices(n))))):
                if last[i]:
                    gradient, info = np.zeros(d), np.zeros((d, d))
                kick_gradient[i], kick_information[i] = gradient, info.diagonal()
                step, gain = block.transitions[local], shares[local]
                gradient, info = gradient @ step, step.T @ info @ step
                taken = gradient @ gain
                noise_gradient[i] = innovations[i] @ whiteners[i] - taken
                correction[i] = means[i][0] + predicted[i] @ (gradient - taken)
                seen = info @ gain
                both = inverses[local] + gain.T @ seen
                noise_information[i], gradient = both.diagonal(), gradient + noise_gradient[i]
                info = info - seen - seen.T + both
                info = (info + info.T) / 2
        parts = correction, noise_gradient, noise_information, kick_gradient, kick_information
        return innovations.T, Smoothed(*(part.T for part in parts))

    def whitened(self, unknowns: Unknowns) -> Whitened:
        gram = self.gram(unknowns.entries, len(unknowns.values), unknowns.rows)
        return Whitened(gram, partial(self._solved, unknowns))

    def worth(self, errors: np.ndarray) -> float:
        blocks = self._filtered(lambda block: np.repeat(errors.T[block.nodes, None], 2, axis=1), {})
        return float(sum(rows[0] @ rows[0] for rows in blocks))

    def ends(self, unknowns: Unknowns, nodes: np.ndarray) -> Ends:
        means = dict.fromkeys(nodes.tolist(), np.empty(0))
        effects = partial(self._effects, unknowns.entries, len(unknowns.values), unknowns.rows)
        deque(self._filtered(effects, means), maxlen=0)
        predicted = self.filter.predicted[nodes]
        roots = self.filter.whiteners[nodes] @ predicted
        slopes = np.array([means[node][:-1].T for node in nodes.tolist()])
        return Ends(slopes, predicted - roots.swapaxes(1, 2) @ roots)


def linearise_wide(model: Model, guess: Guess) -> Wide:
    variances = model.variances(guess)
    noise = np.minimum(variances.filtered.T, MISSING * start_variances(model))
    make_filter = partial(_filter, model, guess, noise)
    blocks, _, whiteners = model.budget.held(make_filter)
    points = np.concatenate([block.points for block in blocks], axis=2)
    end = np.hstack([block.end for block in blocks])
    precisions = whiteners.diagonal(axis1=1, axis2=2).copy()
    return Wide(model, guess, points, end, precisions, variances, noise, make_filter)
