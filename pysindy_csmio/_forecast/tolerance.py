"""How wrong a step may be, and where a state may not go."""

import numpy as np

from .ensemble import Ensemble
from .methods import Field, Trial

# A step's error in the law's own run, as a share of each state's size. Errors add up, so past so
# many of the fit's steps it falls with the span. A hundred periods then end within about 1e-4.
OWN_ERROR, LEAST_OWN_ERROR, SHORT_SPAN = 1e-6, 1e-8, 200
# Its error in another run, as a share of the band, whose width is itself known to only 4%.
BAND_ERROR = 1e-3
# No state counts as smaller than this share of its spread, where the rounding of its terms begins.
LEAST_SIZE = 1e-6
# But a population, whose slope shrinks in step with it, can come back from far less.
LEAST_POPULATION = 1e-100
# So a population's error, in every run, stays under this share of its size.
POPULATION_ERROR = 1e-2
# The own run has escaped at this many spreads, short of where its cube overflows. Another has
# when it is so many times larger than the own, and would only hold up the rest.
OWN_GONE, OTHER_GONE = 1e100, 1e6


def _are_populations(ensemble: Ensemble, n_inputs: int) -> np.ndarray:
    """Which states have slopes that shrink in step with them, so that they never reach zero."""
    rng, spreads = np.random.default_rng(0), ensemble.posterior.spreads[:, None]
    x, u = spreads * rng.uniform(1, 2, ensemble.x.shape), rng.uniform(1, 2, n_inputs)

    def rates(share: float) -> np.ndarray:
        points = (np.where(own[:, None], share * x, x) for own in np.eye(len(x), dtype=bool))
        return np.abs([ensemble.slopes(own, u)[a, 0] / share for a, own in enumerate(points)])

    return rates(LEAST_POPULATION) <= 2 * rates(1e-3)


class Tolerance:
    def __init__(self, ensemble: Ensemble, n_inputs: int, span: float) -> None:
        lengths = max(span / (SHORT_SPAN * ensemble.posterior.step), 1)
        self._share = max(OWN_ERROR / lengths, LEAST_OWN_ERROR)
        self._spreads, self._origin = ensemble.posterior.spreads[:, None], ensemble.x[:, :1]
        self._populations = _are_populations(ensemble, n_inputs)
        # States far from zero round the terms of the others.
        offset = max(np.abs(self._origin / self._spreads).max() / 100, 1)
        least = np.where(self._populations, LEAST_POPULATION, LEAST_SIZE * offset)
        self._least = least[:, None] * self._spreads

    def are_near(self, x: np.ndarray, most: float = OTHER_GONE) -> np.ndarray:
        """Which states have not escaped, to `most` times their usual size."""
        usual = self._spreads + np.abs(self._origin) + np.abs(x[:, :1])
        return np.abs(x) < np.minimum(most * usual, OWN_GONE * self._spreads)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.abs(x) + self._least

    def allowed(
        self, x: np.ndarray, end: np.ndarray, is_shortest: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each state in each run: its error, and by how much it may overshoot zero."""
        # A state that varies little about its mean is judged by how far it moves.
        reach = self._spreads + np.abs(x - self._origin)
        size = np.minimum(np.maximum(np.abs(x), np.abs(end)), reach)
        apart = np.abs(x - x[:, :1])
        band = BAND_ERROR * (apart + np.minimum(apart, self._spreads).mean(axis=1, keepdims=True))
        band += OWN_ERROR * self._spreads
        band[:, 0] = 0.0
        rough = OWN_ERROR * reach + band
        if is_shortest:
            # No step is exact beside a state that starts from zero, or ends there, with a kink.
            return rough, rough
        error = self._share * size + OWN_ERROR * self._least + band
        if (rows := self._populations).any():
            most = np.where(x[rows] == 0, np.inf, POPULATION_ERROR * (size + self._least)[rows])
            error[rows], rough[rows] = np.minimum(error[rows], most), np.minimum(rough[rows], most)
        return error, rough


def barred(field: Field, x: np.ndarray, trial: Trial) -> np.ndarray | None:
    """The states, if any, that a step has sent across a zero which the law lets none pass.

    A rate that saturates is the same on both sides of a thin layer, so no error shows the leap.
    """
    signs = np.sign(x)
    # Where the law pushes back, only the stages cross, and the step's first slope shows that.
    crosses = (np.minimum(signs * trial.end, signs * (x + trial.powers[0])) <= 0) & (trial.end != 0)
    if not crosses.any():
        return None
    sides = np.where(x == 0, np.sign(trial.end), -signs)
    slopes = field.slopes(np.where(crosses, 0.0, trial.end), field.inputs(np.ones(1))[0])
    return found if (found := crosses & (sides * slopes <= 0)).any() else None
