"""Why a law leaves more than noise: a score test of each likely cause.

A cause is a few columns of effects on the steps. The filter whitens them like any term's, and the
test is how much of the innovations they explain beside the model's own unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.special import chdtrc

from ..._result import Cause, Culprit
from ..data import typical_step
from ..estimate import Estimate, Narrow, is_lawless, kick_shares, unknowns_of
from .task import TrajectoryTask

# In twice the logarithm of the odds against chance. It takes more to doubt a fit that passes.
FAINT_EVIDENCE, LEAST_EVIDENCE, STRONG_EVIDENCE = 3.0, 6.0, 12.0
# On a short record a vague cause can mimic another, so it must lead by this factor.
LEAD = 1.4
# In samples.
LONGEST_DELAY = 32
N_LAGS, MAX_PROBES = 6, 36
# With less of its length left, a column is only the error of the linearisation.
NEW_SHARE = 0.01
# Nodes times states times columns.
MAX_TESTED = 2e7
# Where no law fits, only so many equations are tested. All would take longer than the fit.
N_WORST = 2

Test = tuple[float, Cause]


def _evidence(chi_square: float, freedom: float, n_tried: int = 1) -> float:
    if (chance := chdtrc(max(freedom, 1), chi_square)) > 0:
        return float(-2 * np.log(chance * n_tried))
    return float(chi_square - freedom * (1 + np.log(chi_square / freedom)))


@dataclass(frozen=True)
class _Tests:
    estimate: Estimate
    linear: Narrow
    equations: list[int]

    @cached_property
    def free(self) -> np.ndarray:
        """The whitened columns of the unknowns that are free."""
        unknowns = unknowns_of(self.linear.model, self.linear.guess)
        effects = self.linear.own_effects(unknowns)[:, :-1]
        return self.linear.whitened_effects(effects[:, unknowns.lower < unknowns.upper])

    @cached_property
    def basis(self) -> np.ndarray:
        return self._span(self.free)

    @cached_property
    def left(self) -> np.ndarray:
        innovations = self.estimate.innovations.T.ravel()
        return innovations - self.basis @ (innovations @ self.basis)

    @staticmethod
    def _span(columns: np.ndarray) -> np.ndarray:
        return orth(columns / (np.linalg.norm(columns, axis=0) + 1e-300), 1e-7)

    def _new(self, effects: np.ndarray) -> np.ndarray:
        """Whitened, and less what the unknowns could do. A column that they could do is zero."""
        columns = self.linear.whitened_effects(np.nan_to_num(effects, posinf=0, neginf=0))
        new = columns - self.basis @ (self.basis.T @ columns)
        return new * (np.linalg.norm(new, axis=0) > NEW_SHARE * np.linalg.norm(columns, axis=0))

    def _forced(self, equation: int, pushes: np.ndarray) -> np.ndarray:
        """`pushes` has a row for each column: what it adds to one state in each step."""
        at_once = np.eye(len(self.linear.end))[:, [equation]]
        shares = self.linear.flow.by_start[:, equation] + at_once
        return self._new(shares[:, None] / 2 * pushes)

    def _explained(self, columns: np.ndarray) -> tuple[float, int]:
        span = self._span(columns)
        return float(np.square(self.left @ span).sum()), span.shape[1]

    @cached_property
    def _variables(self) -> np.ndarray:
        """In the middle of each step and within -1 and 1, but for outputs."""
        points = np.delete(self.linear.points[1], self.linear.model.grid.records.outputs, axis=0)
        spans = np.ptp(points, axis=1, keepdims=True)
        return 2 * (points - points.min(axis=1, keepdims=True)) / (spans + 1e-300) - 1

    @cached_property
    def lost(self) -> np.ndarray:
        """The linear terms that the law lacks. A cause may have cost it one."""
        prior = self.linear.model.prior
        linear_terms = np.flatnonzero(prior.allowed & ~prior.is_curved & (prior.degrees <= 1))
        return np.setdiff1d(linear_terms, self.linear.guess.terms)

    def delays(self, names: list[str], lost_terms: np.ndarray) -> Iterator[Test]:
        """Beside what the `lost_terms` would explain."""
        grid = self.linear.model.grid
        forcing, step = grid.forcing, typical_step(grid.records.steps)
        lags = step * np.arange(1, LONGEST_DELAY + 1)
        begins = forcing.t[np.append(True, forcing.last[:-1])][grid.record]
        since = grid.t - lags[:, None]

        def area_until(t: np.ndarray, u: np.ndarray) -> np.ndarray:
            """Before a record, its input is taken to have had its first value."""
            area = np.append(0, np.cumsum(u[:-1] * np.diff(forcing.t)))
            early = np.minimum(t - begins, 0)
            return np.interp(t - early, forcing.t, area) + early * np.interp(begins, forcing.t, u)

        for name, u in zip(names, forcing.u, strict=True):
            lost = self._span(self._new(self.linear.term_effects(lost_terms)))
            pushes = area_until(since + grid.steps, u) - area_until(since, u)
            for equation in self.equations:
                columns = self._forced(equation, pushes)
                sizes = np.square(columns).sum(axis=0)
                columns -= lost @ (lost.T @ columns)
                columns *= np.square(columns).sum(axis=0) > NEW_SHARE**2 * sizes
                gains = (self.left @ columns) ** 2 / (np.square(columns).sum(axis=0) + 1e-300)
                cause = Cause(Culprit.DELAY, equation, name, float(lags[gains.argmax()]))
                yield _evidence(gains.max(), 1, len(lags)), cause

    def missing_states(self) -> Iterator[Test]:
        """Each would follow one variable at some lag, and forget where it began."""
        grid, variables = self.linear.model.grid, self._variables
        pieces = np.split(np.arange(len(grid.t)), np.flatnonzero(grid.last)[:-1] + 1)
        pushes = np.zeros((N_LAGS, len(variables) + 1, len(grid.t)))
        longest = max(np.ptp(grid.t[piece]) for piece in pieces)
        lags = np.geomspace(grid.typical_step, longest, N_LAGS)
        for lagged, lag in zip(pushes, lags, strict=True):
            for piece in pieces:
                t = grid.t[piece] - grid.t[piece[0]]
                even = np.linspace(0, t[-1], 2 * len(t))
                kept = np.exp(-even[1] / lag)
                for row, values in zip(lagged, variables[:, piece], strict=False):
                    values = np.interp(even, t, values)
                    row[piece] = np.interp(t, even, lfilter([1 - kept], [1, -kept], values))
                lagged[-1, piece] = np.exp(-t / lag)
        for equation in self.equations:
            columns = self._forced(equation, pushes.reshape(-1, len(grid.t)) * grid.steps)
            best = max(
                self._explained(of_lag[:, [k, -1]])[0]
                for of_lag in np.hsplit(columns, N_LAGS)
                for k in range(len(variables))
            )
            yield _evidence(best, 2, N_LAGS * len(variables)), Cause(Culprit.STATE, equation)

    def missing_terms(self) -> Iterator[Test]:
        """Smooth functions of one variable, or of all."""
        variables, steps = self._variables, self.linear.model.grid.steps
        factors = [1 + 0 * steps, *variables]
        products = [
            np.prod(list(combinations_with_replacement(factors, degree)), axis=1)
            for degree in range(2, 8)
            if comb(len(variables) + degree, degree) <= MAX_PROBES
        ]
        curves = np.polynomial.chebyshev.chebvander(variables, 6).swapaxes(1, 2)
        groups = [*products, *curves]
        for equation in self.equations:
            found = (self._explained(self._forced(equation, group * steps)) for group in groups)
            best = max(_evidence(*test, len(groups)) for test in found)
            yield best, Cause(Culprit.TERM, equation)

    def scales(self) -> Iterator[Test]:
        """A reaction ties states together, so it matters if one of them is in other units."""
        linear, model = self.linear, self.linear.model
        prior, measured, lost = model.prior, model.grid.records.measured, self.lost
        # An innovation is the measurement less the prediction, which a term raises.
        others = -self._new(linear.term_effects(lost))
        others = np.c_[others[:, prior.upper[lost] > 0], -others[:, prior.lower[lost] < 0]]

        def left_by(columns: np.ndarray) -> float:
            columns = np.c_[columns / (np.linalg.norm(columns, axis=0) + 1e-300), 0 * self.left]
            return float(nnls(columns, self.left, maxiter=50 * columns.shape[1])[1] ** 2)

        for state in set(measured) & set(self.equations):
            effect = -linear.flow.by_start[:, state] * linear.guess.path[state]
            effect[state] += linear.end[state]
            column = self._new(effect[:, None])
            gain = max(left_by(others) - left_by(np.c_[column, -column, others]), 0.0)
            yield _evidence(gain, 1), Cause(Culprit.SCALE, state)

    def records_differ(self) -> Iterator[Test]:
        """In one unknown, or in all."""
        record = np.repeat(self.linear.model.grid.record, len(self.linear.end))
        each, whole, freedom = np.zeros(self.free.shape[1]), 0.0, -self.basis.shape[1]
        for rows in np.split(np.arange(len(record)), np.flatnonzero(np.diff(record)) + 1):
            columns, left = self.free[rows], self.left[rows]
            each += (left @ columns) ** 2 / (np.square(columns).sum(axis=0) + 1e-300)
            span = self._span(columns)
            whole, freedom = whole + np.square(left @ span).sum(), freedom + span.shape[1]
        cause = Cause(Culprit.RECORDS, self.equations[0])
        yield _evidence(whole, max(freedom, 1)), cause
        yield _evidence(each.max(initial=0), record[-1], len(each)), cause


def _tests(estimate: Estimate) -> _Tests | None:
    """None where they would take too long, or do not apply."""
    model, linear, (d, n) = estimate.model, estimate.linearised, estimate.guess.path.shape
    is_large = n * d * d * LONGEST_DELAY * (len(model.grid.forcing.u) + 1) > MAX_TESTED
    if not isinstance(linear, Narrow) or is_large or model.grid.records.is_map:
        return None
    if model.budget.is_late:
        return None
    equations = np.flatnonzero(model.kicked)
    if is_lawless(estimate):
        equations = equations[np.argsort(-kick_shares(estimate)[equations])[:N_WORST]]
    return _Tests(estimate, linear, equations.tolist())


def records_may_differ(estimate: Estimate) -> bool:
    """Whether the residuals of each record pull its values apart, if only a little."""
    if not len(estimate.errors) or (tests := _tests(estimate)) is None:
        return False
    return max(tests.records_differ())[0] > FAINT_EVIDENCE


def likeliest_delay(estimate: Estimate, names: list[str]) -> Cause | None:
    """Of any input, unless chance explains it. `names` are those of the inputs."""
    if not names or (tests := _tests(estimate)) is None:
        return None
    evidence, cause = max(tests.delays(names, tests.lost))
    return cause if evidence > LEAST_EVIDENCE else None


def likeliest_cause(estimate: Estimate, is_rough: bool, task: TrajectoryTask) -> Cause | None:
    """Kicks can hide a delay, and noise a wrong scale, so those are sought in every fit."""
    model, records = estimate.model, estimate.model.grid.records
    is_worth_it = is_rough or task.input_names or task.mechanism.reactions
    if not is_worth_it or (tests := _tests(estimate)) is None:
        return None
    hiding = list(tests.delays(task.input_names, tests.lost[:0]))
    if task.mechanism.reactions:
        hiding += tests.scales()
    if not is_rough and not any(evidence > STRONG_EVIDENCE for evidence, _ in hiding):
        return None
    found = [*hiding, *tests.missing_terms(), *tests.missing_states()]
    if records.number[-1] and not model.varying and len(estimate.errors):
        found += tests.records_differ()
    evidence, cause = max(found)
    second = max(weight for weight, other in found if other.culprit is not cause.culprit)
    lead = 1 if cause.culprit in (Culprit.DELAY, Culprit.SCALE) else LEAD
    return cause if evidence > max(LEAST_EVIDENCE, lead * second) else None
