"""The candidates of a joint search: each term, at a few values of any constants that it has."""

from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..estimate import Rows
from ..model import MAX_VARIANTS, TERM_SIZE, Constants, Entries, Guess, Model, Shape, with_tails
from .neighbourhood import Coefficients


class Variants(NamedTuple):
    """Values of one column's constants, a row for each variant. The first is the present one."""

    values: np.ndarray
    shape: Shape


def _variants(constants: Constants, column: int, now: np.ndarray, active: np.ndarray) -> Variants:
    used = constants.uses[column]
    starts = constants.starts(column)
    # Constants that other terms have settled are tried where they are.
    held = [now[[k]] if k in active else own for k, own in zip(used, starts, strict=True)]
    grids = (
        islice(
            sorted(product(*map(enumerate, own)), key=lambda row: sum(rank for rank, _ in row)),
            MAX_VARIANTS,
        )
        for own in (held, starts)
    )
    rows = [tuple(now[used]), *(tuple(value for _, value in row) for grid in grids for row in grid)]
    values = np.array(list(dict.fromkeys(rows)))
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


def candidates_of(model: Model, guess: Guess, terms: np.ndarray) -> Candidates:
    prior, constants, own = model.prior, model.prior.constants, model.prior.terms.entries(terms)
    active = constants.active(model.law(guess)[1].columns)
    plain = np.setdiff1d(own.columns, list(constants.uses))
    curved = {
        j: _variants(constants, j, guess.constants, active)
        for j in np.setdiff1d(own.columns, plain).tolist()
    }
    counts = [len(variants.values) * (1 + len(constants.uses[j])) for j, variants in curved.items()]
    first_rows = dict(zip(curved, len(plain) + np.cumsum([0, *counts]), strict=False))
    width = 1 + max((len(constants.uses[j]) for j in curved), default=0)
    coef = dict(zip(guess.key, guess.coef.tolist(), strict=True))
    edges = np.searchsorted(own.owners, np.arange(len(terms) + 1))
    parts, entries, widths, n_columns = [], [], [], 0

    for place, term in enumerate(terms.tolist()):
        _, equations, columns, weights = (part[edges[place] : edges[place + 1]] for part in own)
        now, used = coef.get(term, 0.0), constants.uses.get(columns[0], [])
        # A fixed coefficient is part of the target, at the present constants.
        count = 1 if not used or prior.fixed[term] else len(curved[columns[0]].values)
        members, values = (
            np.full((count, width), -1),
            np.full((count, len(constants.suited)), np.nan),
        )
        prices, reaches, rms = (
            np.full(count, prior.prices[term]),
            np.zeros((count, width)),
            np.ones(count),
        )
        is_present = (np.arange(count) == 0) & (term in coef)
        own_widths = np.full((count, 1), prior.widths[term])
        places = np.searchsorted(plain, columns)[None, None]
        if used:
            variants, shape = curved[columns[0]]
            values[:, used], rms, own_widths = (
                variants[:count],
                shape.rms[:count],
                own_widths / shape.size[:count, None],
            )
            prices += np.square(
                constants.deviations(used, variants[:count]) / constants.widths[used]
            ).sum(axis=1)
            reaches[:, 1 : 1 + len(used)] = shape.reaches.T[:count]
            likely = np.where(is_present[:, None], abs(now), own_widths / TERM_SIZE)
            own_widths = np.hstack([own_widths, likely * constants.widths[used] + 1e-300])
            at = np.arange(count)[:, None] + len(variants) * np.arange(1 + len(used))
            places = (first_rows[columns[0]] + at)[:, :, None]
        own_widths[:, 0] = with_tails(own_widths[:, 0], now * is_present)
        owners = members[:, : 1 + len(used)] = n_columns + np.arange(own_widths.size).reshape(
            own_widths.shape
        )
        n_columns += own_widths.size
        entries.append(
            Entries(
                *(
                    np.ravel(part)
                    for part in np.broadcast_arrays(owners[:, :, None], equations, places, weights)
                )
            )
        )
        parts.append((np.full(count, term), members, values, prices, reaches, rms, is_present))
        widths.append(own_widths.ravel())

    def rows(points: np.ndarray) -> np.ndarray:
        found = [model.library.values(points, plain)]
        for j, (variants, shape) in curved.items():
            value, *slopes = constants.rows(
                j, points, dict(zip(constants.uses[j], variants.T[:, :, None], strict=True))
            )
            found += [
                value,
                *(
                    slope - growth[:, None] * value
                    for slope, growth in zip(slopes, shape.growths, strict=True)
                ),
            ]
        return np.nan_to_num(np.vstack(found), nan=0.0, posinf=0.0, neginf=0.0)

    of_terms, members, values, prices, reaches, rms, is_present = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )
    mains = members[:, 0]
    described = Coefficients(
        np.zeros(n_columns),
        np.concatenate(widths),
        np.zeros(n_columns),
        np.zeros(n_columns, bool),
        np.full(n_columns, -np.inf),
        np.full(n_columns, np.inf),
    )
    described.values[mains[is_present]] = guess.coef
    described.lower[mains], described.upper[mains] = prior.lower[of_terms], prior.upper[of_terms]
    joined = Entries.joined(entries)
    return Candidates(
        of_terms, members, values, prices, reaches, rms, is_present, described, joined, rows
    )
