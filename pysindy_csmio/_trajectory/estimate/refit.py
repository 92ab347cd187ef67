"""The likeliest coefficients, path and variances for given terms, and their score.

The score is minus twice the log of the marginal likelihood, plus the price of each term.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model import FEW_VALUES, MIN_WORK, Guess, Model
from .kalman import Smoothed
from .linear import Linearised, finer_ends
from .narrow import linearise_narrow, renewals
from .posterior import solve_step
from .unknowns import unknowns_of
from .wide import linearise_wide

MAX_ITERATIONS = 25
TOLERANCE = 0.3
# A refit is given up once it would need this many more such gains to reach its goal.
PATIENCE = 8
# The most that a node moves in one iteration, in spreads.
MAX_MOVE = 0.7
# The limits of the factor by which a variance changes in one iteration.
VARIANCE_CHANGE = (0.02, 10.0)
# The powers of their ratios by which the noise levels and the kicks change.
FIRST_PACES = np.array([[1.0], [1.5]])
ACCELERATION = 1.5
BRAKE = 0.25
MAX_PACES = np.array([[3.0], [12.0]])
# Most laws leave no kicks, so a state that needs them pays this.
KICK_PRICE = 10.0
# Few records are mostly noise or kicks, so a state pays this for leaving them this share of its
# variance, and no more for the rest.
LAWLESS_PRICE = 5.0
LAWLESS_SHARE = 0.4
# On few values, the width of the dip in a coefficient's prior, in variances of its estimate.
VISIBLE = 10.0
# The work of a search of many states is this many iterations.
WIDE_ITERATIONS = 120
MAX_SUBSTEPS = 32
# What the integrator's error may be worth in the score.
STEP_ERROR = 1.0


@dataclass(frozen=True)
class Estimate:
    """`guess` has the new coefficients and path; the rest is from the step to it.

    `covariance` is that of the coefficients, and then of the coordinates of the constants in use.
    `kick_freedom` is, for each state, the number of parameters that its kicks amount to. `ratios`
    are the factors by which the likelihood would change the noise levels and the kicks.
    """

    guess: Guess
    score: float
    covariance: np.ndarray
    innovations: np.ndarray
    smoothed: Smoothed
    kick_freedom: np.ndarray
    ratios: np.ndarray
    linearised: Linearised
    iterations: int = 1

    @property
    def model(self) -> Model:
        return self.linearised.model

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariance.diagonal()[: len(self.guess.terms)], 0))

    @property
    def kicked(self) -> np.ndarray:
        """Which states need kicks."""
        return (self.kick_freedom > 1) & (self.guess.kicks > 2 * self.model.min_kicks)

    @property
    def is_clean(self) -> bool:
        """Whether the noise is about the least that the fit allows."""
        is_low = self.guess.levels < 100 * self.model.min_noise
        return bool(is_low[self.model.counted.any(axis=1)].all())

    @property
    def work(self) -> int:
        if self.model.is_wide:
            return int(self.iterations * MIN_WORK / WIDE_ITERATIONS)
        return self.iterations * self.guess.substeps * self.guess.path.shape[1]


def _ratio(weights: np.ndarray, pull: np.ndarray, information: np.ndarray) -> np.ndarray:
    """By what factor each state's variance should change: the fixed point of its likelihood."""
    expected = (weights * information).sum(axis=1)
    return (weights * pull**2).sum(axis=1) / np.maximum(expected, 1e-300)


def _idleness(model: Model, coef: np.ndarray, variances: np.ndarray) -> float:
    """Few values leave the noise itself in doubt, so a term must stand further out of it."""
    width = VISIBLE * min(FEW_VALUES * len(model.grid.x) / model.n_counted, 1)
    return float(2 * np.log1p(width * variances / (coef**2 + variances + 1e-300)).sum())


def _lawlessness(model: Model, guess: Guess) -> float:
    """By the variance that the noise and a random walk of the kicks would give each state."""
    walked = guess.kicks * model.grid.steps.sum() / model.grid.last.sum() / 6
    shares = (guess.levels + walked) / model.first.spreads**2
    return LAWLESS_PRICE * float(np.minimum(shares / LAWLESS_SHARE, 1).sum())


@np.errstate(all="ignore")
def _step(model: Model, guess: Guess) -> Estimate | None:
    """One Gauss-Newton step, or None if it overflows."""
    prior, d, steps, k = model.prior, len(guess.path), model.grid.steps, len(guess.terms)
    model.effort.begin_iteration()
    linear = (linearise_wide if model.is_wide else linearise_narrow)(model, guess)
    unknowns = unknowns_of(model, guess)
    gram, solve = linear.whitened(unknowns)
    widths = unknowns.widths
    if (
        not np.isfinite(gram.sum() + widths.sum())
        or (solution := solve_step(unknowns, gram)) is None
    ):
        return None
    innovations, s = solve(np.append(solution.change * widths, 1.0))
    peak = unknowns.values / widths + solution.change

    freedom = np.maximum(guess.kicks * (s.kick_information[:d] @ steps), 0) * model.kicked
    score = float(
        np.square(innovations).sum()
        + linear.log_variances
        + model.outlier_score
        + solution.log_volume
        + peak @ peak
        + prior.prices[guess.terms].sum()
        + _idleness(model, peak[:k], solution.covariance.diagonal()[:k])
        + KICK_PRICE * (freedom / (1 + freedom)).sum()
        + _lawlessness(model, guess)
    )
    guess = unknowns.stepped(solution.change * widths)
    if not np.isfinite(score + s.correction.sum() + guess.coef.sum()):
        return None
    kick_ratio = _ratio(steps, s.kick_pull[:d], s.kick_information[:d])
    kick_ratio /= 1 + KICK_PRICE / (1 + freedom) ** 2
    if model.noise.colour:
        level_ratio = _ratio(renewals(model), s.kick_pull[d:], s.kick_information[d:])
    else:
        weights = model.unit_variances * model.counted
        level_ratio = _ratio(weights, s.noise_pull, s.noise_information)
        # A level near zero would never come back by factors, so it also takes a Newton step.
        shares = weights * s.noise_information
        rise = (level_ratio - 1) * shares.sum(axis=1) / (np.square(shares).sum(axis=1) + 1e-300)
        guess = replace(guess, levels=np.maximum(guess.levels, rise / 4))
    reach = MAX_MOVE * model.first.spreads[:, None]
    better = replace(guess, path=guess.path + np.clip(s.correction, -reach, reach))
    covariance = unknowns.plain_covariance(solution.covariance * widths * widths[:, None])
    ratios = np.clip([level_ratio, kick_ratio], 1e-9, 1e9)
    return Estimate(better, score, covariance, innovations, s, freedom, ratios, linear)


def _with_new_variances(model: Model, estimate: Estimate, paces: np.ndarray) -> Guess:
    guess = estimate.guess
    levels, kicks = np.clip(estimate.ratios**paces, *VARIANCE_CHANGE) * [guess.levels, guess.kicks]
    kicks = np.maximum(np.minimum(kicks, 10 * model.loose_kicks), model.min_kicks)
    return replace(guess, levels=np.maximum(levels, model.min_noise), kicks=kicks)


def refit(
    model: Model, guess: Guess, goal: float = np.inf, tolerance: float = TOLERANCE
) -> Estimate | None:
    """Iterate until the score settles, or will plainly not get below `goal`. None if it fails."""
    estimate, paces = None, FIRST_PACES
    tolerance *= len(guess.path) if model.is_wide else 1
    for iteration in range(1, MAX_ITERATIONS + 1):
        if (latest := _step(model, guess)) is None:
            break
        gain = np.inf if estimate is None else abs(estimate.score - latest.score)
        if estimate is not None:
            # Noise and kicks trade places slowly, so a variance that keeps its course speeds up.
            keeps_course = (latest.ratios > 1) == (estimate.ratios > 1)
            paces = np.clip(paces * np.where(keeps_course, ACCELERATION, BRAKE), 1, MAX_PACES)
        estimate = replace(latest, iterations=iteration)
        guess = _with_new_variances(model, latest, paces)
        if gain < max(tolerance, (estimate.score - goal) / PATIENCE):
            break
    return estimate


def with_enough_substeps(estimate: Estimate) -> Estimate:
    """Refine the steps until the integrator's error cannot pay for a term."""
    model = estimate.model
    while (substeps := estimate.guess.substeps) < MAX_SUBSTEPS:
        linear = estimate.linearised
        # Each of many equations has few terms that an error could pay for.
        allowed = STEP_ERROR * (len(linear.end) if model.is_wide else 1)
        worth = linear.worth(finer_ends(model, linear.guess) - linear.end) / allowed
        if not worth > 1:
            break
        # The error falls with the fourth power of the step, and is squared.
        needed = int(min(np.ceil(1.1 * substeps * min(worth ** (1 / 8), 4)), MAX_SUBSTEPS))
        if (
            finer := refit(model, replace(estimate.guess, substeps=needed), tolerance=STEP_ERROR)
        ) is None:
            break
        estimate = finer
    return estimate
