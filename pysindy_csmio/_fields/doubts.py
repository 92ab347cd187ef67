"""What is doubtful about a fit to fields, beyond its rivals and its misses."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from .._result import CLOSE_RIVAL, Doubt, Severity, percent
from .axes import is_short
from .denoise import cosines
from .library import Derivative
from .patch import Patch, Variable
from .refit import STRONG_TERM, Estimate, earnings, refit
from .result import Contest
from .search import best_subset
from .starts import law_of
from .task import FieldTask

# In the score, what a term must earn beyond a solver's errors to be no such error.
SOLVER_DOUBT = 25.0
# A term that was put down to a solver is named if this share of the slope is left without it.
TOLD_KICKS = 0.005
# A strong term may have a look-alike, which is predicted to lose this share of its earnings.
ALIKE = 0.1
N_SWAPS = 2
# The chance of a chi-square that is too small to come from the noise that was assumed.
RARE = 0.01
# With more signal than this, no term hides in noise that was overrated.
WEAK_SIGNAL = 30.0
# A term that takes this share of the chi-square may be real.
HIDDEN_GAIN = 0.2
# On a grid without a long axis, fewer tests leave the noise to chance.
FEW_TESTS = 40
# An error of quadrature of this share of the target may hide a term, unless there is this much
# signal. It often does if most steps have twice that variance.
LARGE_ERROR = 0.18
FAIR_SIGNAL = 100.0
MAX_TOO_FINE = 0.5
# Gaps are named as a possible cause of a doubt from this share of the grid.
MANY_GAPS = 0.35
# From the origin, in spreads.
FAR = 15.0


class Twins(NamedTuple):
    """For the verdicts. `alike` has each equation's look-alikes."""

    first_copies: list[int]
    alike: list[dict[int, list[int]]]

    def multiples(self, column: int, among: np.ndarray) -> list[int]:
        others = sorted({k for own in self.alike for k in own.get(column, ()) if among[k]})
        return [k for k in others if self.first_copies[k] != self.first_copies[column]]


def _swaps(found: Contest) -> Iterator[tuple[float, float, int, int]]:
    """For each strong term and other column, what share a swap loses of what earnings."""
    problem, own = found.evidence.problem, list(found.own)
    whole = np.column_stack([problem.gram, problem.cross])
    earned = dict(zip(own, earnings(found.evidence, found.own), strict=True))
    for j in (j for j in own if earned[j] > STRONG_TERM):
        rest = [k for k in own if k != j]
        left = whole - whole[:, rest] @ np.linalg.solve(whole[np.ix_(rest, rest)], whole[rest])
        gains = left[:, -1] ** 2 / np.maximum(left.diagonal(), 1e-13)
        others = np.setdiff1d(np.arange(len(gains)), own) if not problem.required[j] else ()
        yield from ((1 - gains[k] / gains[j], earned[j], j, k) for k in others)


def _derivatives(estimate: Estimate, terms: Iterable[int]) -> set[Derivative]:
    columns = estimate.equation.forms[0].columns
    return {factor for j in terms for factor in columns[j] if isinstance(factor, Derivative)}


def look_alikes(found: Contest) -> dict[int, list[int]]:
    """The columns that only their price keeps from taking a strong term's place.

    They are refitted, as the linear model overrates what noise leaves in a new derivative.
    """
    estimate, columns, alike = found.estimate, found.candidates, dict[int, list[int]]()
    for loss, earned, j, k in sorted(_swaps(found))[:N_SWAPS]:
        is_new = _derivatives(estimate, [columns[k]]) - _derivatives(estimate, estimate.support)
        if loss >= ALIKE or (not is_new and loss * earned > estimate.equation.count / 2):
            continue
        swapped = law_of(columns, found.evidence, tuple(sorted({*found.own, k} - {j})))
        margin = max(min(estimate.slack, earned / 100), CLOSE_RIVAL) * estimate.level
        if refit(estimate.equation, *swapped).chi_square < estimate.chi_square + margin:
            alike.setdefault(int(columns[j]), []).append(int(columns[k]))
    return alike


def _solver_terms(found: Contest) -> list[int]:
    """The chosen terms that stand out from the noise, but barely from a solver's errors."""
    if (estimate := found.estimate).is_rough:
        return []
    terms, own = estimate.support, tuple(range(len(found.own)))
    wary = earnings(estimate.wary_evidence(terms, estimate.own, estimate.level, False), own)
    is_clear = estimate.earnings > 4 * wary
    is_open = ~found.evidence.problem.required[list(found.own)]
    doubted = np.array(terms, int)[(wary < SOLVER_DOUBT) & is_clear & is_open].tolist()
    # Diffusion along one axis vouches for that along another.
    columns = estimate.equation.forms[0].columns
    kinds = {
        j: [(f.variable, sum(f.orders)) if isinstance(f, Derivative) else f for f in columns[j]]
        for j in terms
    }
    return [j for j in doubted if all(kinds[k] != kinds[j] or k in doubted for k in terms)]


def _dropped_terms(found: Contest) -> list[int]:
    """Those that the data show, and that were put down to a solver."""
    estimate, candidates = found.estimate, found.candidates
    if estimate.is_rough or estimate.kick_share < TOLD_KICKS:
        return []
    plain = estimate.evidence(candidates, estimate.columns(candidates))
    chosen = best_subset(plain, estimate.equation.of_columns(candidates), found.own)
    return np.setdiff1d(candidates[list(chosen)], estimate.support).tolist()


def _hints_at_more(found: Contest) -> bool:
    """Whether one more term would take much of what is left, though it does not pay its price."""
    estimate = found.estimate
    columns = estimate.columns(np.setdiff1d(found.candidates, estimate.support))
    basis = np.linalg.qr(estimate.own)[0]
    columns = columns - basis @ (basis.T @ columns)
    gains = (estimate.residual @ columns) ** 2 / (np.square(columns).sum(axis=0) + 1e-300)
    return bool(gains.max(initial=0) > HIDDEN_GAIN * estimate.chi_square)


def _is_blurred(found: Contest) -> bool:
    """Whether the grid takes so much of a weak signal for noise that a term could hide in it."""
    estimate, count = found.estimate, found.estimate.equation.count
    if estimate.signal_to_noise > WEAK_SIGNAL:
        return False
    if count < FEW_TESTS and all(map(is_short, estimate.equation.forms[0].smooth[0].shape)):
        return True
    return estimate.chi_square < min(chi2.ppf(RARE, count), count / 2) and _hints_at_more(found)


def _is_undersampled(found: Contest) -> bool:
    """Whether our own rules err so much, across the steps of a short axis, as to hide a term."""
    estimate, equation, squares = found.estimate, found.estimate.equation, list[float]()
    for form in (form for form in equation.forms if any(map(is_short, form.smooth[0].shape))):
        errors = form.quadrature_errors(equation.target, estimate.support, estimate.coef)
        squares.extend(np.square(errors).reshape(-1, errors.shape[-1]).mean(axis=0))  # By time.
    if not squares or estimate.signal_to_noise > FAIR_SIGNAL:
        return False
    large = LARGE_ERROR**2 * np.mean(np.square(np.concatenate(equation.measured)))
    return bool(
        np.median(squares) > 2 * large or (np.mean(squares) > large and _hints_at_more(found))
    )


def grid_doubts(found: Contest, task: FieldTask) -> Iterator[Doubt]:
    equation = found.estimate.equation.target.variable
    where = f"In the equation of {task.names[equation]},"
    if _is_undersampled(found):
        words = (
            f"{where} the field changes too much between snapshots or sensors to be followed, so "
            "terms may be lost or false. Take them closer together."
        )
        yield Doubt(Severity.APPROXIMATE, words, (equation,))
    elif _is_blurred(found):
        words = (
            f"{where} the grid is too coarse to tell the field's finest changes from noise, so "
            "terms may be lost or false. Take more points, snapshots or records."
        )
        yield Doubt(Severity.APPROXIMATE, words, (equation,))
    elif doubted := ", ".join(f"[{task.terms[j]}]" for j in _solver_terms(found)):
        words = (
            f"{where} a solver's own error on this grid could be nearly as large as {doubted}. If "
            "the fields were simulated, try a finer grid. If they were measured, the term is real: "
            "require it with Constraints."
        )
        yield Doubt(Severity.AMBIGUOUS, words, (equation,))
    elif dropped := ", ".join(f"[{task.terms[j]}]" for j in _dropped_terms(found)):
        words = (
            f"{where} {dropped} was left out as slight, and of the size of a solver's own error on "
            "this grid. If the fields were measured, it may be real: require it, or give n_terms."
        )
        yield Doubt(Severity.APPROXIMATE, words, (equation,))


def _too_fine(field: Variable, n_tests: np.ndarray) -> float:
    """The share of the variance that the test functions do not see."""
    power = cosines(field.smooth - field.smooth.mean()) ** 2 / field.smooth.size
    seen, unresolved = power[tuple(map(slice, n_tests + 3))].sum(), max(field.unresolved.mean(), 0)
    return float(
        (power.sum() + unresolved - seen) / (power.sum() + unresolved + 1e-3 * field.spread**2)
    )


def field_doubts(task: FieldTask, patches: list[Patch]) -> Iterator[Doubt]:
    if unknown := [k for text, _ in task.library.table.texts() for k in text.unknown_constants]:
        yield Doubt(
            Severity.CAUTION,
            f"FieldSINDy does not fit constants, so {unknown[0]} kept its start, and the terms may "
            "be false. Give it equal bounds.",
        )
    for k, name in enumerate(task.names[: len(task.orders)]):
        share = max(_too_fine(patch.variables[k], patch.n_tests) for patch in patches)
        if share > MAX_TOO_FINE:
            yield Doubt(
                Severity.CAUTION,
                f"{percent(share)} of the variance of {name} is too fine for the fit, so terms may "
                "be lost or false. Sample more finely or, if the grid is large, crop it.",
            )
    scattered = np.mean(
        [np.isnan(field).mean() for record in task.records for field in record.values]
    )
    if (
        share := float(max(scattered, np.mean([patch.holes.mean() for patch in patches])))
    ) > MANY_GAPS:
        yield Doubt(
            Severity.ADVICE,
            f"{percent(share)} of the grid is missing or beside a wide gap, which may be the "
            "cause. Fit a part with fewer gaps, if there is one.",
        )
    for name, field in zip(task.names, patches[0].variables, strict=True):
        mean, moves = field.smooth.mean(), np.ptp(field.smooth) > field.spread
        if moves and abs(mean) > FAR * field.spread:
            yield Doubt(
                Severity.ADVICE,
                f"{name} varies little about {mean:.4g}, so its powers look alike. Subtract that.",
            )
