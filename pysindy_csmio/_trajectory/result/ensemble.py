"""Many runs of a fitted law, each with its own draw of all that is uncertain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi2

from ..estimate import ensemble_slopes, runge_kutta
from ..model import Entries, Library, moved_by
from .posterior import Posterior

# Pairs of opposite draws. A 95% band then has its width to about 4%.
N_PAIRS = 250
# A step is halved while the fastest rate times it exceeds this, down to this share of the fit's.
MAX_STIFFNESS = 0.8
MIN_STEP = 1e-4
MAX_STEPS = 200_000
# A run has escaped once it is this many spreads from its start.
GONE = 1e12


class Band(NamedTuple):
    """The mean, lower and upper `values`, which are NaN from the time of an `escape` on."""

    values: np.ndarray
    escape: float | None


def _root(covariance: np.ndarray) -> np.ndarray:
    scales = np.sqrt(np.maximum(covariance.diagonal(), 0))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return scales[:, None] * vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0))


class Ensemble:
    """The first run is the fitted law's own. The draws are the same every time."""

    def __init__(self, library: Library, posterior: Posterior, start: np.ndarray | int) -> None:
        """`start` is a state, or the record from whose end to go on."""
        self._rng, self._posterior, k = np.random.default_rng(0), posterior, len(posterior.coef)
        # The noise level is uncertain too, which gives each draw the tails of Student's t.
        ranks = (self._rng.permutation(N_PAIRS) + 0.5) / N_PAIRS
        self._tails = np.sqrt(posterior.freedom / chi2.ppf(ranks, posterior.freedom))
        changes = _root(posterior.covariance) @ self._draws(len(posterior.covariance))
        # A coefficient makes up for what the constants do to its column's size, by a factor.
        growths = posterior.growths @ changes[k:]
        coef = (posterior.coef[:, None] * (1 + growths) + changes[:k]) * np.exp(-growths)
        coef = np.clip(coef, *posterior.bounds[..., None])
        values = np.repeat(posterior.constants[:, None], 2 * N_PAIRS + 1, axis=1)
        active = posterior.active
        values[active] = moved_by(values[active], changes[k:], posterior.is_log[active, None])
        values = np.clip(values, *posterior.constant_bounds[..., None])
        entries, d = Entries(*posterior.entries), len(posterior.spreads)
        self._slopes = ensemble_slopes(library.at(values), entries, coef, d)
        if isinstance(start, np.ndarray):
            self._x = np.repeat(start[:, None], 2 * N_PAIRS + 1, axis=1)
        else:
            own = _root(posterior.state_covariances[start]) @ self._draws(d)
            self._x = (
                posterior.states[start][:, None] + posterior.state_slopes[start] @ changes + own
            )

    def _draws(self, count: int) -> np.ndarray:
        """Each row has the quantiles of a normal, shuffled."""
        quantiles = np.tile(ndtri((np.arange(N_PAIRS) + 0.5) / N_PAIRS), (count, 1))
        half = self._rng.permuted(quantiles, axis=1) * self._tails
        return np.hstack([np.zeros((count, 1)), half, -half])

    def _stiffness(self, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> float:
        """The fastest rate times the length of a step, from the slopes at its stages."""
        x, spreads = self._x, self._posterior.spreads[:, None]
        change, lead = (
            np.square(own / spreads).sum(axis=0) for own in (third - second, second - first)
        )
        is_moving = lead > 1e-20 * np.square(first / spreads).sum(axis=0)
        ratios = np.where(is_moving, change / lead, change * 0)[np.isfinite(x).all(axis=0)]
        # A few runs that are about to escape must not hold up all the others.
        return float(2 * np.sqrt(np.sort(ratios)[int(0.98 * (len(ratios) - 1))]))

    @np.errstate(all="ignore")
    def band(
        self,
        now: float,
        t: np.ndarray,
        inputs: Callable[[float, float], np.ndarray],
        stops: np.ndarray,
        level: float,
    ) -> Band:
        """At the times `t`. `inputs` gives those at the start, middle and end of a step, and no
        step passes one of `stops`.
        """
        posterior = self._posterior
        stops = np.union1d(stops[(stops > now) & (stops < t[-1])], t[-1:])
        values, origin = np.full((3, len(t), len(self._x)), np.nan), self._x[:, :1]
        tail, done, longest = (1 - level) / 2, int(np.searchsorted(t, now, "right")), posterior.step
        values[:, :done] = _summarised(self._x[None], tail)
        for _ in range(MAX_STEPS):
            if done == len(t):
                return Band(values, None)
            stop = stops[np.searchsorted(stops, now, "right")]
            h = (stop - now) / np.ceil((stop - now) / longest)
            own = np.repeat(inputs(now, h)[[0, 1, 1, 2], :, None], self._x.shape[1], axis=2)
            end, (first, second, third, last) = runge_kutta(self._slopes, self._x, h, own)
            stiffness = self._stiffness(first, second, third)
            if not stiffness < MAX_STIFFNESS and h > MIN_STEP * posterior.step:
                longest = h / 2
                continue
            longest = min(longest * (2 if stiffness < MAX_STIFFNESS / 4 else 1), posterior.step)
            if posterior.kicks.any():
                end += np.sqrt(posterior.kicks * h)[:, None] * self._draws(len(end))
            is_gone = ~(np.abs(end - origin) < GONE * posterior.spreads[:, None]).all(axis=0)
            if is_gone[0] or is_gone.mean() > max(tail, 0.01):
                return Band(values, now)
            end[:, is_gone], later = np.nan, stop if h == stop - now else now + h
            if (reached := int(np.searchsorted(t, later, "right"))) > done:
                s = ((t[done:reached] - now) / h)[:, None, None]
                bend = (1 - 2 * s) * (end - self._x) + (s - 1) * h * first + s * h * last
                values[:, done:reached] = _summarised(
                    (1 - s) * self._x + s * end + s * (s - 1) * bend, tail
                )
            self._x, now, done = end, later, reached
        return Band(values, now)


def _summarised(runs: np.ndarray, tail: float) -> np.ndarray:
    """Of times by states by runs. Runs that are gone, and NaN, sort last."""
    count = int(np.isfinite(runs[0, 0]).sum())
    ordered, place = np.sort(runs, axis=2)[..., :count], round(tail * (count - 1))
    lower, upper = ordered[..., place], ordered[..., count - 1 - place]
    # A run on its way out would swamp the mean.
    mean = np.clip(ordered, ordered[..., 2:3], ordered[..., -3:-2]).mean(axis=2)
    return np.array([np.clip(mean, lower, upper), lower, upper])
