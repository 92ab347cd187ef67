"""The parts of the weak form, against dense algebra and calculus."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from pysindy_csmio._fields.axes import along, bumps, stencils
from pysindy_csmio._fields.covariance import Bumps, whitened
from pysindy_csmio._fields.library import Derivative


@pytest.mark.parametrize("order", [0, 1, 2, 4])
def test_stencils_differentiate_on_uneven_points(order):
    x = np.sinh(np.linspace(0, 1.5, 60))
    exact = np.sin(x + order * np.pi / 2)
    np.testing.assert_allclose(stencils(x, x, order) @ np.sin(x), exact, atol=1e-3)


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
    residual = tests.of(field := rng.normal(size=shape))
    expected = solve_triangular(np.linalg.cholesky(dense), residual, lower=True)
    np.testing.assert_allclose(
        whitened(tests.root(adjoint, variances), residual), expected, 1e-4, 1e-7
    )
    assert sorted(residual) == pytest.approx(sorted(along([own[0] for own in rows], field).flat))
