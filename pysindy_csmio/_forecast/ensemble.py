"""Many runs of a fitted law, each with its own draw of all that is uncertain."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi2

from .._common import matrix_root
from .._result import Posterior
from .._trajectory import Entries, KnownLibrary, Library, ensemble_slopes, moved_by

# Pairs of opposite draws. A 95% band then has its width to about 4%.
N_PAIRS = 250
# A state is put this far to either side of zero, to see whether the law jumps there.
BESIDE_ZERO = 1e-100


class Ensemble:
    """Runs lie along the last axis. The first is the fitted law's own, and is never kicked.

    The draws are the same every time.
    """

    def __init__(self, library: Library, posterior: Posterior, start: np.ndarray | int) -> None:
        """`start` is a state, or the record from whose end to go on."""
        self._rng, self._library, self.posterior = np.random.default_rng(0), library, posterior
        k, d = len(posterior.coef), len(posterior.spreads)
        # The noise level is uncertain too, which gives each draw the tails of Student's t.
        ranks = (self._rng.permutation(N_PAIRS) + 0.5) / N_PAIRS
        self._tails = np.sqrt(posterior.freedom / chi2.ppf(ranks, posterior.freedom))
        self._quantiles = ndtri((np.arange(N_PAIRS) + 0.5) / N_PAIRS)
        changes = matrix_root(posterior.covariance) @ self._draws(len(posterior.covariance))
        coef, constants = self._drawn_values(changes)
        if posterior.between is not None:  # A new record. The spreads are uncertain too.
            n = max(len(posterior.states) - 1, 1)
            tails = np.r_[1, np.tile(np.sqrt(n / chi2.ppf(ranks, n)) / self._tails, 2)]
            deviations = posterior.between[:, None] * self._draws(len(changes)) * tails
            coef, constants = coef * np.exp(deviations[:k]), self._moved(constants, deviations[k:])
        self._coef, self._constants = coef, constants
        if isinstance(start, np.ndarray):
            self.x = np.repeat(start[:, None], 2 * N_PAIRS + 1, axis=1)
        else:
            own = matrix_root(posterior.state_covariances[start]) @ self._draws(d)
            self.x = (
                posterior.states[start][:, None] + posterior.state_slopes[start] @ changes + own
            )
        self._runs, self._forces = np.arange(2 * N_PAIRS + 1), np.zeros_like(self.x)
        self._may_jump = not isinstance(library, KnownLibrary)
        self.keep(slice(None))

    def _moved(self, constants: np.ndarray, moves: np.ndarray) -> np.ndarray:
        active, found = self.posterior.active, constants.copy()
        found[active] = moved_by(found[active], moves, self.posterior.is_log[active, None])
        return found

    def _drawn_values(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the constants after those `changes`, within their bounds."""
        posterior, k = self.posterior, len(self.posterior.coef)
        centre = posterior.coef[:, None]
        # A coefficient makes up for what the constants do to its column's size, by a factor.
        growths = posterior.growths @ changes[k:]
        coef = (centre * (1 + growths) + changes[:k]) * np.exp(-growths)
        # One that differs between records does so by factors, and so keeps its sign.
        rows = posterior.differs[:k] & (posterior.coef != 0)
        coef[rows] = centre[rows] * np.exp(changes[:k][rows] / centre[rows])
        constants = np.repeat(posterior.constants[:, None], changes.shape[1], axis=1)
        return (
            np.clip(coef, *posterior.bounds[..., None]),
            np.clip(self._moved(constants, changes[k:]), *posterior.constant_bounds[..., None]),
        )

    def _draws(self, count: int) -> np.ndarray:
        """Each row has the quantiles of a normal, shuffled."""
        half = self._rng.permuted(np.tile(self._quantiles, (count, 1)), axis=1) * self._tails
        return np.hstack([np.zeros((count, 1)), half, -half])

    @property
    def n_runs(self) -> int:
        return len(self._runs)

    @property
    def constants(self) -> np.ndarray:
        return self._constants[:, self._runs]

    def keep(self, runs: np.ndarray | slice) -> None:
        self._runs, self.x, self._forces = self._runs[runs], self.x[:, runs], self._forces[:, runs]
        self._law = ensemble_slopes(
            self._library.at(self.constants),
            Entries(*self.posterior.entries),
            self._coef[:, self._runs],
            len(self.x),
        )

    def kick(self, duration: float) -> None:
        """New kicks, as forces that last for `duration`, so that they do not hang on the steps."""
        sizes = np.sqrt(self.posterior.kicks / duration)
        self._forces = sizes[:, None] * self._draws(len(self.x))[:, self._runs]

    def _plain_slopes(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        points = np.empty((len(x) + len(u), x.shape[1]))
        points[: len(x)], points[len(x) :] = x, u[:, None]
        return self._law(points) + self._forces

    def slopes(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """A state at zero stays there if it is pushed back from both sides, as by dry friction."""
        slopes = self._plain_slopes(x, u)
        if self._may_jump and (leaves := (x == 0) & (slopes != 0) & ~np.isinf(slopes)).any():
            above, below = (
                self._plain_slopes(np.where(leaves, side, x), u)
                for side in (BESIDE_ZERO, -BESIDE_ZERO)
            )
            least = np.clip(0.0, np.minimum(above, below), np.maximum(above, below))
            slopes = np.where(leaves, least, slopes)
        return slopes
