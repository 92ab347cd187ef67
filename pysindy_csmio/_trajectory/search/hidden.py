"""Starts for states that nobody measured, and so have no first path.

Random laws are run forward, with the measured states and any outputs held to their first path.
The runs under which some law best explains the measured slopes become starts.
"""

from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
from scipy.optimize import nnls

from ..estimate import advance, ensemble_slopes
from ..model import TERM_SIZE, Entries, Guess, Law, Library, Model, Slopes

N_RANDOM_LAWS = 200
N_DENSE_STARTS = 8
N_SPARSE_STARTS = 6
N_LINEAR_STARTS = 2
# A random law has about this many terms in an equation, whose sizes vary by this in the logarithm.
RANDOM_TERMS = 2.5
RANDOM_SPREAD = 1.2
# Of any one term, so that the laws of a short library differ too.
MOST_CHANCE = 0.75
MAX_RUN_NODES = 400


def random_laws(
    model: Model, base: Guess, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and constants, with a column for each law."""
    prior, terms, constants = model.prior, base.terms, model.prior.constants
    values = np.array([rng.choice(c.starts[:5], N_RANDOM_LAWS) for c in constants.suited])
    widths, shape = np.tile(prior.widths[terms, None], N_RANDOM_LAWS), (len(terms), N_RANDOM_LAWS)
    for place, column in enumerate(prior.terms.columns(terms).tolist()):
        if column in constants.uses:
            widths[place] /= constants.shape(column, values[:, :, None]).size
    entries, chances = prior.terms.entries(terms), np.exp(-prior.prices[terms] / 4)
    chances *= RANDOM_TERMS * len(base.path) / chances[entries.owners].sum()
    is_used = rng.random(shape) < np.minimum(chances, MOST_CHANCE)[:, None]
    is_used |= prior.required[terms, None]
    signs = np.where(prior.lower[terms, None] >= 0, 1, rng.choice([-1, 1], shape))
    coef = is_used * signs * widths / TERM_SIZE * np.exp(RANDOM_SPREAD * rng.normal(size=shape))
    coef = np.clip(coef, prior.lower[terms, None], prior.upper[terms, None])
    return coef, values.reshape(-1, N_RANDOM_LAWS)


def _to_outputs(
    model: Model, library: Library, law: Law, points: np.ndarray, is_exact: np.ndarray
) -> np.ndarray:
    """The least move of the unmeasured states, by law, that gives the outputs their first path."""
    d, n = len(is_exact), points.shape[1]
    out = Slopes(np.zeros((d, n)), np.zeros((d, d, n)), np.empty((len(law.coef), n)))
    library.evaluate(points, law, out)
    spreads, rows = model.first.spreads, law.equations
    free = spreads * np.isin(np.arange(d), list(model.grid.records.hidden)) * ~is_exact
    slopes = np.nan_to_num(out.jacobian[rows].transpose(2, 0, 1) * free / spreads[rows, None])
    misses = np.nan_to_num((points[rows] - out.value[rows]).T / spreads[rows])
    multipliers = np.linalg.solve(slopes @ slopes.mT + 0.01 * np.eye(len(rows)), misses[..., None])
    return (slopes.mT @ multipliers)[..., 0] * free


def _runs(
    model: Model, base: Guess, coef: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Laws by states by nodes."""
    grid, entries, d = model.grid, model.prior.terms.entries(base.terms), len(base.path)
    library, law = model.library.at(values), model.law(base)[1]
    if grid.records.outputs:
        entries = Entries(*(field[~law.is_output] for field in entries))
        law = law.only(law.is_output)
    slopes = ensemble_slopes(library, entries, coef, d)
    hidden, given = list(grid.records.hidden), grid.measured
    least, most = np.array(list(grid.records.hidden.values())).T[..., None]
    runs, inputs = np.repeat(base.path[None], N_RANDOM_LAWS, axis=0), grid.inputs(base.substeps)
    for i in range(len(grid.t)):
        if i == 0 or grid.last[i - 1]:
            x = rng.uniform(least, most, (len(hidden), N_RANDOM_LAWS))
        else:
            u = np.repeat(inputs[: 4 * base.substeps, :, i - 1, None], N_RANDOM_LAWS, axis=2)
            x = advance(slopes, runs[:, :, i - 1].T, grid.steps[i - 1], u)[hidden]
            x = np.clip(np.nan_to_num(x), 2 * least - most, 2 * most - least)
        runs[:, hidden, i] = np.where(given.seen[hidden, i, None], given.x[hidden, i, None], x).T
        if grid.records.outputs:
            u = inputs[-1, :, i - 1] if i and not grid.last[i - 1] else inputs[0, :, i]
            points = np.vstack([runs[:, :, i].T, np.repeat(u[:, None], N_RANDOM_LAWS, axis=1)])
            runs[:, :, i] += _to_outputs(model, library, law, points, given.exact[:, i])
    return runs


def regressed(model: Model, guess: Guess) -> tuple[float, Guess]:
    """The law that best explains the path's steps, and a score of how well."""
    grid, prior, terms, d = model.grid, model.prior, guess.terms, len(guess.path)
    at = np.flatnonzero(~grid.last)
    at, entries = at[:: len(at) // MAX_RUN_NODES + 1], prior.terms.entries(terms)
    points = np.vstack([(guess.path[:, at] + guess.path[:, at + 1]) / 2, grid.inputs(1)[1][:, at]])
    columns = model.library.at(guess.constants).values(points, entries.columns)
    design = np.zeros((len(terms), d, len(at)))
    weights = np.sqrt(grid.steps[at] / grid.steps.max()) / model.first.speeds[:, None]
    weights[list(grid.records.outputs)] = 0.0
    np.add.at(design, (entries.owners, entries.equations), columns * entries.weights[:, None])
    design = np.nan_to_num(design * weights, posinf=0.0, neginf=0.0).reshape(len(terms), -1)
    coef = np.where(prior.fixed[terms], prior.lower[terms], 0.0)
    target = (np.diff(guess.path)[:, at] / grid.steps[at] * weights).ravel() - coef @ design
    # A term of either sign enters as two.
    sides = ~prior.fixed[terms] & [prior.upper[terms] > 0, prior.lower[terms] < 0]
    owners, signs = np.nonzero(sides)[1], 1 - 2 * np.nonzero(sides)[0]
    units = signs / (np.linalg.norm(design[owners], axis=1) + 1e-300)
    rows = design[owners] * units[:, None]
    root = np.linalg.cholesky(rows @ rows.T + 1e-4 * np.eye(len(rows)))
    rates = nnls(root.T, np.linalg.solve(root, rows @ target), maxiter=50 * len(rows))[0]
    np.add.at(coef, owners, rates * units)
    miss = np.square(target - rates @ rows).sum() + 1e-3 * rates @ rates
    return float(miss), replace(guess, coef=np.clip(coef, prior.lower[terms], prior.upper[terms]))


def _only(guess: Guess, kept: np.ndarray) -> Guess:
    return replace(guess, terms=guess.terms[kept], coef=guess.coef[kept])


def _ranked(model: Model, guesses: list[Guess]) -> list[Guess]:
    """Regressed, with the terms that that keeps, the best first."""
    scored = sorted((regressed(model, guess) for guess in guesses), key=lambda pair: pair[0])
    required = model.prior.required
    return [_only(guess, (guess.coef != 0) | required[guess.terms]) for _, guess in scored]


def _sparse_starts(model: Model, dense: list[Guess], coef: np.ndarray) -> list[Guess]:
    """With all terms, the regression drifts to the same few laws. With its own, each differs."""
    sparse = [
        _only(guess, (drawn != 0) | model.prior.required[guess.terms])
        for guess, drawn in zip(dense, coef.T, strict=True)
    ]
    distinct: dict[tuple[int, ...], Guess] = {}
    for guess in _ranked(model, [g for g in sparse if not model.prior.fixed[g.terms].all()]):
        distinct.setdefault(guess.key, guess)
    return list(distinct.values())


def _linear_starts(model: Model, dense: list[Guess]) -> list[Guess]:
    """On a rough path, a product can pass for the first-order term that it contains."""
    prior, terms = model.prior, dense[0].terms
    is_low = ((prior.degrees <= 1) | prior.is_curved | prior.required)[terms]
    if is_low.all() or prior.fixed[terms[is_low]].all():
        return []
    return _ranked(model, [_only(guess, is_low) for guess in dense])


def hidden_starts(model: Model, base: Guess, best: Guess | None = None) -> list[Guess]:
    """Like `base`, and with some of its terms, the best first. They are the same in every fit.

    Given the `best` law so far, they add terms to that.
    """
    rng = np.random.default_rng(0)
    coef, values = random_laws(model, base, rng)
    if best is not None:
        is_known = np.isin(best.terms, base.terms)
        coef[np.isin(base.terms, best.terms)] = best.coef[is_known, None]
        active = model.prior.constants.active(model.law(best)[1].columns)
        values[active] = best.constants[active, None]
    runs = _runs(model, base, coef, values, rng)
    dense = [replace(base, path=run, constants=c) for run, c in zip(runs, values.T, strict=True)]
    sparse = _sparse_starts(model, dense, coef)
    if best is not None:
        return [guess for guess in sparse if guess.key != best.key][:N_SPARSE_STARTS]
    in_turns = zip_longest(
        _linear_starts(model, dense)[:N_LINEAR_STARTS],
        _ranked(model, dense)[:N_DENSE_STARTS],
        sparse[:N_SPARSE_STARTS],
    )
    return [guess for guess in chain(*in_turns) if guess is not None]
