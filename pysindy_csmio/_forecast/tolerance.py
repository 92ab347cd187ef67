"""How wrong a step may be, and where a state may not go."""

import numpy as np

from .ensemble import Ensemble
from .methods import Field, Trial

# A step's error in the law's own run, as a share of each state's size. Over a hundred periods of
# an oscillation the errors add up to about 1e-4.
OWN_ERROR = 1e-7
# Its error in another run, as a share of the band, whose width is itself known to only 4%.
BAND_ERROR = 1e-3
# No state counts as smaller than this share of its spread, where the rounding of its terms begins.
LEAST_SIZE = 1e-6
# But one whose terms all vanish with it, such as a population, can come back from far less.
LEAST_POPULATION = 1e-30


class Tolerance:
    def __init__(self, ensemble: Ensemble, n_inputs: int) -> None:
        self._spreads, self._origin = ensemble.posterior.spreads[:, None], ensemble.x[:, :1]
        rng, self._least = np.random.default_rng(0), LEAST_SIZE * self._spreads
        x, u = self._spreads * rng.uniform(1, 2, ensemble.x.shape), rng.uniform(1, 2, n_inputs)
        for a, is_state in enumerate(np.eye(len(x), dtype=bool)):
            if not ensemble.slopes(np.where(is_state[:, None], 0.0, x), u)[a, 0]:
                self._least[a] = LEAST_POPULATION * self._spreads[a]
        # States far from zero round the terms of the others.
        self._least *= max(np.abs(self._origin / self._spreads).max() / 100, 1)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.abs(x) + self._least

    def allowed(self, x: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error of each state in each run: as a rule, and where no step can be that exact."""
        # A state that varies little about its mean is judged by how far it moves.
        reach = self._spreads + np.abs(x - self._origin)
        size = np.minimum(np.maximum(np.abs(x), np.abs(end)), reach) + self._least
        apart = np.abs(x - x[:, :1])
        band = BAND_ERROR * (apart + np.minimum(apart, self._spreads).mean(axis=1, keepdims=True))
        band[:, 0] = 0.0
        return OWN_ERROR * size + band, OWN_ERROR * reach + band


def barred(field: Field, x: np.ndarray, trial: Trial) -> np.ndarray | None:
    """The states, if any, that a step has carried across a zero which the law lets none pass.

    A rate that saturates is the same on both sides of a thin layer, so no error shows the leap.
    """
    sides = np.sign(trial.end)
    if not (crosses := (sides != np.sign(x)) & (sides != 0)).any():
        return None
    slopes = field.slopes(np.where(crosses, 0.0, trial.end), field.inputs(np.ones(1))[0])
    return found if (found := crosses & (sides * slopes <= 0)).any() else None
