"""One step of all runs, with its error: explicit, or implicit for a stiff law.

scipy's solvers take one system with one norm of its error. Here each run has its own Jacobian and
its own error, and may be lost without the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

# Hairer and Wanner's RODAS, of order 4. Its last stage is also its error.
GAMMA = 0.25
TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
BY_TIME = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
REACHES = [
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1],
]
CARRIES = [
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
]  # fmt: skip
BENDS = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662, 0],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872, 0],
]  # fmt: skip
# Forward differences move a state by this share of its size, and time by this share of the step.
STATE_NUDGE, TIME_NUDGE = 1e-7, 1e-5


class Field(NamedTuple):
    """The `slopes` at states and inputs, and the `inputs` at shares of the step."""

    slopes: Callable[[np.ndarray, np.ndarray], np.ndarray]
    inputs: Callable[[np.ndarray], np.ndarray]


class Trial(NamedTuple):
    """A share s through the step, the states have moved by the sum of `powers[k] * s**(k + 1)`."""

    end: np.ndarray
    error: np.ndarray
    powers: np.ndarray
    last_slopes: np.ndarray | None


def _mixed(weights: np.ndarray | list, stages: np.ndarray) -> np.ndarray:
    """Sums of the first stages. `np.tensordot` takes several times as long."""
    weights, flat = np.asarray(weights), stages.reshape(len(stages), -1)
    return (weights @ flat[: weights.shape[-1]]).reshape(weights.shape[:-1] + stages.shape[1:])


def explicit_step(field: Field, x: np.ndarray, first: np.ndarray, h: float) -> Trial:
    """Dormand and Prince's, of order 5. `first` has the slopes at `x`."""
    stages, u = np.empty((7, *x.shape)), field.inputs(RK45.C)
    stages[0] = first
    for k in range(1, 6):
        stages[k] = field.slopes(x + _mixed(h * RK45.A[k, :k], stages), u[k])
    end = x + _mixed(h * RK45.B, stages)
    stages[6] = field.slopes(end, u[5])
    return Trial(end, np.abs(_mixed(h * RK45.E, stages)), _mixed(h * RK45.P.T, stages), stages[6])


def implicit_step(
    field: Field, x: np.ndarray, first: np.ndarray, h: float, sizes: np.ndarray
) -> Trial:
    """Rosenbrock's kind, which needs no iteration. `sizes` are those of the states."""
    *u, soon, midway = field.inputs(np.append(TIMES, [TIME_NUDGE, 0.5]))
    # In units of the sizes, so that pivots do not depend on the user's.
    matrices = np.empty((x.shape[1], len(x), len(x)))
    for a in range(len(x)):
        moved = x.copy()
        moved[a] += np.copysign(STATE_NUDGE * sizes[a], x[a])
        change = (first - field.slopes(moved, u[0])) / (moved[a] - x[a])
        matrices[..., a] = (change * sizes[a] / sizes).T
    try:
        inverses = np.linalg.inv(matrices + np.eye(len(x)) / (GAMMA * h))
    except np.linalg.LinAlgError:
        inverses = np.full_like(matrices, np.nan)

    def solved(slopes: np.ndarray) -> np.ndarray:
        return sizes * np.einsum("rab,br->ar", inverses, slopes / sizes)

    stages, drift = np.empty((6, *x.shape)), (field.slopes(x, soon) - first) / TIME_NUDGE
    for k in range(6):
        slopes = field.slopes(x + _mixed(REACHES[k], stages), u[k]) if k else first
        stages[k] = solved(slopes + _mixed(CARRIES[k], stages) / h + BY_TIME[k] * drift)
    move, (bend, skew) = _mixed([*_FIFTH, 1, 1], stages), _mixed(BENDS, stages)
    # A stiff state ends a step of any length where it should, so the middle is checked too.
    middle, pace = x + move / 2 + bend / 4 + skew / 8, (move + skew / 4) / h
    error = np.maximum(np.abs(stages[5]), np.abs(solved(field.slopes(middle, midway) - pace)))
    return Trial(x + move, error, np.array([move + bend, skew - bend, -skew]), None)
