"""The likeliest coefficients, path and variances for given terms, and their score.

The score is minus twice the log of the marginal likelihood, plus the price of each term.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ..._search import LinearConstraints, SubsetProblem, fit_jointly
from ..model import Guess, Model, Prior
from .kalman import Smoothed, smooth
from .linearise import Linearised, finer_ends, linearise, renewals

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
# The width of the dip in a coefficient's prior, in variances of its estimate.
VISIBLE = 10.0
MAX_SUBSTEPS = 32
# What the integrator's error may be worth in the score.
STEP_ERROR = 1.0


@dataclass(frozen=True)
class Estimate:
    """`guess` has the new coefficients and path; the rest is from the step to it.

    `kick_freedom` is, for each state, the number of parameters that its kicks amount to. `ratios`
    are the factors by which the likelihood would change the noise levels and the kicks.
    """

    guess: Guess
    score: float
    errors: np.ndarray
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
        return self.iterations * self.guess.substeps * self.guess.path.shape[1]


class _Solution(NamedTuple):
    """In units of the prior's widths."""

    change: np.ndarray
    variances: np.ndarray
    log_volume: float


def _solve(prior: Prior, guess: Guess, widths: np.ndarray, gram: np.ndarray) -> _Solution | None:
    """The step to the posterior's peak, or None if the constraints rule the terms out."""
    terms, now = guess.terms, guess.coef / widths
    free = ~prior.fixed[terms]
    scales, identity = widths * free, np.eye(len(terms))
    precision = gram[:-1, :-1] * scales * scales[:, None] + identity
    pull = -gram[:-1, -1] * scales - now * free
    change, variances, log_volume = pull, pull, 0.0
    if len(terms):
        root, solved, failed = dposv(precision, np.column_stack([pull, identity]))
        if failed:
            return None
        change, variances = solved[:, 0], solved.diagonal(1) * free
        log_volume = 2 * float(np.log(root.diagonal()).sum())
    lower, upper = ((bound[terms] - guess.coef) / widths for bound in (prior.lower, prior.upper))
    if prior.linear is None and ((lower <= change) & (change <= upper)).all():
        return _Solution(change, variances, log_volume)

    # The constraints' tolerances are relative, so they are posed on coefficients, not changes.
    norms = np.sqrt(precision.diagonal())
    units = widths / norms
    rows = LinearConstraints(np.empty((0, len(terms))), np.empty(0), np.empty(0))
    if prior.linear is not None:
        rows = prior.linear._replace(matrix=prior.linear.matrix[:, terms].toarray() * units)
    problem = SubsetProblem(
        precision / norms / norms[:, None],
        (pull + precision @ now) / norms,
        0.0,
        np.zeros(len(terms)),
        free,
        prior.lower[terms] / units,
        prior.upper[terms] / units,
    )
    if (fit := fit_jointly([problem], [tuple(range(len(terms)))], [1.0], rows)) is None:
        return None
    return _Solution(fit.coef[0] / norms - now, fit.variances[0] / norms**2, log_volume)


def _ratio(weights: np.ndarray, pull: np.ndarray, information: np.ndarray) -> np.ndarray:
    """By what factor each state's variance should change: the fixed point of its likelihood."""
    expected = (weights * information).sum(axis=1)
    return (weights * pull**2).sum(axis=1) / np.maximum(expected, 1e-300)


def _idleness(coef: np.ndarray, variances: np.ndarray) -> float:
    """A term is there to do something, so its prior has a dip where the data cannot see it."""
    return float(2 * np.log1p(VISIBLE * variances / (coef**2 + variances + 1e-300)).sum())


def _lawlessness(model: Model, guess: Guess) -> float:
    """By the variance that the noise and a random walk of the kicks would give each state."""
    walked = guess.kicks * model.grid.steps.sum() / model.grid.last.sum() / 6
    shares = (guess.levels + walked) / model.first.spreads**2
    return LAWLESS_PRICE * float(np.minimum(shares / LAWLESS_SHARE, 1).sum())


@np.errstate(all="ignore")
def _step(model: Model, guess: Guess) -> Estimate | None:
    """One Gauss-Newton step, or None if it overflows."""
    prior, d, steps = model.prior, len(guess.path), model.grid.steps
    linear = linearise(model, guess)
    rows, means = linear.own_rows()
    gram, widths = rows.T @ rows, prior.widths_at(guess.terms, guess.coef)
    if not np.isfinite(gram).all() or (solution := _solve(prior, guess, widths, gram)) is None:
        return None
    change = np.append(solution.change * widths, 1.0)
    coef = np.clip(guess.coef + change[:-1], prior.lower[guess.terms], prior.upper[guess.terms])
    innovations = rows @ change
    s = smooth(linear.system, linear.gains, innovations.reshape(-1, d), means @ change)

    freedom = np.maximum(guess.kicks * (s.kick_information[:d] @ steps), 0) * model.kicked
    score = float(
        innovations @ innovations
        + linear.log_variances
        + model.outlier_score
        + solution.log_volume
        + np.square(coef / widths).sum()
        + prior.prices[guess.terms].sum()
        + _idleness(coef / widths, solution.variances)
        + KICK_PRICE * (freedom / (1 + freedom)).sum()
        + _lawlessness(model, guess)
    )
    if not np.isfinite(score + s.correction.sum()):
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
    better = replace(guess, coef=coef, path=guess.path + np.clip(s.correction, -reach, reach))
    errors = np.sqrt(solution.variances) * widths
    ratios = np.clip([level_ratio, kick_ratio], 1e-9, 1e9)
    return Estimate(better, score, errors, innovations.reshape(-1, d).T, s, freedom, ratios, linear)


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
        error = finer_ends(model, linear.guess) - linear.flow.end
        effects = np.stack([error, error], axis=1)
        worth = np.square(linear.whitened(effects)[:, 0]).sum() / STEP_ERROR
        if not worth > 1:
            break
        # The error falls with the fourth power of the step, and is squared.
        needed = int(min(np.ceil(1.1 * substeps * min(worth ** (1 / 8), 4)), MAX_SUBSTEPS))
        if (finer := refit(model, replace(estimate.guess, substeps=needed))) is None:
            break
        estimate = finer
    return estimate
