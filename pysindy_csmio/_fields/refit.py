"""The likeliest coefficients of given terms, and the fields that obey them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._common import Progress
from .._search import Evidence, Support, Terms, coefficients, make_evidence
from .covariance import whitened
from .denoise import cosines, filtered
from .library import Derivative
from .weak import WeakForm

MAX_ITERATIONS = 8
# In the score. A step that gains less is within the reach of the linear model.
TOLERANCE = 4.0
# What is left beyond the noise is smooth, and counts as this many independent values.
KICK_FREEDOM = 30.0
# The share of those by which the determinant counts. With more, stiff laws lose to empty ones.
INFLATION_WEIGHT = 0.3
# A chi-square may exceed its count by this many deviations, and by this share for the noise level.
NOISE_MARGIN = 3.0
LEVEL_MARGIN = 0.1
# By its rms, the share of the target up to which a solver's error may cost a term its place.
SLIGHT_ERROR = 0.002
# Kicks over the first share of the slope make a law approximate. So do those over the second, if
# they raise the chi-square this many times and are no solver's.
SMALL_KICKS = 0.03
SLIGHT_KICKS = 0.001
PLAIN_EXCESS = 1.5
# A term that earns this much is beyond the errors of the linear model.
STRONG_TERM = 200.0
# A level that so many more values share hardly moves with the terms.
FIXED_LEVEL = 1e4

Places = Sequence[int] | np.ndarray


def _log_determinant(roots: list[np.ndarray]) -> float:
    return 2 * sum(np.log(root[0]).sum() for root in roots)


@dataclass(frozen=True)
class Equation:
    """`terms` has what is known of every column of the library."""

    forms: list[WeakForm]
    target: Derivative
    terms: Terms
    progress: Progress
    deadline: float

    @cached_property
    def measured(self) -> list[np.ndarray]:
        k, orders = self.target
        return [form.tests.of(form.smooth[k] + form.rest[k], orders) for form in self.forms]

    @cached_property
    def count(self) -> int:
        return sum(form.tests.count for form in self.forms)

    @cached_property
    def bound(self) -> float:
        """The largest chi-square that noise accounts for."""
        return (1 + LEVEL_MARGIN) * self.count + NOISE_MARGIN * np.sqrt(2 * self.count)

    @cached_property
    def signal(self) -> float:
        """The field's own variation, as a chi-square."""
        fields = (form.patch.variables[self.target.variable] for form in self.forms)
        return sum(np.sum((own.smooth - own.smooth.mean()) ** 2 / own.variance) for own in fields)

    @cached_property
    def bare_determinant(self) -> float:
        """Of the target's covariance alone."""
        adjoint = {self.target: np.array(1.0)}
        return _log_determinant(
            [form.root(self.target, adjoint, np.zeros(form.tests.shape)) for form in self.forms]
        )

    def of_columns(self, columns: Places) -> Terms:
        prices, required, lower, upper = (own[list(columns)] for own in self.terms[:4])
        return self.terms._replace(prices=prices, required=required, lower=lower, upper=upper)


@dataclass(frozen=True)
class Estimate:
    """A law, and the linear model about it. Rows are whitened, and those of all records stacked.

    The `shifts` lead to fields that obey the law, and do not share the noise of the `residual`.
    `quadrature` is the chi-square of our own rules' error, which is as smooth as kicks are.
    """

    equation: Equation
    support: Support
    coef: np.ndarray
    roots: list[np.ndarray]
    residual: np.ndarray
    shifts: list[list[np.ndarray]]
    quadrature: float
    known_columns: dict[int, np.ndarray] = field(default_factory=dict)

    def whiten(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([whitened(*own) for own in zip(self.roots, parts, strict=True)])

    def columns(self, terms: Places) -> np.ndarray:
        if new := [j for j in terms if j not in self.known_columns]:
            records = zip(self.equation.forms, self.shifts, strict=True)
            found = self.whiten([form.tested(new, shift) for form, shift in records])
            self.known_columns.update(zip(new, found.T, strict=True))
        return np.reshape([self.known_columns[j] for j in terms], (-1, len(self.residual))).T

    @cached_property
    def own(self) -> np.ndarray:
        return self.columns(self.support)

    @cached_property
    def response(self) -> np.ndarray:
        return self.residual + self.own @ self.coef

    @property
    def chi_square(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def excess(self) -> float:
        return max(self.chi_square - self.equation.bound, 0.0)

    @property
    def level(self) -> float:
        """The chi-square that is worth one unit of the score."""
        noise = min(self.chi_square, self.equation.bound) / self.equation.count
        return max(noise, 1.0) + (self.excess + self.quadrature) / KICK_FREEDOM

    @property
    def slack(self) -> float:
        """Laws that are not nested test different noise, so their scores differ by chance."""
        return float(np.sqrt(self.equation.count / 2)) * (self.excess == 0)

    @property
    def evenness(self) -> float:
        """One if the residual is spread as Gaussian noise is, and less if it gathers in places."""
        return 3 * self.chi_square**2 / (self.equation.count * np.sum(self.residual**4) + 1e-300)

    @property
    def whole(self) -> float:
        """What there is to explain. Whitening inflates a target that is near a resonance."""
        return max(min(self.response @ self.response, self.equation.signal), self.excess, 1e-300)

    @property
    def kick_share(self) -> float:
        """What neither the terms nor the noise explain, by its rms."""
        return float(np.sqrt(self.excess / self.whole))

    @property
    def signal_to_noise(self) -> float:
        """For each test, with our own errors counted as noise."""
        return self.whole / self.equation.count

    @cached_property
    def earnings(self) -> np.ndarray:
        """By how much the score would rise without each term, in the linear model."""
        return earnings(self.evidence(self.support, self.own), tuple(range(len(self.support))))

    @cached_property
    def is_rough(self) -> bool:
        """Whether the kicks are large, or are plainly more than noise and a solver would leave."""
        if not SLIGHT_KICKS < self.kick_share <= SMALL_KICKS:
            return self.kick_share > SMALL_KICKS
        errors = np.column_stack([self.solver_errors, self.own])
        errors /= np.linalg.norm(errors, axis=0) + 1e-300
        left = self.residual - errors @ np.linalg.lstsq(errors, self.residual)[0]
        return bool(left @ left > PLAIN_EXCESS * self.equation.bound + SLIGHT_KICKS**2 * self.whole)

    @property
    def score(self) -> float:
        """The determinant keeps large coefficients from passing their errors off as noise."""
        equation, terms = self.equation, self.equation.terms
        kicks = 0.0
        if self.excess > 0:
            inflation = (_log_determinant(self.roots) - equation.bare_determinant) / equation.count
            kicks = np.log1p(np.exp(INFLATION_WEIGHT * inflation) * self.excess / KICK_FREEDOM)
        price = terms.prices[list(self.support)].sum() + terms.base_price * len(self.support)
        return float(min(self.chi_square, equation.bound) + KICK_FREEDOM * kicks + price)

    def evidence(self, terms: Places, columns: np.ndarray) -> Evidence:
        """In which other terms may take up the excess, and so change the level."""
        rows, equation = np.column_stack([columns, self.response]), self.equation
        gram = rows.T @ rows
        gram[-1, -1] += (unused := max(equation.count - self.chi_square, 0.0))
        worth = (self.chi_square + unused) / self.level
        return make_evidence(gram, equation.of_columns(terms), worth, worth)

    @cached_property
    def stepped(self) -> np.ndarray:
        """The coefficients after a Gauss-Newton step."""
        evidence = self.evidence(self.support, self.own)
        return best_coefficients(evidence, tuple(range(len(self.support))))

    @cached_property
    def solver_errors(self) -> np.ndarray:
        law = self.equation.target, self.support, self.coef
        pairs = zip(self.equation.forms, self.shifts, strict=True)
        return self.whiten([form.solver_errors(*law, shift) for form, shift in pairs])

    def wary_evidence(
        self, terms: Places, columns: np.ndarray, level: float, slight: bool = True
    ) -> Evidence:
        """At a fixed `level`, and with a Gaussian prior on the sizes of a solver's errors.

        Only `slight` ones may cost a term its place, as large ones are as likely to be the law.
        """
        errors, most = self.solver_errors, SLIGHT_ERROR**2 * self.whole + self.equation.count / 30
        errors = (
            errors / np.sqrt(np.maximum(np.square(errors).sum(axis=0) / most, 1))
            if slight
            else errors
        )
        errors = errors * (self.equation.terms.size is None or not slight)
        directions, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        directions *= np.sqrt(1 - 1 / np.sqrt(1 + sizes**2 / level))
        rows = np.column_stack([columns, self.response])
        rows -= directions @ (directions.T @ rows)
        gram = rows.T @ rows
        gram[-1, -1] += FIXED_LEVEL * level
        worth = FIXED_LEVEL + self.chi_square / level
        return make_evidence(gram, self.equation.of_columns(terms), worth, worth)


def earnings(evidence: Evidence, support: Support) -> np.ndarray:
    """By how much the score would rise without each term, prices aside."""
    inverse = np.linalg.pinv(evidence.problem.gram[np.ix_(support, support)], 1e-14)
    cross = evidence.problem.cross[list(support)]
    losses = (inverse @ cross) ** 2 / (inverse.diagonal() + 1e-300)
    return evidence.worth * losses / max(1 - cross @ inverse @ cross, 1e-15)


def linearise(equation: Equation, support: Support, coef: np.ndarray) -> Estimate:
    equation.progress.tick("fitting the fields")
    forms, target = equation.forms, equation.target
    adjoints = [form.adjoint(target, support, coef) for form in forms]
    errors = [form.quadrature_errors(target, support, coef) for form in forms]
    roots = [
        form.root(target, adjoint, error)
        for form, adjoint, error in zip(forms, adjoints, errors, strict=True)
    ]
    quadrature = sum(
        np.sum(whitened(root, form.tests.flat(error)) ** 2)
        for form, root, error in zip(forms, roots, errors, strict=True)
    )
    parts = [
        whitened(root, measured - form.measured[:, support] @ coef)
        for form, root, measured in zip(forms, roots, equation.measured, strict=True)
    ]
    residual = np.concatenate(parts)
    noise_share, shifts = min(equation.bound / (residual @ residual + 1e-300), 1.0), []
    for form, root, adjoint, part in zip(forms, roots, adjoints, parts, strict=True):
        pull, rest = noise_share * whitened(root, part, "T"), list(form.rest)
        for (k, orders), factor in adjoint.items():
            rest[k] = rest[k] - form.patch.variables[k].variance * factor * form.tests.back(
                pull, orders
            )
        shifts.append(
            [
                filtered(cosines(left + v.smooth), v.gains) - v.smooth
                for left, v in zip(rest, form.patch.variables, strict=True)
            ]
        )
    return Estimate(equation, support, coef, roots, residual, shifts, quadrature)


def best_coefficients(evidence: Evidence, support: Support) -> np.ndarray:
    return (coefficients(evidence.problem, support) * evidence.units)[list(support)]


def refit(equation: Equation, support: Support, coef: np.ndarray) -> Estimate:
    """Gauss-Newton steps. One that gains little is the last, and is not checked."""
    for _ in range(MAX_ITERATIONS):
        estimate = linearise(equation, support, coef)
        coef = estimate.stepped
        change = estimate.own @ (coef - estimate.coef)
        if not change @ change > TOLERANCE * estimate.level:
            return replace(estimate, coef=coef, residual=estimate.residual - change)
    return estimate
