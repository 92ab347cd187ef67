"""The denoised fields on the user's grid, and what they leave of the measurements."""

import numpy as np

from .._result import Misses
from .axes import along, stencils
from .refit import Estimate
from .task import FieldTask


def _state(estimate: Estimate, record: int, grid: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """On the user's grid. Where the working grid is too coarse, it follows the measurements."""
    k, patch = estimate.equation.target.variable, estimate.equation.forms[record].patch
    own, pairs = patch.variables[k], zip(patch.axes, grid, strict=True)
    back = [None if np.array_equal(p, at) else stencils(p, at.clip(p[0], p[-1])) for p, at in pairs]
    state = along(back, own.smooth + estimate.shifts[record][k])
    if (unresolved := np.maximum(own.unresolved, 0)).any():
        left = np.nan_to_num(x - state, copy=False)
        left *= along(back, unresolved / (unresolved + own.level**2 + 1e-300)).clip(0, 1)
        left[np.abs(left) > np.ptp(own.smooth)] = 0  # Spikes.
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
    pairs = [(x[..., k], state[..., k]) for x, state in zip(task.measurements, states, strict=True)]
    left = sum(np.nanmean(np.square(x - state)) for x, state in pairs)
    r2 = 1 - left / (sum(np.nanvar(x) for x, _ in pairs) or np.inf)
    if left / len(pairs) > (2 * level) ** 2 < 0.01 * own[0].in_all:  # Smooth noise.
        level, parts = float(np.sqrt(left / len(pairs))), ()
    return Misses(level, "white", estimate.kick_share, np.nan, parts), float(r2)


def states_of(task: FieldTask, estimates: list[Estimate]) -> list[np.ndarray]:
    return [
        np.stack([_state(own, r, grid, x[..., k]) for k, own in enumerate(estimates)], axis=-1)
        for r, (grid, x) in enumerate(zip(task.grids, task.measurements, strict=True))
    ]
