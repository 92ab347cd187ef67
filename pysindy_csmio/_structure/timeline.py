"""Proving, row by row, that the targets are finite differences of columns, and at which steps."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Data

# PySINDy's stencils, from the row that lies furthest back: orders 2, 4 and 6, order 1, and a
# backward difference.
STENCILS = (
    (-1, np.array([-1, 0, 1]) / 2),
    (-2, np.array([1, -8, 0, 8, -1]) / 12),
    (-3, np.array([-1, 9, -45, 0, 45, -9, 1]) / 60),
    (0, np.array([-1.0, 1.0])),
    (-1, np.array([-1.0, 1.0])),
)
# Steps may differ by this share and still be even, as those between large times do.
STEP_TOLERANCE = 1e-4
# Of the sampled rows, at least this share must be inside a record, beside another such row.
MIN_INSIDE = 0.15
MIN_COVERAGE = 0.8
MIN_ROWS = 6


@dataclass(frozen=True)
class Timeline:
    """`states` maps each target that is a difference to its column. The state that was
    differenced is that column times its entry in `gains`.

    The arrays count the user's rows. `steps` is the time to the next row, and zero where that is
    not proved. `inside` marks the rows whose target is the plain central difference. A map
    has steps of 1.
    """

    states: dict[int, int]
    gains: np.ndarray
    steps: np.ndarray
    inside: np.ndarray
    is_map: bool = False


def _all_rows(data: Data, targets: list[int]) -> np.ndarray:
    if data.rows is None:
        return data.targets.T[targets]
    y = np.full((len(targets), len(data.library)), np.nan)
    y[:, data.rows] = data.targets.T[targets]
    return y


def _match(
    data: Data, variables: np.ndarray, targets: list[int], offset: int, weights: np.ndarray
) -> tuple[dict[int, int], np.ndarray] | None:
    """A column for each target, whose differences follow it in two rows running, and its gain."""
    at = np.minimum(data.sample_rows(), data.n_rows - 2)
    rows = np.array([at, at + 1]) if data.rows is None else data.rows[[at, at + 1]]
    reach = np.clip(
        rows + offset + np.arange(len(weights))[:, None, None], 0, len(data.library) - 1
    )
    x = data.library[reach[..., None], variables].astype(float)
    changes = np.tensordot(weights, x, 1)
    slack = 8 * data.rounding * np.abs(x).max(axis=0) + 1e-9 * np.abs(changes)
    slack += STEP_TOLERANCE * np.abs(np.diff(x, 2, axis=0)).sum(axis=0)
    states: dict[int, int] = {}
    steps, gains = None, []
    for target in targets:
        y = data.targets[[at, at + 1], target][..., None]
        own = changes / y
        agree = np.abs(own[0] - own[1]) <= (slack / np.abs(y)).sum(axis=0)
        agree &= (slack < 0.1 * np.abs(changes)).all(axis=0) & (y != 0).all(axis=0)
        shares = agree.mean(axis=0) * ~np.isin(variables, list(states.values()))
        if shares.max() < MIN_INSIDE:
            return None
        best = int(np.argmax(shares >= 0.8 * shares.max()))
        own = np.where(agree[:, best], own[0, :, best], np.nan)
        steps = np.abs(own) if steps is None else steps
        ratios = np.sort((steps / own)[np.isfinite(steps / own)])
        gain = ratios[len(ratios) // 2] if len(ratios) else 1.0
        states[target] = int(variables[best])
        gains.append(1.0 if abs(gain - 1) < 10 * STEP_TOLERANCE else gain)
    return states, np.array(gains)


def _row_steps(
    x: np.ndarray, y: np.ndarray, rounding: float, offset: int, weights: np.ndarray
) -> np.ndarray:
    """The step with which each row obeys the stencil, or zero. `x` and `y` have a row per state."""
    n, width = x.shape[1], len(weights)
    rows = slice(-offset, n - width + 1 - offset)
    changes = np.asarray(sum(w * x[:, k : n - width + 1 + k] for k, w in enumerate(weights) if w))
    moves, y = np.abs(np.diff(x)), y[:, rows]
    slack = STEP_TOLERANCE * (moves[:, : y.shape[1]] + moves[:, width - 2 :])
    slack += 8 * rounding * np.abs(x[:, rows]) + 1e-300

    def obeys(steps: np.ndarray | float, at: slice) -> np.ndarray:
        return (np.abs(changes[:, at] - steps * y[:, at]) <= slack[:, at]).all(axis=0)

    sharpness = np.square(y / slack)
    sharpness[y == 0] = 0
    own = np.nansum(sharpness * changes / y, axis=0) / sharpness.sum(axis=0)
    is_sharp = (own > 0) & (sharpness.sum(axis=0) * own**2 > 1e5)
    anchors = np.flatnonzero(
        is_sharp[:-1] & obeys(own[:-1], slice(1, None)) & obeys(own, slice(None))[:-1]
    )
    steps = np.zeros(n)
    groups = np.split(anchors, np.flatnonzero(np.abs(np.diff(np.log(own[anchors]))) > 0.01) + 1)
    edges = [-1, *(edge for group in groups if len(group) for edge in group[[0, -1]]), len(own)]
    for number, group in enumerate(groups if len(anchors) else []):
        # A step may hold from the last anchor of the one before to the first of the one after.
        span = slice(edges[2 * number] + 1, edges[2 * number + 3])
        step = np.median(own[group[:: len(group) // 1000 + 1]])
        steps[rows][span][obeys(step, span)] = step
    return steps


def _uneven_steps(x: np.ndarray, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The lone steps that differ from those around them, where the rows on both sides agree."""
    at = 1 + np.flatnonzero((steps[1:-2] == 0) & (steps[:-3] > 0) & (steps[2:-1] > 0))
    found, h = np.zeros(len(steps)), steps[at - 1]
    if not len(at):
        return found
    before, across, after = (x[:, at + k] - x[:, at + k - 1] for k in range(3))

    def obeys(slope: np.ndarray, known: np.ndarray, move: np.ndarray, g: np.ndarray) -> np.ndarray:
        misfit = slope - (known / g * across + g / known * move) / (g + known)
        return (np.abs(misfit) * known <= 1e-6 * (np.abs(across) + np.abs(move))).all(axis=0)

    a, b, c = y[0, at] * h - before[0], y[0, at] * h**2, -(h**2) * across[0]
    for sign in (1, -1):
        g = 2 * c / (-b + sign * np.sqrt(b * b - 4 * a * c))
        holds = (
            (g > 0) & obeys(y[:, at], h, before, g) & obeys(y[:, at + 1], steps[at + 1], after, g)
        )
        found[at[holds]] = g[holds]
    return found


def _timeline(
    data: Data, states: dict[int, int], gains: np.ndarray, offset: int, weights: np.ndarray
) -> Timeline:
    x = np.array(data.library[:, list(states.values())].T, dtype=float, order="C")
    x *= gains[:, None]
    y = _all_rows(data, list(states))
    of_rows = _row_steps(x, y, data.rounding, offset, weights)
    steps = np.zeros(len(of_rows))
    for shift in range(offset, offset + len(weights) - 1):
        steps = np.maximum(steps, np.roll(of_rows, shift))
    inside = (of_rows > 0) & (len(weights) == 3)
    if len(weights) == 3:
        lone = _uneven_steps(x, y, steps)
        steps += lone
        # A step that is nearly even leaves its rows nearly central.
        is_mild = np.abs(lone / np.roll(steps, 1) - 1) < 0.25
        inside |= is_mild | np.roll(is_mild, 1)
    return Timeline(states, gains, steps, inside)


@np.errstate(all="ignore")
def read_timeline(data: Data, variables: np.ndarray, still: list[int]) -> Timeline | None:
    """None unless all targets but the `still` ones are differences, in nearly all rows."""
    targets = [target for target in range(data.n_targets) if target not in still]
    if data.n_rows < MIN_ROWS or not 0 < len(targets) <= len(variables):
        return None
    for offset, weights in STENCILS:
        if len(weights) < data.n_rows and (
            match := _match(data, variables, targets, offset, weights)
        ):
            timeline = _timeline(data, *match, offset, weights)
            is_linked = (timeline.steps > 0) | (np.roll(timeline.steps, 1) > 0)
            if is_linked[slice(None) if data.rows is None else data.rows].mean() > MIN_COVERAGE:
                return timeline
    return None


def map_timeline(data: Data, next_states: dict[int, int]) -> Timeline | None:
    """None unless every target is the next row of a column. Parameters are no states."""
    if len(set(next_states.values())) < data.n_targets or data.rows is not None:
        return None
    x = data.library[:, list(next_states.values())]
    follows = np.append((x[1:] == data.targets[:-1]).all(axis=1), False)
    moves = np.abs(x - data.targets).max(axis=0) > 0
    states = {target: column for target, column in next_states.items() if moves[target]}
    if not states or follows.mean() < MIN_COVERAGE:
        return None
    return Timeline(
        states, np.ones(len(states)), follows * 1.0, np.zeros_like(follows), is_map=True
    )
