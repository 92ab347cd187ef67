"""A smoothing differentiator for PySINDy whose time and memory grow linearly."""

import warnings
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pysindy.differentiation import BaseDifferentiation

from .._common import CSMIOWarning, real_array
from .trend_filter import (
    MAX_QUADRATIC_WEIGHT,
    SlopeChanges,
    choose_quadratic_weight,
    choose_total_variation_weight,
    smooth_quadratic,
    smooth_total_variation,
)

MIN_SAMPLES = 5


def _time_steps(t: ArrayLike, n_samples: int) -> np.ndarray:
    times = real_array(t, "t").astype(float)
    if times.shape == (n_samples, 1):  # As PySINDy passes it after 2.1.
        times = times[:, 0]
    if times.ndim > 0 and times.shape != (n_samples,):
        raise ValueError(
            f"t must be a time step or one time for each of the {n_samples} samples, "
            f"got shape {times.shape}."
        )
    steps = np.diff(times) if times.ndim else np.full(n_samples - 1, times)
    if len(bad := np.flatnonzero(~(np.isfinite(steps) & (steps > 0)))):
        raise ValueError(f"t must increase, got a step of {steps[bad[0]]} after sample {bad[0]}.")
    return steps


class PenalizedDerivative(BaseDifferentiation):
    """Smooth each state by a penalty on the changes of its derivative, then differentiate.

    The smoothed state `s`, with derivative `u`, minimises `sum((s - x)^2)` plus `strength`
    times the integral over time of `|u'|` ("total_variation") or of `u'^2` ("quadratic").
    Time steps may be uneven.

    Parameters
    ----------
    penalty : {"quadratic", "total_variation"}
        Quadratic is faster and suits smooth signals. Total variation keeps jumps sharp.
    strength : float or None
        None chooses one for each series, by Stein's risk estimate (total variation) or
        generalised cross-validation (quadratic). Both assume white measurement noise.
    axis : int, default -2
        The time axis. The default is PySINDy's layout; a one-dimensional array is one series.

    Attributes
    ----------
    smoothed_x_ : array
        The smoothed states of the last call, from which `SINDy` builds its library.
    strength_ : array
        The strength used for each series in the last call.
    """

    __module__ = "pysindy_csmio"

    def __init__(
        self,
        penalty: Literal["quadratic", "total_variation"] = "quadratic",
        *,
        strength: float | None = None,
        axis: int = -2,
    ) -> None:
        self.penalty = penalty
        self.strength = strength
        self.axis = axis

    def __call__(self, x: ArrayLike, t: ArrayLike = 1) -> np.ndarray:
        # After 2.1, PySINDy's version takes neither a list nor a single series.
        return self._differentiate(x, t)

    def _check(self, x: np.ndarray) -> None:
        if self.penalty not in ("total_variation", "quadratic"):
            raise ValueError(
                f'penalty must be "total_variation" or "quadratic", got {self.penalty!r}.'
            )
        strength = self.strength
        if strength is not None and not (isinstance(strength, Real) and 0 <= strength < np.inf):
            raise ValueError(f"strength must be None or a number of at least 0, got {strength!r}.")
        if len(bad := np.argwhere(~np.isfinite(x))):
            raise ValueError(f"x must be finite, got {x[tuple(bad[0])]} at {bad[0].tolist()}.")

    def _smooth(self, x: np.ndarray, d: SlopeChanges, dt: float) -> tuple[np.ndarray, float]:
        is_quadratic = self.penalty == "quadratic"
        time_unit = dt**3 if is_quadratic else dt
        if self.strength is not None:
            weight = self.strength / time_unit
        elif is_quadratic:
            weight = choose_quadratic_weight(x, d)[0]
        else:
            weight = choose_total_variation_weight(x, d)
        if weight == 0 or np.abs(d.matrix @ x).max() <= 1e-14 * np.abs(x).max():
            return x, weight * time_unit
        if is_quadratic:
            # On a short series, the largest weight already gives a straight line.
            if weight > MAX_QUADRATIC_WEIGHT and len(x) ** 4 > MAX_QUADRATIC_WEIGHT / 100:
                weight = MAX_QUADRATIC_WEIGHT
                message = (
                    f"strength={self.strength:g} is more than can be solved at this time step, so "
                    f"{weight * time_unit:.3g} was used. To smooth further, keep fewer samples."
                )
                warnings.warn(message, CSMIOWarning, stacklevel=4)
            return smooth_quadratic(x, d, weight), weight * time_unit
        smooth, _, converged = smooth_total_variation(x, d, weight)
        if not converged:
            message = "Total-variation smoothing did not converge; try a smaller strength."
            warnings.warn(message, CSMIOWarning, stacklevel=4)
        return smooth, weight * time_unit

    def _differentiate(self, x: ArrayLike, t: ArrayLike = 1) -> np.ndarray:
        states = np.atleast_1d(real_array(x, "x")).astype(float)
        self._check(states)
        axis = self.axis if states.ndim > 1 else 0
        series = np.moveaxis(states, axis, -1)
        if series.shape[-1] < MIN_SAMPLES:
            raise ValueError(f"x must have at least {MIN_SAMPLES} samples, got {series.shape[-1]}.")
        steps = _time_steps(t, series.shape[-1])
        dt = float(steps.mean())
        d = SlopeChanges(steps / dt)
        strengths = np.empty(series.shape[:-1])
        for index in np.ndindex(strengths.shape):
            series[index], strengths[index] = self._smooth(series[index].copy(), d, dt)
        self.smoothed_x_, self.strength_ = states, strengths
        is_even = np.ptp(steps) <= 1e-9 * dt
        return np.gradient(
            states, dt if is_even else np.r_[0, steps.cumsum()], axis=axis, edge_order=2
        )
