"""`ps.SINDy.fit` takes `x_dot` third, where our models take `u`. This tells when that was meant."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._data import Samples
from .._result import Doubt, Severity

# By their rms: a state's changes are this many times its noise, and its derivative's integral
# misses this share of them.
CLEAR_CHANGE = 7.0
QUADRATURE_MISS = 0.1

Method = TypeVar("Method", bound=Callable[..., Any])


class ByPosition(NamedTuple):
    u: Any


def marking_third_argument(fit: Method) -> Method:
    @wraps(fit)
    def marked(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) > 3:  # The first is the model.
            arguments = (*arguments[:3], ByPosition(arguments[3]), *arguments[4:])
        return fit(*arguments, **keywords)

    return cast(Method, marked)


def _is_derivative(t: np.ndarray, x: np.ndarray, u: np.ndarray, noise: float) -> bool:
    """Time is the last axis. Either `u` is a difference of `x`, or it adds up to its changes."""

    def square(values: np.ndarray) -> float:
        known = values[np.isfinite(values)]
        return float(np.mean(known**2)) if len(known) else np.nan

    with np.errstate(all="ignore"):
        if square((np.gradient(x, t, axis=-1) - u)[..., 1:-1]) < 1e-4 * square(u):
            return True
    area = np.cumsum(np.diff(t, prepend=t[0]) * (u + np.roll(u, 1, axis=-1)) / 2, axis=-1)
    lag, left = 1, x - area
    while square(x[..., lag:] - x[..., :-lag]) < 2 * (CLEAR_CHANGE * noise) ** 2:
        if (lag := 2 * lag) >= len(t):
            return False
    allowed = QUADRATURE_MISS**2 * square(x[..., lag:] - x[..., :-lag]) + 4 * noise**2
    return square(left[..., lag:] - left[..., :-lag]) < allowed


def derivative_doubts(samples: Samples, noise: np.ndarray) -> Iterator[Doubt]:
    """`noise` has a deviation for each column of `x`."""
    t, x, u = max(zip(samples.t, samples.x, samples.u, strict=True), key=lambda r: len(r[0]))
    if x.shape != u.shape:
        return
    moving = [k for k in range(x.shape[-1]) if u[..., k].any() and not np.isnan(noise[k])]
    if moving and all(_is_derivative(t, x[..., k], u[..., k], noise[k]) for k in moving):
        yield Doubt(
            Severity.CAUTION,
            "The third argument of fit looks like the derivative of x, and was taken for the input "
            "u. Unlike ps.SINDy, this model takes no x_dot: leave it out, or write u=... if it is "
            "an input.",
        )
