"""The candidates of a joint search: each term, at a few values of any constants that it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..estimate import Rows
from ..model import (
    MAX_VARIANTS,
    TERM_SIZE,
    Constants,
    Entries,
    Guess,
    Model,
    Prior,
    Shape,
    with_tails,
)
from .neighbourhood import Coefficients


class Variants(NamedTuple):
    """Values of one column's constants, a row for each variant. The first is the present one."""

    values: np.ndarray
    shape: Shape


def _best_combinations(choices: Sequence[np.ndarray]) -> list[tuple[float, ...]]:
    """One value for each constant, by the sum of their ranks."""
    rows = sorted(product(*map(enumerate, choices)), key=lambda row: sum(rank for rank, _ in row))
    return [tuple(value for _, value in row) for row in rows[:MAX_VARIANTS]]


def variants_of(
    constants: Constants, column: int, now: np.ndarray, active: np.ndarray
) -> np.ndarray:
    used, starts = constants.uses[column], constants.starts(column)
    # Constants that other terms have settled are tried where they are.
    held = [now[[k]] if k in active else values for k, values in zip(used, starts, strict=True)]
    rows = [tuple(now[used]), *_best_combinations(held), *_best_combinations(starts)]
    return np.array(list(dict.fromkeys(rows)))


def _variants(constants: Constants, column: int, now: np.ndarray, active: np.ndarray) -> Variants:
    used, values = constants.uses[column], variants_of(constants, column, now, active)
    shape = constants.shape(column, dict(zip(used, values.T[:, :, None], strict=True)))
    kept = np.isfinite(shape.growths).all(axis=0) & (shape.size > 0) & (shape.size < np.inf)
    return Variants(values[kept], Shape(*(part[..., kept] for part in shape)))


@dataclass(frozen=True)
class Candidates:
    """An entry for each candidate. `members` are its columns in the linear problem.

    `values` has those of its constants, and NaN for all others. `reaches` say how far each
    member's coordinate may move. `columns` describes the linear problem's, which own `entries`.
    """

    terms: np.ndarray
    members: np.ndarray
    values: np.ndarray
    prices: np.ndarray
    reaches: np.ndarray
    rms: np.ndarray
    is_present: np.ndarray
    columns: Coefficients
    entries: Entries
    rows: Rows


class _Offer(NamedTuple):
    """The candidates of one term, as in `Candidates`. `widths` has those of their members."""

    terms: np.ndarray
    values: np.ndarray
    prices: np.ndarray
    reaches: np.ndarray
    rms: np.ndarray
    is_present: np.ndarray
    widths: np.ndarray


def _offer(
    prior: Prior, term: int, now: float | None, used: list[int], variants: Variants | None
) -> _Offer:
    """`now` is the term's coefficient, if it is present."""
    constants = prior.constants
    # A fixed coefficient is part of the target, at the present constants.
    count = 1 if variants is None or prior.fixed[term] else len(variants.values)
    is_present = (np.arange(count) == 0) & (now is not None)
    values = np.full((count, len(constants.suited)), np.nan)
    prices, rms = np.full(count, prior.prices[term]), np.ones(count)
    reaches, widths = np.zeros((count, 1 + len(used))), np.full((count, 1), prior.widths[term])
    if variants is not None:
        values[:, used], shape = variants.values[:count], variants.shape
        deviations = constants.deviations(used, values[:, used])
        prices += np.square(deviations / constants.widths[used]).sum(axis=1)
        rms, reaches[:, 1:] = shape.rms[:count], shape.reaches.T[:count]
        widths = widths / shape.size[:count, None]
        likely = np.where(is_present[:, None], abs(now or 0.0), widths / TERM_SIZE)
        widths = np.hstack([widths, likely * constants.widths[used] + 1e-300])
    widths[:, 0] = with_tails(widths[:, 0], (now or 0.0) * is_present)
    return _Offer(np.full(count, term), values, prices, reaches, rms, is_present, widths)


def _rows(
    model: Model, plain: np.ndarray, curved: dict[int, Variants], points: np.ndarray
) -> np.ndarray:
    """The `plain` columns. Then each curved one's variants, and how its constants bend them."""
    constants, found = model.prior.constants, [model.library.values(points, plain)]
    for j, (variants, shape) in curved.items():
        values = dict(zip(constants.uses[j], variants.T[:, :, None], strict=True))
        value, *slopes = constants.rows(j, points, values)
        found += [value, *(np.array(slopes) - shape.growths[..., None] * value)]
    return np.nan_to_num(np.vstack(found), nan=0.0, posinf=0.0, neginf=0.0)


def _stacked(parts: Sequence[np.ndarray], fill: float) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    padding = (np.full((len(part), width - part.shape[1]), fill) for part in parts)
    return np.vstack([np.hstack(pair) for pair in zip(parts, padding, strict=True)])


def candidates_of(model: Model, guess: Guess, terms: np.ndarray) -> Candidates:
    prior, constants, cells = model.prior, model.prior.constants, model.prior.terms.entries(terms)
    active = constants.active(model.law(guess)[1].columns)
    plain = np.setdiff1d(cells.columns, list(constants.uses))
    curved = {
        j: _variants(constants, j, guess.constants, active)
        for j in np.setdiff1d(cells.columns, plain).tolist()
    }
    counts = [len(variants.values) * (1 + len(constants.uses[j])) for j, variants in curved.items()]
    first_rows = dict(zip(curved, len(plain) + np.cumsum([0, *counts]), strict=False))
    coef = dict(zip(guess.key, guess.coef.tolist(), strict=True))
    edges = np.searchsorted(cells.owners, np.arange(len(terms) + 1))
    offers, owners, entries, n_columns = [], [], [], 0
    for place, term in enumerate(terms.tolist()):
        _, equations, columns, weights = (part[edges[place] : edges[place + 1]] for part in cells)
        used, variants = constants.uses.get(columns[0], []), curved.get(columns[0])
        offers.append(offer := _offer(prior, term, coef.get(term), used, variants))
        owners.append(n_columns + np.arange(offer.widths.size).reshape(offer.widths.shape))
        n_columns += offer.widths.size
        if variants is None:
            rows = np.searchsorted(plain, columns)
        else:
            variant, derivative = np.indices((*offer.widths.shape, 1))[:2]
            rows = first_rows[columns[0]] + variant + len(variants.values) * derivative
        parts = np.broadcast_arrays(owners[-1][:, :, None], equations, rows, weights)
        entries.append(Entries(*map(np.ravel, parts)))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(offer, name) for offer in offers])

    members, of_terms, is_present = _stacked(owners, -1), joined("terms"), joined("is_present")
    widths = np.concatenate([offer.widths.ravel() for offer in offers])
    # A candidate's first column holds its coefficient, and the others are free.
    values, none = np.zeros(n_columns), np.zeros(n_columns)
    lower, upper, mains = none - np.inf, none + np.inf, members[:, 0]
    values[mains[is_present]] = guess.coef
    lower[mains], upper[mains] = prior.lower[of_terms], prior.upper[of_terms]
    return Candidates(
        of_terms,
        members,
        joined("values"),
        joined("prices"),
        _stacked([offer.reaches for offer in offers], 0.0),
        joined("rms"),
        is_present,
        Coefficients(values, widths, none, none > 0, lower, upper),
        Entries.joined(entries),
        partial(_rows, model, plain, curved),
    )
