"""A shortlist from a speculative library, whose terms have too many starts to whiten."""

import numpy as np
from scipy.linalg import orth

from ..._formulas import evaluate
from ..estimate import Estimate
from .variants import variants_of

# Each equation takes this many by each of the two rankings.
N_SPECULATIVE = 5
MAX_POINTS = 200


def _gains(columns: np.ndarray, known: np.ndarray, target: np.ndarray) -> np.ndarray:
    """What each of the `columns` would explain of the target, beside the `known` ones."""
    basis = orth((known / (np.linalg.norm(known, axis=1, keepdims=True) + 1e-300)).T)
    left = columns - columns @ basis @ basis.T
    return (left @ target) ** 2 / (np.square(left).sum(axis=1) + 1e-10)


def with_few_speculative(estimate: Estimate, terms: np.ndarray) -> np.ndarray:
    """Those that would take up most of the kicks, or stand in for the nonlinear terms."""
    model, guess = estimate.model, estimate.linearised.guess
    prior, (library, law), d = model.prior, model.law(guess), len(guess.path)
    at = np.flatnonzero(~model.grid.last)
    at = at[:: len(at) // MAX_POINTS + 1]
    points, weights = estimate.linearised.points[1][:, at], np.sqrt(model.grid.steps[at])
    parts = []
    for j in prior.speculative:
        if used := prior.constants.uses.get(j):
            values = variants_of(prior.constants, j, guess.constants, np.empty(0))
            by_constant = dict(zip(used, values.T[:, :, None], strict=True))
            parts.append(evaluate(prior.constants.formulas[j], points, by_constant))
        else:
            parts.append(library.values(points, np.array([j])))
    columns = np.nan_to_num(np.vstack(parts), posinf=0.0, neginf=0.0) * weights
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    firsts = np.cumsum([0, *map(len, parts[:-1])])
    present = library.values(points, law.columns) * weights
    linear = np.vstack([np.ones(len(at)), points]) * weights
    gradients = estimate.smoothed.kick_gradient[:d, at]
    slopes = law.matrix(d) @ present + guess.kicks[:, None] * gradients * weights
    kept = ~prior.is_speculative | prior.required
    kept[guess.terms] = True
    for e in np.flatnonzero(model.kicked):
        cells = e * prior.terms.shape[1] + np.array(prior.speculative)
        in_law = np.vstack([linear[:1], present[law.equations == e]])
        for known, target in ((in_law, gradients[e] * weights), (linear, slopes[e])):
            gains = np.maximum.reduceat(_gains(columns, known, target), firsts)
            kept[cells[np.argsort(-gains * prior.allowed[cells])[:N_SPECULATIVE]]] = True
    return terms[kept[terms]]
