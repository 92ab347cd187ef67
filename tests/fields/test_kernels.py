"""The parts of the weak form, against dense algebra and calculus."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from pysindy_csmio._fields.axes import along, stencils
from pysindy_csmio._fields.covariance import Bumps, whitened
from pysindy_csmio._fields.library import Derivative
from pysindy_csmio._fields.quadrature import bumps, two_rules


@pytest.mark.parametrize("order", [0, 1, 2, 4])
def test_stencils_differentiate_on_uneven_points(order):
    x = np.sinh(np.linspace(0, 1.5, 60))
    exact = np.sin(x + order * np.pi / 2)
    np.testing.assert_allclose(stencils(x, x, order) @ np.sin(x), exact, atol=1e-3)


@pytest.mark.parametrize("top", [1, 2, 3])
@pytest.mark.parametrize("count", [2, 9])
def test_a_short_axis_is_exact_on_cubics_and_its_check_is_not(top, count):
    x, cubic = np.array([0, 1, 3, 4, 7, 8, 12.0]), np.polynomial.Polynomial([1, -2, 0.5, 0.1])
    rule, check = two_rules(x, count, top)
    for k, row in enumerate(rule.rows()[: top + 1]):
        np.testing.assert_allclose(row @ cubic(x), rule.weights @ cubic.deriv(k)(x), atol=1e-9)
    assert len(rule.weights) == min(count, len(x) - top)
    assert np.abs((rule.weights - check.weights) @ cubic(x)).max() > 1e-3


def test_a_short_axis_in_time_gives_differences_and_means():
    t = np.array([0, 0.1, 0.3, 0.4, 0.7])
    means, slopes, _ = two_rules(t, 4, 1)[0].rows()
    expected = np.diff(np.exp(t)) / np.diff(t)
    np.testing.assert_allclose(slopes @ np.exp(t), expected, rtol=1e-10)
    np.testing.assert_allclose(means @ np.exp(t), expected, rtol=1e-4)


@pytest.mark.parametrize("shape, counts", [((70, 20), (23, 5)), ((14, 30, 12), (4, 9, 4))])
def test_the_banded_covariance_is_the_dense_one(shape, counts):
    rng, rows = np.random.default_rng(0), []
    for n, count in zip(shape, counts, strict=True):
        x, own = np.linspace(0, 1, n), bumps(n, count, 2)
        rows.append([own, own @ stencils(x, x, 1)])
    tests, orders = Bumps(rows), np.eye(len(shape) + 1, len(shape), dtype=int)
    keys = [Derivative(k, tuple(own)) for k in (0, 1) for own in orders[k:].tolist()]
    adjoint = {key: rng.normal(size=shape) for key in keys}
    variances, dense = rng.uniform(0.5, 2, (2, *shape)), 0
    for k in (0, 1):
        spread = [
            sum(adjoint[key] * tests.back(unit, key.orders) for key in keys if key.variable == k)
            for unit in np.eye(tests.count)
        ]
        spread = np.reshape(spread * np.sqrt(variances[k]), (tests.count, -1))
        dense = dense + spread @ spread.T
    deviations, plain = rng.uniform(0, 1, counts), [axis[0] for axis in rows]
    more = tests.local_covariance(deviations, [True] * len(shape))
    units = np.array([tests.back(unit, [0] * len(shape)).ravel() for unit in np.eye(tests.count)])
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    units *= tests.of(along(list(map(np.linalg.pinv, plain)), deviations))[:, None]
    dense = dense + units @ units.T
    residual = tests.of(field := rng.normal(size=shape))
    expected = solve_triangular(np.linalg.cholesky(dense), residual, lower=True)
    np.testing.assert_allclose(
        whitened(tests.root(adjoint, variances, more), residual), expected, 1e-4, 1e-7
    )
    assert sorted(residual) == pytest.approx(sorted(along([own[0] for own in rows], field).flat))
