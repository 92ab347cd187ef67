"""A first path through one state's measurements, which knows nothing of the equation.

It is a cubic smoothing spline, computed as a Kalman smoother so that any steps and gaps will do.
Its stiffness is the likeliest of a grid.
"""

from typing import NamedTuple

import numpy as np

from ..._common import kernel

# The variance of the slope's change in one step over that of the noise: from a spline that
# interpolates to one that averages over a thousand samples.
FLEXIBILITIES = np.geomspace(1e3, 1e-12, 16)
DIFFUSE = 1e8


class Spline(NamedTuple):
    values: np.ndarray
    slopes: np.ndarray


@kernel
def _filter(
    x: np.ndarray, weights: np.ndarray, steps: np.ndarray, flexibilities: np.ndarray,
    state: np.ndarray, kept: np.ndarray,
) -> int:  # fmt: skip
    """Filter with all flexibilities side by side, and count the innovations that are summed.

    `kept`, unless it is empty, takes the first filter's prediction at each sample.
    """
    value, slope, vv, vs, ss = state[0], state[1], state[2], state[3], state[4]
    squares, log_variances, variances = state[5], state[6], state[7]
    count = n_seen = 0
    for i in range(len(x)):
        if i == 0 or steps[i - 1] == 0.0:
            n_seen = 0
            for k in range(len(flexibilities)):
                value[k], slope[k], vs[k] = x[i], 0.0, 0.0
                vv[k] = ss[k] = DIFFUSE * max(flexibilities[k], 1.0)
        if len(kept):
            for part in range(5):
                kept[i, part] = state[part, 0]
        if weights[i] > 0.0:
            n_seen += 1
            counts = 1.0 if n_seen > 2 else 0.0  # The first two only place the line.
            count += n_seen > 2
            seen, noise = x[i], 1.0 / weights[i]
            for k in range(len(flexibilities)):
                variance = vv[k] + noise
                inverse = 1.0 / variance
                gradient = (seen - value[k]) * inverse
                squares[k] += counts * gradient * gradient * variance
                variances[k] *= counts * variance + (1.0 - counts)
                value[k] += vv[k] * gradient
                slope[k] += vs[k] * gradient
                ss[k] -= vs[k] * vs[k] * inverse
                vs[k] *= noise * inverse
                vv[k] *= noise * inverse
        if i % 12 == 0 or i == len(x) - 1:  # Logarithms would take most of the time.
            for k in range(len(flexibilities)):
                log_variances[k] += np.log(variances[k])
                variances[k] = 1.0
        h = steps[i]
        for k in range(len(flexibilities)):
            value[k] += h * slope[k]
            vv[k] += h * (2 * vs[k] + h * (ss[k] + h * flexibilities[k] * (1 / 3)))
            vs[k] += h * (ss[k] + h * flexibilities[k] * 0.5)
            ss[k] += h * flexibilities[k]
    return count


@kernel
def _smooth(
    x: np.ndarray, weights: np.ndarray, steps: np.ndarray, kept: np.ndarray, out: np.ndarray
) -> None:
    on_value = on_slope = 0.0
    for i in range(len(x) - 1, -1, -1):
        h = steps[i]
        if h == 0.0:
            on_value = on_slope = 0.0
        on_slope += h * on_value
        value, slope, vv, vs, ss = kept[i, 0], kept[i, 1], kept[i, 2], kept[i, 3], kept[i, 4]
        if weights[i] > 0.0:
            gradient = (x[i] - value - vv * on_value - vs * on_slope) / (vv + 1.0 / weights[i])
            on_value += gradient
            out[0, i] = x[i] - gradient / weights[i]
        else:
            out[0, i] = value + vv * on_value + vs * on_slope
        out[1, i] = slope + vs * on_value + ss * on_slope


def _run(*series: np.ndarray, flexibilities: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each flexibility's score, and the noise variance that goes with it."""
    state = np.zeros((8, len(flexibilities)))
    state[7] = 1.0
    count = max(_filter(*series, flexibilities, state, kept), 1)
    variances = np.maximum(state[5] / count, 1e-300)
    return np.array([count * np.log(variances) + state[6], variances])


def fit_spline(
    t: np.ndarray, steps: np.ndarray, x: np.ndarray, weights: np.ndarray, max_noise: float = np.inf
) -> Spline:
    """Values of zero weight are missing. `max_noise` keeps sharp bursts from passing for noise."""
    seen = weights > 0
    unit, typical_weight = steps.sum() / seen.sum(), weights[seen].mean()
    filled = np.array(x) if seen.all() else np.interp(t, t[seen], x[seen])
    series = filled, weights / typical_weight, steps / unit
    scores, variances = _run(*series, flexibilities=FLEXIBILITIES, kept=np.empty((0, 5)))
    best = int(np.argmin(np.where(variances * typical_weight <= max_noise, scores, np.inf)))
    kept, out = np.empty((len(x), 5)), np.zeros((2, len(x)))
    _run(*series, flexibilities=FLEXIBILITIES[best : best + 1], kept=kept)
    _smooth(*series, kept, out)
    values = np.where(seen, x, out[0]) if best == 0 else out[0]
    return Spline(values, out[1] / unit)
