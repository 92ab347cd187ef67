"""Rules that integrate a field and its derivatives against the test functions of one axis."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline, make_interp_spline

from .axes import REACH, SPLINE_DEGREE, is_short, shares, stencils

QUADRATIC, CUBIC = 2, 3


class Rule(NamedTuple):
    """The `weights` integrate against each test function. `derivatives[k]` gives the k-th."""

    weights: np.ndarray
    derivatives: list[np.ndarray | None]

    def rows(self) -> list[np.ndarray]:
        return [
            self.weights if matrix is None else self.weights @ matrix for matrix in self.derivatives
        ]


def bumps(n_points: int, count: int, n_flat: int) -> np.ndarray:
    """B-splines that vanish at both ends, as do their derivatives below `n_flat`."""
    inner = np.linspace(0, 1, max(count + 2 * n_flat - SPLINE_DEGREE + 1, 2))
    knots = np.r_[[0] * SPLINE_DEGREE, inner, [1] * SPLINE_DEGREE]
    splines = BSpline.design_matrix(np.linspace(0, 1, n_points), knots, SPLINE_DEGREE)
    return splines.toarray().T[n_flat:-n_flat]


def _long_rule(x: np.ndarray, count: int, top: int, reach: int) -> Rule:
    derivatives = [stencils(x, x, k, reach) for k in range(1, max(top, 2) + 1)]
    return Rule(bumps(len(x), count, int(np.clip(top + 1, 2, 4))), [None, *derivatives])


def _short_rule(x: np.ndarray, count: int, top: int, degree: int) -> Rule:
    """The test functions turn the `top` derivative into divided differences, which are exact.

    In time, that is the mean over each step. Lower derivatives are integrated along a spline.
    """
    span, top = x[-1] - x[0], max(top, 1)
    x, differences = (x - x[0]) / span, np.eye(len(x))
    knots = np.repeat([0.0, 1.0], len(x)) if degree == len(x) - 1 else None  # One polynomial.
    spline = make_interp_spline(x, differences, degree, knots)
    for k in range(1, top + 1):
        differences = k * np.diff(differences, axis=0) / (x[k:] - x[:-k])[:, None]
    if count < len(differences):
        places = np.arange(len(differences))
        differences = shares(places, np.linspace(0, places[-1], count)) @ differences
    rows = [differences @ spline.antiderivative(top - k)(x) for k in range(top)] + [differences]
    derivatives = [spline(x, k) for k in range(max(top, 2) + 1)]
    for k in range(1, top + 1):  # The least change that makes each agree with its row.
        derivatives[k] += np.linalg.lstsq(rows[0], rows[k] - rows[0] @ derivatives[k])[0]
    return Rule(rows[0], [None, *(derivatives[k] / span**k for k in range(1, len(derivatives)))])


def two_rules(x: np.ndarray, count: int, top: int) -> tuple[Rule, Rule]:
    """For `count` test functions and derivatives up to `top`. The second is only a check."""
    if not is_short(len(x)):
        return _long_rule(x, count, top, REACH), _long_rule(x, count, top, REACH - 1)
    degree = CUBIC if top < 2 else min(SPLINE_DEGREE, len(x) - 1)
    rule, check = (_short_rule(x, count, top, k) for k in (degree, QUADRATIC))
    # Across a step that is longer than the others, the two err more alike.
    stretches = sliding_window_view(np.diff(x) / np.median(np.diff(x)), max(top, 1)).max(axis=1)
    places = np.linspace(0, len(stretches) - 1, len(rule.weights)).round().astype(int)
    differences = np.maximum(stretches[places, None], 1) * (check.weights - rule.weights)
    return rule, check._replace(weights=rule.weights + differences)
