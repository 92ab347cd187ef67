"""Signs in the rows of what a regression handles badly, or must handle otherwise."""

import numpy as np

from .._common import MEDIAN_SQUARE
from .._inputs import Data, spread_rows
from .products import Products
from .timeline import Timeline

MAX_ROWS = 4096
MAX_COLUMNS = 24
MIN_WINDOWS = 50
# Points on each side in a derivative's stencil.
REACH = 3
# The share of a column's variance that makes it noisy.
NOISY_SHARE = 0.05
# Steps are uneven if the long ones are this many times the short ones. A long record averages
# the harm out.
UNEVEN_RATIO = 3.0
# Far less does harm where the states turn by this angle in a step: the differences are then 1%
# off, and only those at even steps can be corrected.
COARSE_UNEVEN_RATIO = 1.1
COARSE_TURN = 0.25
MAX_UNEVEN_ROWS = 1000


def are_integrals(data: Data, products: Products) -> bool:
    """Whether unordered rows are windows of a weak form.

    Its columns depend on each other nonlinearly, as any library's do, yet none is a product.
    """
    if products.degrees.max() > 1 or len(products.variables) < 2 or data.n_rows < MIN_WINDOWS:
        return False
    values = data.read(slice(MAX_ROWS), products.variables[:MAX_COLUMNS])
    ranks = values.argsort(axis=0).argsort(axis=0) / max(len(values) - 1, 1) - 0.5
    ranks /= np.sqrt(np.mean(ranks**2, axis=0)) + 1e-300
    # Third moments vanish among independent or jointly normal columns.
    largest = max(np.abs((ranks.T * own) @ ranks).max() for own in ranks.T) / len(ranks)
    return bool(largest > max(0.2, 6 / np.sqrt(len(ranks))))


def is_field(data: Data, variables: np.ndarray, timeline: Timeline | None) -> bool:
    """Whether the records are points in space, with a column made from their differences."""
    if (
        timeline is None
        or len(others := np.setdiff1d(variables, list(timeline.states.values()))) == 0
    ):
        return False
    ends = np.flatnonzero(timeline.steps == 0)
    if len(ends) < 4 * REACH:
        return False
    length, rows = int(np.median(np.diff(ends))), spread_rows(len(data.library))
    rows = rows[(rows >= REACH * length) & (rows < len(data.library) - REACH * length)]
    neighbours = rows[:, None] + length * np.arange(-REACH, REACH + 1)
    x = data.library[neighbours, next(iter(timeline.states.values()))].astype(float)
    differences = np.delete(x - x[:, [REACH]], REACH, axis=1)
    columns = data.library[np.ix_(rows, others)].astype(float)
    if len(rows) < 6 * REACH or not np.isfinite(differences.sum() + columns.sum()):
        return False
    left = columns - differences @ np.linalg.lstsq(differences, columns)[0]
    typical = np.median(np.abs(columns - np.median(columns, axis=0)), axis=0)
    return bool((np.median(np.abs(left), axis=0) < 0.2 * typical).any())


@np.errstate(all="ignore")
def has_noisy_column(data: Data, variables: np.ndarray) -> bool:
    jitter = np.diff(
        [
            data.read(np.minimum(data.sample_rows() + k, data.n_rows - 1), variables)
            for k in range(5)
        ],
        4,
        axis=0,
    )[0]
    # A fourth difference has 70 times the variance of white noise.
    noise = np.median(jitter**2, axis=0) / MEDIAN_SQUARE / 70
    return bool((noise > NOISY_SHARE * data.read(data.sample_rows(), variables).var(axis=0)).any())


def _steps_of_uneven_rows(data: Data, variables: np.ndarray) -> np.ndarray:
    """The steps, if the first columns' three-point differences are the targets at any steps."""
    d = data.n_targets
    if not 2 <= d <= len(variables):
        return np.empty(0)
    x = data.read(slice(None), variables[:d])
    spreads = x.std(axis=0)
    moves = np.diff(x, axis=0) / spreads
    both = np.stack([moves[:-1], moves[1:]], axis=2)
    back, ahead = (np.linalg.pinv(both) @ (data.targets[1:-1] / spreads)[..., None])[..., 0].T
    ratios = np.sqrt(back / ahead)
    before = 1 / (ahead * ratios * (1 + ratios))
    agree = np.abs(before[:-1] * ratios[:-1] / before[1:] - 1) < 1e-6
    return before[1:][agree] if agree.mean() > 0.5 else np.empty(0)


@np.errstate(all="ignore")
def has_uneven_steps(data: Data, variables: np.ndarray, timeline: Timeline | None) -> bool:
    if not 6 < data.n_rows < MAX_UNEVEN_ROWS:
        return False
    steps = (
        timeline.steps[timeline.steps > 0] if timeline else _steps_of_uneven_rows(data, variables)
    )
    if not len(steps := np.sort(steps)):
        return False
    moves = np.diff(data.read(slice(None), variables[: data.n_targets]), axis=0)
    turns = np.linalg.norm(np.diff(moves, axis=0), axis=0) / np.linalg.norm(moves, axis=0)
    ratio = COARSE_UNEVEN_RATIO if not timeline and (turns > COARSE_TURN).any() else UNEVEN_RATIO
    return bool(steps[-1 - len(steps) // 10] > ratio * steps[len(steps) // 10])


@np.errstate(all="ignore")
def are_truncated(data: Data, variables: np.ndarray) -> bool:
    """Whether the targets are differences of integer states, which PySINDy cut to integers."""
    if data.target_type.kind not in "iu":
        return False
    x = data.read(slice(MAX_ROWS), variables[:MAX_COLUMNS])
    x = x[:, (x == np.round(x)).all(axis=0)]
    y = data.targets[:MAX_ROWS][1:-1]
    if data.target_type.kind == "u":  # Negative differences have wrapped around.
        span = 2.0 ** (8 * data.target_type.itemsize)
        y = np.where(y >= span / 2, y - span, y)
    moves = x[2:] - x[:-2]
    cosines = y.T @ moves / np.outer(np.linalg.norm(y, axis=0), np.linalg.norm(moves, axis=0))
    best = np.fmax.reduce(cosines, axis=1, initial=0)
    # Slow states leave nothing but zeros.
    return bool(x.size and ((best > 0.5) | ~y.any(axis=0)).all() and (best < 1 - 1e-12).any())
