"""The Kalman filter and smoother of the linearised model. Time is linear in the nodes.

The filter's state is the correction to the path. Under coloured noise it is followed by the
noise itself, of which `loading` is seen in each measurement. Measurements are taken one by one.
"""

from typing import NamedTuple

import numpy as np

from ..._common import kernel


class System(NamedTuple):
    """Nodes run along the last axis. An infinite `noise` is a missing value.

    `kicks` are variances added on the way to the next node; `start` those at a record's first.
    """

    transition: np.ndarray
    kicks: np.ndarray
    noise: np.ndarray
    loading: np.ndarray
    start: np.ndarray
    last: np.ndarray


class Gains(NamedTuple):
    """Nodes run along the first axis. `precision` is one over an innovation's deviation."""

    gain: np.ndarray
    precision: np.ndarray
    predicted: np.ndarray


class Smoothed(NamedTuple):
    """The path's correction, and the likelihood's gradient by each measurement and each kick.

    A gradient's square has its information as mean, if the variances are right.
    """

    correction: np.ndarray
    noise_gradient: np.ndarray
    noise_information: np.ndarray
    kick_gradient: np.ndarray
    kick_information: np.ndarray


@kernel
def _fill_gains(s: System, g: Gains, cov: np.ndarray, step: np.ndarray, work: np.ndarray) -> None:
    size, (d, n) = len(cov), s.noise.shape
    transition, kicks, noise, loading, start, last = s
    gain, precision, predicted = g
    for i in range(n):
        fresh = i == 0 or last[i - 1]
        for b in range(size):
            for c in range(size):
                if fresh:
                    cov[b, c] = start[b] if b == c else 0.0
                predicted[i, b, c] = cov[b, c]
                step[b, c] = transition[b, c, i]
        for a in range(d):
            if noise[a, i] == np.inf:
                continue
            for b in range(size):
                work[0, b] = cov[a, b] + (loading[a, i] * cov[d + a, b] if size > d else 0.0)
            seen = work[0, a] + (loading[a, i] * work[0, d + a] if size > d else 0.0)
            inverse = 1.0 / (max(seen, 0.0) + noise[a, i])
            precision[i, a] = np.sqrt(inverse)
            for b in range(size):
                gain[i, a, b] = share = work[0, b] * inverse
                for c in range(b + 1):
                    cov[b, c] = cov[c, b] = cov[b, c] - share * work[0, c]
        for a in range(size):
            for c in range(size):
                total = 0.0
                for b in range(size):
                    total += step[a, b] * cov[c, b]
                work[a, c] = total
        for a in range(size):
            for c in range(a + 1):
                total = kicks[a, i] if a == c else 0.0
                for b in range(size):
                    total += work[a, b] * step[c, b]
                cov[a, c] = cov[c, a] = total


def filter_gains(system: System) -> Gains:
    size, (d, n) = len(system.start), system.noise.shape
    gains = Gains(np.zeros((n, d, size)), np.zeros((n, d)), np.empty((n, size, size)))
    _fill_gains(system, gains, *np.empty((3, size, size)))
    return gains


@kernel
def whiten(
    s: System, g: Gains, effects: np.ndarray, misfit: np.ndarray, first: int,
    mean: np.ndarray, rows: np.ndarray, means: np.ndarray,
) -> None:  # fmt: skip
    """Filter several drifts with the same gains, from node `first` on, into `rows`.

    `effects[a, c]` is column c's drift of state `a`. The last column is measured against `misfit`
    and the others against zero. `mean[0]` carries the filter from one call to the next, and
    `means`, unless it is empty, keeps its predictions.
    """
    d, width, n = effects.shape
    size = len(s.start)
    transition = s.transition
    loading = s.loading
    last = s.last
    gain = g.gain
    precision = g.precision
    for local in range(n):
        i = first + local
        if len(means):
            for b in range(d):
                for c in range(width):
                    means[b, i, c] = mean[0, b, c]
        for a in range(d):
            for c in range(width):
                rows[local, a, c] = -mean[0, a, c]
            if size > d:
                for c in range(width):
                    rows[local, a, c] -= loading[a, i] * mean[0, d + a, c]
            rows[local, a, width - 1] += misfit[a, i]
            for b in range(size):
                share = gain[i, a, b]
                for c in range(width):
                    mean[0, b, c] += share * rows[local, a, c]
            share = precision[i, a]
            for c in range(width):
                rows[local, a, c] *= share
        for a in range(size):
            for c in range(width):
                mean[1, a, c] = effects[a, c, local] if a < d else 0.0
            for b in range(size):
                share = transition[a, b, i]
                for c in range(width):
                    mean[1, a, c] += share * mean[0, b, c]
        for a in range(size):
            for c in range(width):
                mean[0, a, c] = 0.0 if last[i] else mean[1, a, c]


@kernel
def _fill_smoothed(
    s: System, g: Gains, innovations: np.ndarray, out: Smoothed,
    gradient: np.ndarray, moved: np.ndarray, info: np.ndarray, step: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    size, (d, n) = len(gradient), s.noise.shape
    transition, loading, last = s.transition, s.loading, s.last
    gain, precision, predicted = g
    correction, noise_gradient, noise_information, kick_gradient, kick_information = out
    for i in range(n - 1, -1, -1):
        for a in range(size):
            for b in range(size):
                step[b, a] = transition[a, b, i]
                if last[i]:
                    gradient[a] = info[a, b] = 0.0
            kick_gradient[a, i], kick_information[a, i] = gradient[a], info[a, a]
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += step[a, b] * gradient[b]
            moved[a] = total
            for c in range(size):
                total = 0.0
                for b in range(size):
                    total += step[a, b] * info[c, b]
                work[a, c] = total
        for a in range(size):
            gradient[a] = moved[a]
            for c in range(a + 1):
                total = 0.0
                for b in range(size):
                    total += work[a, b] * step[c, b]
                info[a, c] = info[c, a] = total
        for a in range(d - 1, -1, -1):
            if precision[i, a] == 0.0:
                continue
            own, variance = innovations[i, a] * precision[i, a], precision[i, a] ** 2
            for b in range(size):
                own -= gain[i, a, b] * gradient[b]
                total = 0.0
                for c in range(size):
                    total += info[b, c] * gain[i, a, c]
                moved[b] = total
                variance += gain[i, a, b] * total
            noise_gradient[a, i], noise_information[a, i] = own, variance
            moved[a] -= variance / 2
            if size > d:
                moved[d + a] -= loading[a, i] * variance / 2
            for seen in range(a, size, d):
                share = 1.0 if seen == a else loading[a, i]
                gradient[seen] += share * own
                for b in range(size):
                    info[seen, b] -= share * moved[b]
                    info[b, seen] -= share * moved[b]
        for a in range(d):
            total = 0.0
            for b in range(size):
                total += predicted[i, a, b] * gradient[b]
            correction[a, i] += total


def smooth(system: System, gains: Gains, innovations: np.ndarray, means: np.ndarray) -> Smoothed:
    """The disturbance smoother, from the filter's whitened innovations and predicted means."""
    size, (d, n) = len(system.start), system.noise.shape
    out = Smoothed(means, *np.zeros((2, d, n)), *np.zeros((2, size, n)))
    _fill_smoothed(
        system, gains, innovations, out, *np.zeros((2, size)), *np.zeros((3, size, size))
    )
    return out


@kernel
def pull_back(s: System, g: Gains, rows: np.ndarray, gradient: np.ndarray) -> None:
    """Turn the whitened `rows` of several drifts into their gradients by each measurement."""
    (n, d, width), size = rows.shape, len(s.start)
    for i in range(n - 1, -1, -1):
        for a in range(size):
            for c in range(width):
                gradient[1, a, c] = 0.0
                for b in range(0 if s.last[i] else size):
                    gradient[1, a, c] += s.transition[b, a, i] * gradient[0, b, c]
        for c in range(width):
            for a in range(d - 1, -1, -1):
                own = rows[i, a, c] * g.precision[i, a]
                for b in range(size):
                    own -= g.gain[i, a, b] * gradient[1, b, c]
                rows[i, a, c] = own
                for seen in range(a, size, d):
                    gradient[1, seen, c] += own if seen == a else own * s.loading[a, i]
            for a in range(size):
                gradient[0, a, c] = gradient[1, a, c]
