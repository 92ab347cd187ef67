"""The denoised fields on the user's grid, and what they leave of the measurements."""

import numpy as np

from .._result import Misses
from .axes import along, stencils
from .flaws import PROMINENCE
from .patch import Variable
from .refit import Estimate
from .task import FieldTask

# Noise is called constant if that part has this share of its variance. On a small grid, chance can
# give the rest to the other parts.
MOSTLY_CONSTANT = 0.7


def _spike_height(variable: Variable) -> float:
    return float(np.ptp(variable.smooth)) + PROMINENCE * variable.level + variable.spread


def _state(estimate: Estimate, record: int, grid: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """On the user's grid. Where the working grid is too coarse, it follows the measurements."""
    k, patch = estimate.equation.target.variable, estimate.equation.forms[record].patch
    own, pairs = patch.variables[k], zip(patch.axes, grid, strict=True)
    back = [None if np.array_equal(p, at) else stencils(p, at.clip(p[0], p[-1])) for p, at in pairs]
    state = along(back, own.smooth + estimate.shifts[record][k])
    if (unresolved := np.maximum(own.unresolved, 0)).any():
        left = np.nan_to_num(x - state, copy=False)
        left[np.abs(left) > _spike_height(own)] = 0
        left *= along(back, unresolved / (unresolved + own.level**2 + 1e-300)).clip(0, 1)
        state += left
    return state


def misses_of(
    task: FieldTask, estimate: Estimate, states: list[np.ndarray]
) -> tuple[Misses, float]:
    """With the share of the measurements' variance that the denoised fields hold."""
    k = estimate.equation.target.variable
    own = [form.patch.variables[k] for form in estimate.equation.forms]
    level = float(np.sqrt(np.mean([v.level**2 for v in own])))
    parts = tuple(np.mean([v.parts for v in own], axis=0).tolist())
    if parts[0] > MOSTLY_CONSTANT * level**2:
        parts = (level**2, 0.0, 0.0)
    left = total = 0.0
    for x, state, variable in zip(task.measurements, states, own, strict=True):
        misses = x[..., k] - state[..., k]
        is_kept = np.abs(misses) <= _spike_height(variable)
        left += np.mean(np.square(misses[is_kept])) / len(states)
        total += np.var(x[..., k][is_kept]) / len(states)
    r2 = 1 - left / (total or np.inf)
    if left > (2 * level) ** 2 < 0.01 * own[0].in_all:  # Smooth noise.
        level, parts = float(np.sqrt(left)), ()
    return Misses(level, "white", estimate.kick_share, np.nan, parts), float(r2)


def states_of(task: FieldTask, estimates: list[Estimate]) -> list[np.ndarray]:
    return [
        np.stack([_state(own, r, grid, x[..., k]) for k, own in enumerate(estimates)], axis=-1)
        for r, (grid, x) in enumerate(zip(task.grids, task.measurements, strict=True))
    ]
