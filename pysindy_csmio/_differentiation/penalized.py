"""A smoothing differentiator for PySINDy whose time and memory grow linearly."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

import warnings
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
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
    """Smooth noisy series, and then differentiate them.

    Use it as the `differentiation_method` of a `ps.SINDy`, or call it as `smoother(x, t)`. Time
    steps may be uneven. Time and memory grow in proportion to the number of samples.
    `CSMIOOptimizer` does better on the raw states, so use this when you want the derivative itself.

    Parameters
    ----------
    penalty : {"quadratic", "total_variation"}, default "quadratic"
        "quadratic" is faster, and suits smooth signals. "total_variation" keeps jumps in the
        derivative sharp.
    strength : float, optional
        The weight of the penalty. More gives a smoother result. None chooses a strength for each
        series, which assumes white noise. It uses generalised cross-validation for "quadratic", and
        Stein's risk estimate for "total_variation".
    axis : int, default -2
        The axis of time. The default suits PySINDy's layout. A one-dimensional array is one series.

    Attributes
    ----------
    smoothed_x_ : ndarray
        The smoothed states of the last call. `ps.SINDy` builds its library from them.
    strength_ : ndarray
        The strength that the last call used for each series.

    Notes
    -----
    The smoothed state `s` minimises `sum((s - x)^2)` plus `strength` times a penalty. With `u` for
    the derivative of `s`, the penalty is the integral over time of `u'^2` ("quadratic") or of
    `|u'|` ("total_variation").

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import PenalizedDerivative
    >>> t = np.linspace(0, 6, 301)
    >>> x = np.sin(t) + np.random.default_rng(0).normal(scale=0.01, size=301)
    >>> slope = PenalizedDerivative()(x, t)
    >>> print(f"{slope[150]:.1f}, against {np.cos(t[150]):.1f}")
    -1.0, against -1.0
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

    def __call__(self, x: ArrayLike, t: ArrayLike = 1) -> NDArray[np.float64]:
        """Smooth each series, and give its derivative.

        Parameters
        ----------
        x : array-like
            The series, with at least five samples along `axis`. All values must be finite.
        t : float or array-like, default 1
            The time step, or a rising time for each sample.

        Returns
        -------
        ndarray
            The derivatives, in the shape of `x`.

        Warns
        -----
        CSMIOWarning
            If `strength` is too large to be solved, or the smoothing does not converge.
        """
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
