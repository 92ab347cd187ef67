"""Many runs of a fitted law, each with its own draw of all that is uncertain."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi2

from .._common import matrix_root
from .._result import Posterior
from .._trajectory import Entries, KnownLibrary, Library, ensemble_slopes, moved_by

# Pairs of opposite draws. A 95% band then has its width to about 4%.
N_PAIRS = 250
N_RUNS = 2 * N_PAIRS + 1
# A state is put this far to either side of zero, to see whether the law jumps there.
BESIDE_ZERO = 1e-100


class Runs(NamedTuple):
    """Each has a column for each run. `coef` has a row for each of the `entries`' owners."""

    entries: Entries
    coef: np.ndarray
    constants: np.ndarray
    x: np.ndarray
    kicks: np.ndarray


class Draws:
    """Of one law. They are the same every time, and the first is the fitted law itself."""

    def __init__(self, posterior: Posterior) -> None:
        self._rng, self.posterior = np.random.default_rng(0), posterior
        # The noise level is uncertain too, which gives each draw the tails of Student's t.
        self._ranks = (self._rng.permutation(N_PAIRS) + 0.5) / N_PAIRS
        self._tails = np.sqrt(posterior.freedom / chi2.ppf(self._ranks, posterior.freedom))
        self._quantiles = ndtri((np.arange(N_PAIRS) + 0.5) / N_PAIRS)

    def runs(self, start: np.ndarray | int) -> Runs:
        """`start` is a state, or the record from whose end to go on."""
        posterior = self.posterior
        k, d = len(posterior.coef), len(posterior.spreads)
        changes = matrix_root(posterior.covariance) @ self.normals(len(posterior.covariance))
        coef, constants = self._drawn_values(changes)
        if posterior.between is not None:  # A new record. The spreads are uncertain too.
            n = max(len(posterior.states) - 1, 1)
            tails = np.r_[1, np.tile(np.sqrt(n / chi2.ppf(self._ranks, n)) / self._tails, 2)]
            deviations = posterior.between[:, None] * self.normals(len(changes)) * tails
            coef, constants = coef * np.exp(deviations[:k]), self._moved(constants, deviations[k:])
        if isinstance(start, np.ndarray):
            x = np.repeat(start[:, None], N_RUNS, axis=1)
        else:
            scatter = matrix_root(posterior.state_covariances[start]) @ self.normals(d)
            x = posterior.states[start][:, None] + posterior.state_slopes[start] @ changes + scatter
        kicks = np.repeat(posterior.kicks[:, None], N_RUNS, axis=1)
        return Runs(Entries(*posterior.entries), coef, constants, x, kicks)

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

    def normals(self, count: int) -> np.ndarray:
        """Each row has the quantiles of a normal, shuffled."""
        half = self._rng.permuted(np.tile(self._quantiles, (count, 1)), axis=1) * self._tails
        return np.hstack([np.zeros((count, 1)), half, -half])


def _mixed(chosen: Runs, posterior: Posterior, start: np.ndarray | int) -> Runs:
    """Each rival takes over its share of the pairs of runs. A term is then one cell of a law."""
    edges = np.cumsum([1.0, *(rival.weight for rival in posterior.rivals)])
    of_pairs = np.searchsorted(edges / edges[-1], (np.arange(N_PAIRS) + 0.5) / N_PAIRS)
    of_runs = np.r_[0, of_pairs, of_pairs]
    constants, x, kicks = (part.copy() for part in chosen[2:])
    cells: dict[tuple[int, int], np.ndarray] = {}
    for law in np.unique(of_runs).tolist():
        runs = Draws(posterior.rivals[law - 1]).runs(start) if law else chosen
        at = of_runs == law
        constants[:, at], x[:, at], kicks[:, at] = (part[:, at] for part in runs[2:])
        for owner, equation, column, weight in zip(*runs.entries, strict=True):
            rates = cells.setdefault((equation, column), np.zeros(N_RUNS))
            rates[at] += weight * runs.coef[owner, at]
    equations, columns = np.array([*cells], dtype=int).reshape(-1, 2).T
    entries = Entries(np.arange(len(cells)), equations, columns, np.ones(len(cells)))
    return Runs(entries, np.reshape([*cells.values()], (-1, N_RUNS)), constants, x, kicks)


class Ensemble:
    """Runs lie along the last axis. The first is the fitted law's own, and is never kicked.

    If it `is_mixed`, the others follow the rival laws too, by their weights. They also stand for
    laws outside the library: each gets a lasting force, of the size of what the fitted law misses.
    """

    def __init__(
        self,
        library: Library,
        posterior: Posterior,
        start: np.ndarray | int,
        is_mixed: bool = False,
    ) -> None:
        self._library, self.posterior, self.is_mixed = library, posterior, is_mixed
        self._draws = Draws(posterior)
        self._all = self._draws.runs(start)
        if is_mixed:
            self._all = _mixed(self._all, posterior, start)
        self.x, self.is_kicked = self._all.x, bool(self._all.kicks.any())
        self._runs, self._forces = np.arange(N_RUNS), np.zeros_like(self.x)
        self._lasting = np.zeros_like(self.x)
        if is_mixed and posterior.misses is not None:
            self._lasting = posterior.misses[:, None] * self._draws.normals(len(self.x))
        self._may_jump = not isinstance(library, KnownLibrary)
        self.keep(slice(None))

    @property
    def n_runs(self) -> int:
        return len(self._runs)

    @property
    def constants(self) -> np.ndarray:
        return self._all.constants[:, self._runs]

    def keep(self, runs: np.ndarray | slice) -> None:
        self._runs, self.x, self._forces = self._runs[runs], self.x[:, runs], self._forces[:, runs]
        library, coef = self._library.at(self.constants), self._all.coef[:, self._runs]
        self._law = ensemble_slopes(library, self._all.entries, coef, len(self.x))

    def kick(self, duration: float) -> None:
        """New kicks, as forces that last for `duration`, so that they do not hang on the steps."""
        forces = np.sqrt(self._all.kicks / duration) * self._draws.normals(len(self.x))
        self._forces = (forces + self._lasting)[:, self._runs]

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
