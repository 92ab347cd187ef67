"""Records on which a regression is easily wrong. Each must come out right at either stage."""

import numpy as np
import pysindy as ps
import pytest

from pysindy_csmio import CSMIOOptimizer, CSMIOWarning

from ..helpers import (
    LORENZ,
    PREY,
    assert_model,
    doubts_allowed,
    integrate,
    lorenz,
    named_terms,
    noisy,
    prey,
    times,
)

pytestmark = [
    pytest.mark.parametrize("refine", [False, "auto"]),
    pytest.mark.parametrize("seed", range(2)),
]


def sindy(refine, degree=2):
    return ps.SINDy(CSMIOOptimizer(refine=refine), ps.PolynomialLibrary(degree))


@pytest.fixture(scope="module")
def dense():
    return integrate(lorenz, [-8.0, 8, 27], np.arange(5000) * 0.002)


def test_dense_records_of_fifty(dense, refine, seed):
    x = np.split(dense + np.random.default_rng(seed).normal(size=dense.shape), 100)[::-1]
    with doubts_allowed():
        model = sindy(refine).fit(x, t=times(x, 0.002))
    assert_near_lorenz(model.coefficients())


def assert_near_lorenz(coef):
    truth = np.zeros((3, 10))
    truth[0, 1:3], truth[1, [1, 2, 6]], truth[2, [3, 5]] = (-10, 10), (28, -1, -1), (-8 / 3, 1)
    assert (np.linalg.norm(coef - truth, axis=1) < 0.15 * np.linalg.norm(truth, axis=1)).all()


def test_every_tenth_row_without_weight(dense, refine, seed):
    x = dense + 0.5 * np.random.default_rng(seed).normal(size=dense.shape)
    rows = ps.PolynomialLibrary().fit_transform(x), ps.FiniteDifference()(x, times(x, 0.002))
    with doubts_allowed():
        optimizer = CSMIOOptimizer(refine=refine).fit(*rows, np.arange(5000) % 10 > 0)
    assert_near_lorenz(optimizer.coef_)


@pytest.mark.parametrize(
    ("rhs", "starts", "truth"),
    [
        (lambda _, x: 0.8 * x * (1 - x / 70), (7.0, 20.0), {"x0": 0.8, "x0^2": -0.8 / 70}),
        (lambda _, x: 0.3 - 0.6 * x, (0.15, 0.6), {"1": 0.3, "x0": -0.6}),
    ],
    ids=["logistic", "relaxing"],
)
def test_relative_noise_on_one_state(rhs, starts, truth, refine, seed):
    t, rng = np.linspace(0, 10, 500), np.random.default_rng(seed)
    x = [integrate(rhs, [start], t) * (1 + 0.05 * rng.normal(size=(500, 1))) for start in starts]
    with doubts_allowed():
        assert_model(sindy(refine, 3).fit(x, t=[t, t]), [truth], rel=0.2)


def test_a_target_that_is_a_column(refine, seed):
    t = np.arange(2000) * 0.01
    x = np.sin(t) + 0.05 * np.random.default_rng(seed).normal(size=2000)
    with doubts_allowed():
        model = sindy(refine).fit(np.column_stack([x, np.gradient(x, 0.01)]), t=t)
    assert named_terms(model)[0] == {"x1": pytest.approx(1, abs=1e-9)}


def test_many_records_of_six_points(refine, seed):
    rng, t = np.random.default_rng(seed), np.arange(6) * 0.3
    x = np.vstack([integrate(prey, rng.uniform(1, 5, 2), t) for _ in range(100)])
    with doubts_allowed():
        model = sindy(refine).fit(np.split(noisy(x, 0.01, seed), 100), t=[t] * 100)
    assert_model(model, PREY, rel=0.05)


def test_a_falling_body_with_slightly_uneven_steps(refine, seed):
    rng = np.random.default_rng(seed)
    t = np.cumsum(np.where(np.arange(45) % 12 == 11, 1.025, 1.0)) / 15
    heights = [h + v * t - 4.9 * t**2 + 0.05 * rng.normal(size=45) for h, v in ((46, 0), (40, 3))]
    x = [np.column_stack([h, np.gradient(h, t)]) for h in heights]
    with doubts_allowed():
        assert_model(sindy(refine, 3).fit(x, t=[t, t]), [{"x1": 1}, {"1": -9.8}], rel=0.04)


def test_a_change_of_step_is_right_or_says_so(refine, seed):
    t = np.cumsum(np.repeat([0.01, 0.3], 150))
    x = noisy(integrate(prey, [4.0, 1.0], t), 0.05, seed)
    if refine:
        assert_model(sindy(refine).fit(x, t=t), PREY, rel=0.05)
    else:
        with pytest.warns(CSMIOWarning, match="uneven.*TrajectorySINDy"):
            sindy(refine).fit(x, t=t)


def test_one_spike(dense, refine, seed):
    x = noisy(dense[:3000], 0.01, seed)
    x[700 + 900 * (seed % 3), seed % 3] += 20 * x[:, seed % 3].std()
    assert_model(sindy(refine).fit(x, t=times(x, 0.002)), LORENZ, rel=0.15)


def test_a_second_derivative_as_the_target(refine, seed):
    t = np.arange(2000) * 0.01 * (1 + seed)
    x = integrate(lambda _, s: [s[1], -s[0] - 0.5 * s[0] ** 3], [1.5, 0.0], t)[:, :1]
    model = sindy(refine, 5).fit(x, t=t, x_dot=ps.FiniteDifference(d=2)(x, t))
    assert_model(model, [{"x0": -1, "x0^3": -0.5}])
