"""Starts for samples that lie too far apart for a spline to follow the motion.

Many laws are shot from each sample to the next, side by side, and damped Gauss-Newton steps bring
their ends to the measurements. They begin with their linear terms, or with those of more degrees.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..estimate import integrate, term_effects
from ..model import Guess, Law, Model
from .hidden import random_laws, regressed
from .starts import START_DEGREES, Start, dense_start

N_LAWS = 24
N_ITERATIONS = 12
# Of each degree, the best few laws go on to the next, and fewer become starts.
N_KEPT, N_STARTS = 6, 2
# Laws whose scores are this close have come to one place.
SAME_SCORE = 0.5
# Differences of sparse samples make a law too slow, by about this factor.
FASTER = 1.5
MAX_SHOTS = 60
MAX_SHOT_TERMS = 150
SUBSTEPS = 5
# A shot that misses by more spreads than this says nothing of how to mend its law.
WIDE_MISS = 5.0
# The least miss that counts, in spreads, which keeps an exact fit from buying huge terms.
LEAST_MISS = 0.003


@dataclass(frozen=True)
class _Shots:
    """From the `nodes`, with the terms of `base`. Coefficients have a row for each law."""

    model: Model
    base: Guess
    nodes: np.ndarray

    def misses(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In spreads, with a row for each law; and their slopes by each term, in its width."""
        model, nodes, terms = self.model, np.tile(self.nodes, len(coef)), self.base.terms
        owners, equations, columns, weights = model.prior.terms.entries(terms)
        factors = np.repeat(coef.T[owners], len(self.nodes), axis=1)
        flow = integrate(
            model.library.at(self.base.constants),
            Law(equations, columns, weights, factors=factors),
            self.base.path[:, nodes],
            model.grid.steps[nodes],
            model.grid.inputs(SUBSTEPS)[..., nodes],
        )
        spreads = model.first.spreads[:, None]
        misses = (flow.end - self.base.path[:, nodes + 1]) / spreads
        slopes = np.zeros((len(spreads), len(terms), len(nodes)))
        places = np.arange(len(owners))
        term_effects(flow.by_slope, flow.columns, owners, equations, places, weights, 0, slopes)
        slopes *= model.prior.widths[terms, None] / spreads[..., None]
        is_wide = ~((np.abs(misses) < WIDE_MISS).all(axis=0) & np.isfinite(slopes).all(axis=(0, 1)))
        misses[:, is_wide], slopes[..., is_wide] = WIDE_MISS, 0.0
        return (
            misses.T.reshape(len(coef), -1),
            slopes.transpose(2, 0, 1).reshape(len(coef), -1, len(terms)),
        )

    def scores(self, coef: np.ndarray, misses: np.ndarray) -> np.ndarray:
        sizes = np.square(coef / self.model.prior.widths[self.base.terms]).sum(axis=1)
        return misses.shape[1] * np.log(_variances(misses)) + sizes

    def fitted(self, coef: np.ndarray, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients after Levenberg and Marquardt's steps, and their misses."""
        prior, terms = self.model.prior, self.base.terms
        widths, identity = prior.widths[terms], np.eye(len(terms))
        (misses, slopes), damping = self.misses(coef), np.full(len(coef), 0.1)
        for _ in range(N_ITERATIONS):
            self.model.budget.check()
            free, ridges = slopes * is_free, _variances(misses)[:, None]
            gram = free.mT @ free
            gram += identity * (ridges + damping[:, None] * gram.diagonal(0, 1, 2))[:, None]
            gradient = (misses[:, None] @ free)[:, 0] + ridges * coef / widths * is_free
            trial = coef - widths * np.linalg.solve(gram, gradient[..., None])[..., 0]
            trial = np.clip(trial, prior.lower[terms], prior.upper[terms])
            new_misses, new_slopes = self.misses(trial)
            gains = self.scores(trial, new_misses) < self.scores(coef, misses)
            coef = np.where(gains[:, None], trial, coef)
            misses[gains], slopes[gains] = new_misses[gains], new_slopes[gains]
            damping *= np.where(gains, 0.15, 8.0)
        return coef, misses


def _variances(misses: np.ndarray) -> np.ndarray:
    return np.mean(misses**2, axis=1) + LEAST_MISS**2


def shot_starts(model: Model, most_miss: float) -> list[Start]:
    """The best first, or none unless one has a mean square miss under `most_miss`, in spreads.

    They are the same in every fit.
    """
    prior, base = model.prior, dense_start(model, START_DEGREES[-1])
    terms, is_whole = base.terms, model.counted[model.grid.records.measured].all(axis=0)
    nodes = np.flatnonzero(~model.grid.last & is_whole & np.roll(is_whole, -1))
    if not len(nodes) or prior.fixed[terms].all():
        return []
    shots = _Shots(model, base, nodes[:: len(nodes) // MAX_SHOTS + 1])
    drawn = random_laws(model, base, np.random.default_rng(0))[0].T
    degrees = np.where(prior.required[terms], 1, np.maximum(prior.degrees[terms], 1))
    best, starts, least_miss = drawn[:0], [], np.inf
    for degree in np.unique(degrees):
        is_used, guide = degrees <= degree, np.zeros(len(terms))
        if is_used.sum() > MAX_SHOT_TERMS:
            break
        guide[is_used] = regressed(model, replace(base, terms=terms[is_used]))[1].coef
        coef = np.vstack([best, guide, FASTER * guide, drawn])[:N_LAWS]
        coef = np.clip(coef, prior.lower[terms], prior.upper[terms]) * is_used
        coef, misses = shots.fitted(coef, is_used & ~prior.fixed[terms])
        # Terms have a price, or a circle would start as a limit cycle that takes up its noise.
        scores = shots.scores(coef, misses) + is_used.sum() * np.log(misses.shape[1])
        order = np.argsort(scores)
        order = order[np.diff(scores[order], prepend=-np.inf) > SAME_SCORE]
        best, least_miss = coef[order[:N_KEPT]], min(least_miss, _variances(misses).min())
        starts += [(scores[k], prior.terms.as_matrix(terms, coef[k])) for k in order[:N_STARTS]]
    starts.sort(key=lambda pair: pair[0])
    return [Start(coef) for _, coef in starts if least_miss < most_miss]
