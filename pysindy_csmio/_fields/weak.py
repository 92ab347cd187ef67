"""The columns of one record against test functions, linearised about its denoised fields."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial, reduce
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from .axes import along, is_short
from .covariance import Adjoint, Bumps
from .library import Column, Columns, Derivative, Factor
from .patch import Patch
from .quadrature import Rule, two_rules

# Of the differences that give a function's slopes, in spreads.
STEP = 0.01
N_TABLE_POINTS = 200
# The kicks in a hole, in mean squared slopes for each working point of the record.
HOLE_KICKS = 1.0
# The errors that a solver on the record's grid is expected to make: in the steps in space and in
# time for schemes of first order, and in their squares for those of second.
UPWIND_ERROR = 0.08
EULER_ERROR = 0.2
SECOND_ORDER_ERROR = 0.06
# Across a long step, two splines err alike, by several times their difference.
SHORT_MARGIN = 4.0
# Two rules may agree by chance, so their difference is spread over so many tests, along a long axis
# and a short one.
ERROR_WIDTHS = 1.0, 0.5


def _derivative(rules: Sequence[Rule], field: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    return along([rule.derivatives[k] for rule, k in zip(rules, orders, strict=True)], field)


class WeakForm:
    """A `shift` has a change of each variable from its denoised field."""

    def __init__(self, patch: Patch, library: Columns, time_order: int) -> None:
        self.patch, self.columns = patch, library.columns
        self.smooth = [own.smooth for own in patch.variables]
        self._is_long = [not is_short(len(x)) for x in patch.axes]
        self.zero = (0,) * len(patch.axes)
        highest = np.append(library.highest_orders()[:-1], time_order)
        axes = zip(patch.axes, patch.n_tests, highest, strict=True)
        self._rules, self._checks = zip(*(two_rules(*axis) for axis in axes), strict=True)
        self.tests = Bumps([rule.rows() for rule in self._rules])
        self._read_functions(library)
        self._slopes: dict[Derivative, np.ndarray] = {}
        self._errors: dict[Column, np.ndarray] = {}
        self.rest = [own.rest for own in patch.variables]
        self.measured = self.tested(range(len(self.columns)), self.rest)
        self.denoised = self.tested(range(len(self.columns)), None)

    def _read_functions(self, library: Columns) -> None:
        """Their values, their slopes, the mean of their second-order part, and their integrals."""
        points, shape = np.reshape(self.smooth, (len(self.smooth), -1)), self.smooth[0].shape
        values = library.evaluate(points)
        self.finite_shares = np.isfinite(values).mean(axis=1)
        self._values = np.nan_to_num(values, False, 0, 0, 0).reshape(-1, *shape)
        self._jacobian: list[dict[int, np.ndarray]] = [{} for _ in values]
        self._bends: dict[int, Any] = defaultdict(float)
        self._integrals: dict[tuple[int, int], CubicSpline] = {}
        for k, own in enumerate(self.patch.variables):
            step = STEP * own.spread * np.eye(len(points))[:, [k]]
            above, below = library.evaluate(points + step), library.evaluate(points - step)
            for j in np.flatnonzero((np.abs(above - below) > 0).any(axis=1)).tolist():
                slope = (above[j] - below[j]) / (2 * step[k])
                bend = (above[j] + below[j] - 2 * values[j]) / (2 * step[k] ** 2)
                slope, bend = (
                    np.nan_to_num(a, False, 0, 0, 0).reshape(shape) for a in (slope, bend)
                )
                self._jacobian[j][k] = slope
                self._bends[j] += bend * own.unresolved if own.unresolved.any() else 0.0
        for k, own in enumerate(self.patch.variables):
            line = np.repeat(points[:, :1], N_TABLE_POINTS, axis=1)
            line[k] = np.linspace(points[k].min(), points[k].max() + STEP * own.spread, len(line.T))
            for j, table in enumerate(library.evaluate(line)):
                if list(self._jacobian[j]) == [k] and np.isfinite(table).all():
                    self._integrals[j, k] = CubicSpline(line[k], table).antiderivative()
        self._fluxes: dict[tuple[int, int], np.ndarray] = {}

    def derivative(self, field: np.ndarray, orders: Sequence[int]) -> np.ndarray:
        return _derivative(self._rules, field, orders)

    def value(self, factor: Factor) -> np.ndarray:
        if not isinstance(factor, Derivative):
            return self._values[factor]
        if factor not in self._slopes:
            self._slopes[factor] = self.derivative(self.smooth[factor.variable], factor.orders)
        return self._slopes[factor]

    def varies(self, slope: Derivative) -> bool:
        """Whether a variable changes along each axis of a derivative by more than rounding."""
        field = self.smooth[slope.variable]
        changes = (np.ptp(field, axis=a).max() for a in np.flatnonzero(slope.orders))
        return min(changes, default=np.inf) > 1e-9 * np.abs(field).max()

    def _flux(self, term: int) -> tuple[int, Derivative] | None:
        """The factors of a term such as `u u_x`, which is a derivative, and holds at a shock."""
        match sorted(self.columns[term], key=lambda own: isinstance(own, Derivative)):
            case [int(j), Derivative(k, orders) as slope] if sum(orders) == 1:
                if (j, k) in self._integrals and (j, k) not in self._fluxes:
                    self._fluxes[j, k] = self._integrals[j, k](self.smooth[k])
                return (j, slope) if (j, k) in self._integrals else None
        return None

    def _change(self, shift: Any, factor: Factor) -> Any:
        if isinstance(factor, Derivative):
            return self.derivative(shift[factor.variable], factor.orders)
        slopes = self._jacobian[factor].items()
        return sum(slope * shift[k] for k, slope in slopes) + self._bends[factor]

    def tested(self, terms: Iterable[int], shift: list[np.ndarray] | None) -> np.ndarray:
        """Test functions by terms. They are linear in the shift, so noise leaves no bias."""
        change, found = cache(partial(self._change, shift)), []
        for term in terms:
            orders, factors = self.zero, self.columns[term]
            if flux := self._flux(term):
                j, (k, orders) = flux
                field = self._fluxes[j, k] + (self._values[j] * shift[k] if shift else 0.0)
                field += self._jacobian[j][k] * self.patch.variables[k].unresolved / 2
            elif not factors:
                field = np.ones(self.smooth[0].shape)
            elif shift is None:
                field = reduce(np.multiply, map(self.value, factors))
            else:
                plain = self.value(factors[0])
                field = plain + change(factors[0])
                for count, factor in enumerate(factors[1:], 2):
                    field = field * self.value(factor) + plain * change(factor)
                    plain = plain * self.value(factor) if count < len(factors) else plain
            found.append(self.tests.of(field, orders))
        return np.reshape(found, (-1, self.tests.count)).T

    def _with_others(self, term: int, value: Callable) -> Iterator[tuple[Factor, Any]]:
        """Each factor of a term, and the product of the others."""
        for place, factor in enumerate(factors := self.columns[term]):
            yield factor, prod(map(value, factors[:place] + factors[place + 1 :]))

    def adjoint(self, target: Derivative, terms: Sequence[int], coef: np.ndarray) -> Adjoint:
        """Of the target less the terms. Leibniz's rule moves derivatives to the test functions."""
        found: dict[Derivative, Any] = defaultdict(float, {target: 1.0})
        inner: dict[Derivative, Any] = defaultdict(float)
        for term, size in zip(terms, coef, strict=True):
            if flux := self._flux(term):
                found[flux[1]] -= size * self._values[flux[0]]
                continue
            for factor, others in self._with_others(term, self.value):
                if isinstance(factor, Derivative):
                    inner[factor] -= size * others
                    continue
                for k, slope in self._jacobian[factor].items():
                    found[Derivative(k, self.zero)] -= size * others * slope
        for (k, orders), factor in inner.items():
            for kept in product(*(range(n + 1) for n in orders)) if np.ndim(factor) else [orders]:
                moved = np.subtract(orders, kept)
                weight = (-1) ** moved.sum() * prod(map(comb, orders, kept))
                found[Derivative(k, kept)] += weight * self.derivative(factor, moved.tolist())
        return found

    def _disagreement(self, factors: Column) -> np.ndarray:
        """How far the two rules differ on a column, in the shape of the test functions."""
        if factors not in self._errors:
            plain = prod(map(self.value, factors), start=np.ones(self.smooth[0].shape))
            other = prod(map(self._checked_value, factors), start=np.ones(plain.shape))
            checked = along([rule.weights for rule in self._checks], other)
            self._errors[factors] = along([rule.weights for rule in self._rules], plain) - checked
        return self._errors[factors]

    def _checked_value(self, factor: Factor) -> np.ndarray:
        if isinstance(factor, Derivative):
            return _derivative(self._checks, self.smooth[factor.variable], factor.orders)
        return self._values[factor]

    def quadrature_errors(
        self, target: Derivative, terms: Sequence[int], coef: np.ndarray
    ) -> np.ndarray:
        """What our own rules may add to a law's residuals."""
        errors = self._disagreement((target,))
        for term, size in zip(terms, coef, strict=True):
            errors = errors - size * self._disagreement(self.columns[term])
        return errors if all(self._is_long) else SHORT_MARGIN * errors

    def root(self, target: Derivative, adjoint: Adjoint, errors: np.ndarray) -> np.ndarray:
        """Of the residuals' covariance, with the quadrature's `errors`.

        In a hole, kicks free the fields from the law.
        """
        variances, holes = [own.variance for own in self.patch.variables], self.patch.holes
        if holes.any():
            adjoint = {**adjoint, Derivative(len(variances), self.zero): np.ones(holes.shape)}
            variances.append(holes * HOLE_KICKS * np.mean(self.value(target) ** 2) * holes.size)
        squares = ndimage.gaussian_filter(errors**2, np.where(self._is_long, *ERROR_WIDTHS))
        quadrature = self.tests.local_covariance(np.sqrt(squares), self._is_long)
        return self.tests.root(adjoint, variances, quadrature)

    def _truncation(self, axis: int, field: np.ndarray, factor: Any = 1.0) -> np.ndarray:
        curvature = self.derivative(field, [2 * (a == axis) for a in range(field.ndim)])
        return SECOND_ORDER_ERROR * self.patch.steps[axis] ** 2 * self.tests.of(factor * curvature)

    def solver_errors(
        self, target: Derivative, terms: Sequence[int], coef: np.ndarray, shift: list[np.ndarray]
    ) -> np.ndarray:
        """The leading terms of a solver's truncation, each at the size that is expected of it."""
        value = cache(lambda factor: self.value(factor) + self._change(shift, factor))
        steps, speeds = self.patch.steps, defaultdict[Derivative, Any](float)
        found = [self._truncation(len(steps) - 1, value(target))]
        if target.orders[-1] == 1:
            found += [EULER_ERROR * steps[-1] * self.tests.of(value(target), target.orders)]
        for term, size in zip(terms, coef, strict=True):
            for factor, others in self._with_others(term, value):
                if not isinstance(factor, Derivative):
                    continue
                for axis in np.flatnonzero(factor.orders).tolist():
                    found += [self._truncation(axis, value(factor), size * others)]
                    if np.ndim(others):  # The conservative form.
                        found += [self._truncation(axis, value(factor) * size * others)]
                if sum(factor.orders) == 1:
                    speeds[factor] += size * others
        for slope, speed in speeds.items():  # Upwinding diffuses, by the local or the top speed.
            size = UPWIND_ERROR * np.dot(steps, slope.orders) * np.abs(speed)
            top = np.max(size, tuple(range(np.ndim(size) - 1)))  # At each time.
            found += [self.tests.of(rate * value(slope), slope.orders) for rate in (size, top)]
        return np.transpose(found)
