"""What one step solves for: the coefficients of a guess, and then the constants in its columns.

A constant changes a column's size along with its shape, and steeply so in an exponential. So the
step is taken for the column at its present size, and the coefficient then makes up for the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._formulas import evaluate
from ..model import Entries, Guess, Model, with_tails


@dataclass(frozen=True)
class Unknowns:
    """`values` count from the prior's centre. The columns of `entries` are places in `rows`.

    `sizes` has the rms of the column of each term that makes up for it, by the term's place, and
    `trades` by how much each coefficient then falls with each constant. `sources` has the term that
    each entry comes from.
    """

    model: Model
    guess: Guess
    active: np.ndarray
    curved: list[int]
    sizes: dict[int, float]
    trades: np.ndarray
    values: np.ndarray
    widths: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    entries: Entries
    sources: np.ndarray

    def derivative_rows(self, points: np.ndarray) -> list[np.ndarray]:
        model, values = self.model, self.guess.constants
        if self.guess.deviations:  # Then the points are those of all nodes.
            values = model.by_record(self.guess)[1][:, model.grid.record]
        return [
            row for j in self.curved for row in model.prior.constants.rows(j, points, values)[1:]
        ]

    def rows(self, points: np.ndarray) -> np.ndarray:
        """The columns of the law, and then the derivatives of those that are curved."""
        library, law = self.model.law(self.guess)
        return np.vstack([library.values(points, law.columns), *self.derivative_rows(points)])

    def stepped(self, change: np.ndarray) -> Guess:
        guess, prior, k = self.guess, self.model.prior, len(self.guess.terms)
        coef = np.clip(guess.coef + change[:k], self.lower[:k], self.upper[:k])
        if not self.curved:
            return replace(guess, coef=coef)
        values, columns = guess.constants.copy(), prior.terms.columns(guess.terms)
        values[self.active] = prior.constants.moved(self.active, values[self.active], change[k:])
        for place, size in self.sizes.items():
            column = evaluate(
                prior.constants.formulas[columns[place]], prior.constants.points, values
            )
            coef[place] *= size / np.sqrt(np.mean(np.square(column)))
        return replace(guess, coef=coef, constants=values)

    def plain_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """That of the coefficients themselves, with the constants' coordinates."""
        k, back = len(self.guess.terms), np.eye(len(self.values))
        back[:k, k:] = -self.trades
        return back @ covariance @ back.T if self.curved else covariance


def unknowns_of(model: Model, guess: Guess) -> Unknowns:
    prior, terms, constants = model.prior, guess.terms, model.prior.constants
    own = prior.terms.entries(terms)
    parts = [own._replace(columns=np.arange(len(own.owners)))]
    active = constants.active(own.columns)
    curved = sorted(constants.uses.keys() & set(own.columns.tolist()))
    widths, lower, upper = prior.widths[terms], prior.lower[terms], prior.upper[terms]
    sizes, trades = dict[int, float](), np.zeros((len(terms), len(active)))
    unknowns = partial(Unknowns, model, guess, active, curved, sizes, trades)
    if not curved:
        return unknowns(
            guess.coef, with_tails(widths, guess.coef), lower, upper, parts[0], own.owners
        )
    sources = [own.owners]
    reaches, row = np.full(len(active), np.inf), len(own.owners)
    can_scale = np.isin(lower, (0, -np.inf)) & np.isin(upper, (0, np.inf)) & (prior.linear is None)
    for column in curved:
        shape, at = constants.shape(column, guess.constants), np.flatnonzero(own.columns == column)
        owners, places = own.owners[at], np.searchsorted(active, constants.uses[column])
        widths[owners] = prior.widths[terms[owners]] / shape.size
        reaches[places] = np.minimum(reaches[places], shape.reaches)
        sizes |= dict.fromkeys(owners[can_scale[owners]].tolist(), float(shape.rms))
        trades[owners[:, None], places] = np.outer((guess.coef * can_scale)[owners], shape.growths)
        for place in places:
            owner, equations = np.full(len(at), len(terms) + place), own.equations[at]
            parts.append(
                Entries(
                    owner, equations, np.full(len(at), row), guess.coef[owners] * own.weights[at]
                )
            )
            parts.append(Entries(owner, equations, at, -trades[owners, place] * own.weights[at]))
            sources += [owners, owners]
            row += 1
    now = constants.deviations(active, guess.constants[active])
    down, up = np.clip(constants.room(active, guess.constants[active]), -reaches, reaches)
    return unknowns(
        np.append(guess.coef, now),
        np.append(with_tails(widths, guess.coef), constants.widths[active]),
        np.append(lower, now + down),
        np.append(upper, now + up),
        Entries.joined(parts),
        np.concatenate(sources),
    )
