"""Whether an experiment settles its terms, from the true path and the true deviations."""

from collections.abc import Callable
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

# The least chi-square by which every rival must miss.
SETTLED = 40.0
# Between two samples a state may cross this share of its range, and overshoot both by this.
MAX_CROSSING = 0.95
MAX_OVERSHOOT = 0.2
PARTS_OF_A_STEP = 8


class System(NamedTuple):
    """`powers` has a row for each column. An input may jump at the `switches`.

    A `curve` is a function of the variables, and takes the place of the last column.
    """

    coef: np.ndarray
    powers: np.ndarray
    drive: Callable[[float], list[float]]
    switches: np.ndarray
    curve: Callable[[np.ndarray], float] | None = None

    def columns(self, variables: np.ndarray) -> np.ndarray:
        products = (variables**self.powers).prod(axis=1)
        return products if self.curve is None else np.append(products[:-1], self.curve(variables))


def _solved(slope: Callable, start: np.ndarray, t: np.ndarray, system: System) -> np.ndarray:
    """From time zero, a piece for each value of a held input."""
    edges, rows = np.union1d([0, t[-1]], system.switches), np.empty((len(t), len(start)))
    for begin, end in pairwise(edges):
        own = (begin <= t) & (t <= end)
        inside = (begin + 1e-12, end - 1e-12)
        times = np.r_[begin, t[own], end]
        path = odeint(slope, start, times, (inside,), rtol=1e-9, atol=1e-16, mxstep=50_000)
        rows[own], start = path[1:-1], path[-1]
    return rows


def _variables(system: System, x: np.ndarray, time: float, inside: tuple) -> np.ndarray:
    return np.array([*x, *system.drive(min(max(time, inside[0]), inside[1]))])


def true_path(system: System, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    def slope(x: np.ndarray, time: float, inside: tuple) -> np.ndarray:
        return system.coef @ system.columns(_variables(system, x, time, inside))

    return _solved(slope, start, t, system)


def is_resolved(system: System, start: np.ndarray, t: np.ndarray) -> bool:
    t = np.unique(t)
    places = np.arange((len(t) - 1) * PARTS_OF_A_STEP + 1) / PARTS_OF_A_STEP
    fine = true_path(system, start, np.interp(places, np.arange(len(t)), t))
    x, ranges = fine[::PARTS_OF_A_STEP], np.ptp(fine, axis=0)
    between = fine[:-1].reshape(len(t) - 1, PARTS_OF_A_STEP, -1)
    above = between.max(axis=1) - np.maximum(x[1:], x[:-1])
    below = np.minimum(x[1:], x[:-1]) - between.min(axis=1)
    return bool(
        (np.abs(np.diff(x, axis=0)) < MAX_CROSSING * ranges).all()
        and (np.maximum(above, below) < MAX_OVERSHOOT * ranges).all()
    )


def sensitivities(system: System, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Times by states by unknowns: every coefficient, and then the start."""
    (d, p), powers = system.coef.shape, system.powers
    lowered = np.maximum(powers[:, None] - np.eye(powers.shape[1])[:d], 0)
    own = np.repeat(np.arange(d), p), np.arange(d * p)

    def slope(state: np.ndarray, time: float, inside: tuple) -> np.ndarray:
        variables = _variables(system, state[:d], time, inside)
        columns = system.columns(variables)
        by_state = powers[:, :d] * (variables**lowered).prod(axis=2)
        if system.curve is not None:  # By a complex step.
            nudged = variables + 1e-20j * np.eye(d, len(variables))
            by_state[-1] = np.imag([system.curve(point) for point in nudged]) * 1e20
        change = system.coef @ by_state @ state[d:].reshape(d, -1)
        change[own] += np.tile(columns, d)
        return np.append(system.coef @ columns, change)

    first = np.append(start, np.hstack([np.zeros((d, d * p)), np.eye(d)]))
    return _solved(slope, first, t, system)[:, d:].reshape(len(t), d, -1)


def _without(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What least squares on the columns of `basis` leaves of those of `rows`."""
    basis = basis / (np.linalg.norm(basis, axis=0) + 1e-300)
    return rows - basis @ np.linalg.lstsq(basis, rows, rcond=1e-10)[0]


def least_chi_square(
    coef: np.ndarray,
    whitened: list[np.ndarray],
    gauge: np.ndarray | None = None,
    own_values: list[np.ndarray] | None = None,
) -> float:
    """Of any rival with others in place of one or two true terms, the starts left free.

    `whitened` has each record's sensitivities over its deviations, and `gauge` those to any
    constants, which are left free. So is each record's term if it has `own_values`.
    """
    records = (own.reshape(-1, own.shape[2]) for own in whitened)
    gauges = np.zeros((len(whitened), *whitened[0].shape[:2])) if gauge is None else gauge
    parts = [
        _without(np.c_[own[:, : coef.size], by_gauge.reshape(len(own), -1)], own[:, coef.size :])
        for own, by_gauge in zip(records, gauges, strict=True)
    ]
    true, constants = np.flatnonzero(coef), np.arange(coef.size, parts[0].shape[1])
    least = np.inf
    for gone in map(list, [*combinations(true, 1), *combinations(true, 2)]):
        free, rows = np.append(np.setdiff1d(true, gone), constants), []
        for own, values in zip(parts, own_values or [coef] * len(parts), strict=True):
            others = np.delete(own, [*true, *constants], axis=1)
            block = np.c_[own[:, gone] @ values.ravel()[gone], others]
            rows.append(_without(block, own[:, free]) if own_values else block)
        left = _without(np.vstack(rows), np.vstack(parts)[:, free])
        miss, others = left[:, 0], left[:, 1:] / (np.linalg.norm(left[:, 1:], axis=0) + 1e-300)
        pulls, overlaps = miss @ others, others.T @ others
        gains = pulls**2
        if len(gone) == 2:
            second = (pulls[:, None] - overlaps * pulls) ** 2 / np.maximum(1 - overlaps**2, 1e-12)
            gains = gains + second
        least = min(least, miss @ miss - gains.max())
    return float(least)


def worst_rate_error(coef: np.ndarray, whitened: np.ndarray) -> float:
    """Of the true coefficients, from one record alone, as a share of each."""
    rows, true = whitened.reshape(-1, whitened.shape[2]), np.flatnonzero(coef)
    relative = _without(rows[:, true] * coef.flat[true], rows[:, coef.size :])
    information = relative.T @ relative + 1e-9 * np.eye(len(true))
    return float(np.sqrt(np.abs(np.linalg.inv(information).diagonal()).max()))
