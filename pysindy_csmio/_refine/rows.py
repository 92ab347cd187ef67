"""The records and the formulas behind bare rows."""

from typing import NamedTuple

import numpy as np

from .._inputs import Data
from .._structure import Formulas, Products, Timeline, read_formulas
from .._trajectory import CannotFit

N_CHECKED_ROWS = 200


class Series(NamedTuple):
    """Records end to end, with a row for each sample. `last` marks where each ends."""

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    weights: np.ndarray
    last: np.ndarray


def series_of(data: Data, timeline: Timeline, inputs: list[int]) -> Series:
    """`inputs` are columns. A row that no step links to another is left out."""
    steps, states = timeline.steps, np.array([*timeline.states.values()])
    rows = np.arange(data.n_rows) if data.rows is None else data.rows
    t = np.append(0.0, np.cumsum(np.where(steps > 0, steps, steps.max())))[rows]
    record = np.append(0, np.cumsum(steps == 0))[rows]
    kept = np.bincount(record)[record] > 1
    x = data.library[np.ix_(rows[kept], states)].astype(float) * timeline.gains
    u = data.library[np.ix_(rows[kept], np.array(inputs, dtype=int))].astype(float)
    weights = np.ones(data.n_rows) if data.root_weights is None else data.root_weights**2
    return Series(t[kept], x, u, weights[kept], np.diff(record[kept], append=-1) != 0)


def formulas_of(data: Data, products: Products, timeline: Timeline) -> tuple[Formulas, list[int]]:
    """Of all columns, and which columns count as inputs since no formula gives them."""
    states, gains = list(timeline.states.values()), timeline.gains[:, None]
    formulas, inputs = read_formulas(products.sample, products, products.sample.T[states] * gains)
    # A column may leave its formula only where a state is at its largest or least.
    x = data.read(slice(None), np.sort(states))
    rows = np.r_[
        0 : data.n_rows : data.n_rows // N_CHECKED_ROWS + 1, x.argmin(axis=0), x.argmax(axis=0)
    ]
    checked = data.read(rows).T
    points = np.vstack([checked[states] * gains, checked[inputs]])
    misfit = np.abs(formulas.values(points) - checked).max(axis=1)
    if len(wrong := np.flatnonzero(misfit > 1e-4 * np.abs(checked).max(axis=1))):
        raise CannotFit(
            f"the rows do not show the formula of column {wrong[0]}; TrajectorySINDy needs none"
        )
    return formulas, inputs
