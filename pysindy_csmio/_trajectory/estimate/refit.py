"""The likeliest coefficients, path, noise and kicks for given terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model import MIN_WORK, Guess, Model, Noise
from .hierarchy import LEAST_SPREAD, MAX_DEVIATION_STEP
from .kalman import Smoothed
from .linear import Linearised, finer_ends
from .narrow import linearise_narrow
from .posterior import solve_step
from .score import KICK_PRICE, score
from .unknowns import unknowns_of
from .variances import likelier_noise, variance_ratio
from .weights import reweighed
from .wide import linearise_wide

MAX_ITERATIONS = 25
TOLERANCE = 0.3
# A refit is given up once it would need this many more such gains to reach its goal.
PATIENCE = 8
# A step that raises the score by this much went further than its linearisation holds.
SETBACK = 10.0
# The most that a node moves in one iteration, in spreads.
MAX_MOVE = 0.7
# The limits of the factor by which a variance changes in one iteration.
VARIANCE_CHANGE = (0.02, 10.0)
# The least, after a step that only promises to gain this much for each value.
UNCONVERGED_CHANGE = 0.5
WILD_GAIN = 5.0
# The powers of their ratios by which the noise levels and the kicks change.
FIRST_PACES = np.array([[1.0], [1.5]])
ACCELERATION = 1.5
BRAKE = 0.25
MAX_PACES = np.array([[3.0], [12.0]])
# The work of a search of many states is this many iterations.
WIDE_ITERATIONS = 120
MAX_SUBSTEPS = 32
# What the integrator's error may be worth in the score.
STEP_ERROR = 1.0
N_LAGS = 10
# No law that samples can show multiplies a state's own error by this in a typical step.
MAX_GAIN = 10.0


@dataclass(frozen=True)
class Estimate:
    """`guess` has the new coefficients and path; the rest is from the step to it.

    `covariance` is that of the coefficients, and then of the coordinates of the constants in use.
    `kick_freedom` is, for each state, the number of parameters that its kicks amount to. The
    likelihood would go on to `next_noise`, and change its levels and the kicks by `ratios`.
    `predicted_gain` is the part of the score that the step is only predicted to gain.
    """

    guess: Guess
    score: float
    covariance: np.ndarray
    innovations: np.ndarray
    smoothed: Smoothed
    kick_freedom: np.ndarray
    next_noise: Noise
    ratios: np.ndarray
    linearised: Linearised
    predicted_gain: float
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

    @cached_property
    def levels(self) -> np.ndarray:
        """The mean variance of each state's noise, with its rounding."""
        model, guess, fitted = self.model, self.guess, self.model.grid.measured.share > 0
        shape = guess.noise.shape(model.sizes(guess.path, guess.kicks))
        own = guess.noise.levels * np.vecdot(shape, fitted) / fitted.sum(axis=1)
        records = model.grid.records
        given = guess.noise.excess * records.measurements.mean_known + model.min_noise
        return np.where(fitted.any(axis=1), own, given) + records.roundings**2 / 12

    @property
    def trusted(self) -> np.ndarray:
        """The values that the path should be near."""
        return self.model.counted & ~self.guess.noise.outliers & ~self.model.grid.measured.censored

    @cached_property
    def portmanteau(self) -> np.ndarray:
        """Box and Pierce's statistic by state, in a form that uneven variances do not inflate."""
        totals = np.zeros(len(self.innovations))
        for a, counted in enumerate(self.trusted):
            v = self.innovations[a, counted]
            for lag in range(1, min(N_LAGS, len(v) // 4) + 1):
                products = v[lag:] * v[:-lag]
                # The second part passes over innovations that are far below the least noise.
                totals[a] += products.sum() ** 2 / (products @ products + 1e-3 * len(v))
        return totals

    @property
    def is_clean(self) -> bool:
        """Whether the noise is about the least that the fit allows."""
        is_low = self.levels < 100 * self.model.min_noise
        return bool(is_low[self.model.counted.any(axis=1)].all())

    @property
    def is_unconverged(self) -> bool:
        """An unmeasured path can take up noise, which a term along it then promises to explain."""
        return bool(self.model.grid.records.hidden) and self.predicted_gain > SETBACK

    @property
    def is_straining(self) -> bool:
        """Whether a record's deviation took a whole step, and so fell short of what was scored."""
        before = self.linearised.guess.deviations
        steps = (
            np.abs(values - (before[key].values if key in before else 0)).max()
            for key, (spread, values) in self.guess.deviations.items()
            if spread > LEAST_SPREAD
        )
        return max(steps, default=0) > 0.99 * MAX_DEVIATION_STEP

    @property
    def work(self) -> int:
        if self.model.is_wide:
            return int(self.iterations * MIN_WORK / WIDE_ITERATIONS)
        return self.iterations * self.guess.substeps * self.guess.path.shape[1]


@np.errstate(all="ignore")
def step(model: Model, guess: Guess) -> Estimate | None:
    """One Gauss-Newton step, or None if it overflows."""
    d, steps = len(guess.path), model.grid.steps
    model.budget.begin_iteration()
    linear = (linearise_wide if model.is_wide else linearise_narrow)(model, guess)
    if model.grid.records.hidden and linear.own_gain > MAX_GAIN:
        return None
    unknowns = unknowns_of(model, guess)
    whitened, widths = linear.whitened(unknowns), unknowns.widths
    if not np.isfinite(whitened.gram.sum() + widths.sum()):
        return None
    if (solution := solve_step(unknowns, whitened.gram)) is None:
        return None
    innovations, s = whitened.solve(change := np.append(solution.change * widths, 1.0))
    covariance = solution.covariance * widths * widths[:, None]
    left = np.maximum(s.noise_information - whitened.taken(covariance), 1e-6 * s.noise_information)
    s = s._replace(noise_information=left)

    noise, level_ratio = likelier_noise(linear, s)
    noise, added = reweighed(linear, s, noise, level_ratio)
    freedom = np.maximum(guess.kicks * (s.kick_information[:d] @ steps), 0) * model.kicked
    kick_ratio = variance_ratio(steps, s.kick_gradient[:d], s.kick_information[:d])
    kick_ratio /= 1 + KICK_PRICE / (1 + freedom) ** 2
    deviations, cost = whitened.effects(change, covariance)
    total = score(linear, innovations, solution, freedom) + added + cost

    guess = unknowns.stepped(solution.change * widths)
    if not np.isfinite(total + s.correction.sum() + guess.coef.sum()):
        return None
    reach = MAX_MOVE * model.first.spreads[:, None]
    guess = replace(
        guess, path=guess.path + np.clip(s.correction, -reach, reach), deviations=deviations
    )
    ratios = np.clip([level_ratio, kick_ratio], 1e-9, 1e9)
    covariance = unknowns.plain_covariance(covariance)
    predicted_gain = whitened.gram[-1, -1] - change @ whitened.gram @ change
    return Estimate(
        guess, total, covariance, innovations, s, freedom, noise, ratios, linear, predicted_gain
    )


def _with_new_variances(model: Model, estimate: Estimate, paces: np.ndarray) -> Guess:
    guess = replace(estimate.guess, noise=estimate.next_noise)
    least, most = VARIANCE_CHANGE
    is_wild = estimate.is_unconverged and estimate.predicted_gain > WILD_GAIN * model.n_counted
    factors = np.clip(estimate.ratios**paces, UNCONVERGED_CHANGE if is_wild else least, most)
    levels, kicks = factors * [guess.noise.levels, guess.kicks]
    kicks = np.maximum(np.minimum(kicks, 10 * model.loose_kicks), model.min_kicks)
    return guess.with_levels(np.clip(levels, model.min_noise, 4 * model.rms**2), kicks)


def _part_way(old: Guess, new: Guess) -> Guess:
    moved = ("coef", "path", "constants")
    return replace(new, **{k: (2 * getattr(old, k) + getattr(new, k)) / 3 for k in moved})


def refit(
    model: Model,
    guess: Guess,
    goal: float = np.inf,
    tolerance: float = TOLERANCE,
    was: float = np.inf,
) -> Estimate | None:
    """Iterate until the score settles, or will plainly not get below `goal`. None if it fails.

    `was` is the score of a guess that had settled, before a slight change of the model.
    """
    estimate, paces, iteration = None, FIRST_PACES, 0
    tolerance *= len(guess.path) if model.is_wide else 1
    while (iteration := iteration + 1) <= MAX_ITERATIONS:
        latest = step(model, guess)
        if estimate and not (latest and latest.score < was + SETBACK):
            latest, was = step(model, _part_way(estimate.linearised.guess, guess)), np.inf
            iteration += 1
        if latest is None:
            break
        gain, was = abs(was - latest.score), latest.score
        if estimate is not None:
            # Noise and kicks trade places slowly, so a variance that keeps its course speeds up.
            keeps_course = (latest.ratios > 1) == (estimate.ratios > 1)
            paces = np.clip(paces * np.where(keeps_course, ACCELERATION, BRAKE), 1, MAX_PACES)
        estimate = replace(latest, iterations=iteration)
        before, guess = guess.noise.outliers, _with_new_variances(model, latest, paces)
        is_settled = gain < tolerance and (guess.noise.outliers == before).all()
        is_settled &= model.has_free_records or not latest.is_straining
        if is_settled or gain < (estimate.score - goal) / PATIENCE or model.budget.is_hurried:
            break
    # Without kicks, the least defect in a settled path predicts a large gain.
    if (
        estimate
        and estimate.is_unconverged
        and (iteration > MAX_ITERATIONS or estimate.kicked.any())
    ):
        # That gain leaves out what the records' deviations promised, and then fell short of.
        unreached = WILD_GAIN * model.n_counted if estimate.is_straining else 0.0
        return replace(estimate, score=estimate.score + estimate.predicted_gain + unreached)
    return estimate


def with_enough_substeps(estimate: Estimate) -> Estimate:
    """Refine the steps until the integrator's error cannot pay for a term."""
    model = estimate.model
    while (substeps := estimate.guess.substeps) < MAX_SUBSTEPS and not model.budget.is_hurried:
        linear = estimate.linearised
        # Each of many equations has few terms that an error could pay for.
        allowed = STEP_ERROR * (len(linear.end) if model.is_wide else 1)
        worth = linear.worth(finer_ends(model, linear.guess) - linear.end) / allowed
        if not worth > 1:
            break
        # The error falls with the fourth power of the step, and is squared.
        needed = int(min(np.ceil(substeps * min(worth ** (1 / 8), 4)), MAX_SUBSTEPS))
        guess = replace(estimate.guess, substeps=needed)
        if (finer := refit(model, guess, np.inf, 3 * STEP_ERROR, estimate.score)) is None:
            break
        estimate = finer
    return estimate
