"""`PenalizedDerivative` against dense solutions and the `derivative` package."""

import tracemalloc

import derivative
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from pysindy_csmio import CSMIOWarning, PenalizedDerivative

PENALTIES = ["quadratic", "total_variation"]


def record(n, uneven=False, sigma=0.05):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.3, 1.7, n) if uneven else np.ones(n)) * 6 / n
    return t, np.sin(t) + sigma * rng.normal(size=n)


def slope_changes(t):
    return np.diff(np.diff(np.eye(len(t)), axis=0) / np.diff(t)[:, None], axis=0)


@pytest.mark.parametrize("uneven", [False, True])
def test_quadratic_penalty_matches_a_dense_solve(uneven):
    t, x = record(80, uneven)
    d, widths = slope_changes(t), (t[2:] - t[:-2]) / 2
    method = PenalizedDerivative("quadratic", strength=0.3)
    slope = method(x, t)
    expected = np.linalg.solve(np.eye(80) + 0.3 * d.T @ (d / widths[:, None]), x)
    np.testing.assert_allclose(method.smoothed_x_, expected, atol=1e-9)
    np.testing.assert_allclose(slope, np.gradient(expected, t, edge_order=2), atol=1e-7)


@pytest.mark.parametrize("strength", [1e-3, 0.1, 1e4])
@pytest.mark.parametrize("uneven", [False, True])
def test_total_variation_matches_its_dense_dual(uneven, strength):
    t, x = record(80, uneven)
    d = slope_changes(t)
    dual = lsq_linear(d.T, x, (-strength / 2, strength / 2), "bvls", tol=1e-14).x
    method = PenalizedDerivative("total_variation", strength=strength)
    method(x, t)
    np.testing.assert_allclose(method.smoothed_x_, x - d.T @ dual, atol=2e-4)


def test_total_variation_agrees_with_the_derivative_package():
    t = np.linspace(0, 2, 120)
    x = np.abs(t - 1) + 0.02 * np.random.default_rng(0).normal(size=120)
    ours = PenalizedDerivative("total_variation", strength=2e-3 / t[1])
    for _ in range(8):  # That package pins the first sample, so put it on the curve.
        slope = ours(x, t)
        x[0] = ours.smoothed_x_[0]
    theirs = derivative.TrendFiltered(order=0, alpha=1e-3, max_iter=10**6, tol=1e-8).d(x, t)
    assert np.median(np.abs(slope - theirs)) < 2e-3
    assert np.std(slope - theirs) < 0.08 < np.std(np.gradient(x, t) - theirs) / 5


@pytest.mark.parametrize("sigma", [1e-3, 0.1])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_chosen_strength_is_near_the_best(penalty, uneven, sigma):
    t, x = record(1500, uneven, sigma)

    def error(method):
        method(x, t)
        return np.std(method.smoothed_x_ - np.sin(t))

    chosen = PenalizedDerivative(penalty)
    found = error(chosen)
    others = [
        PenalizedDerivative(penalty, strength=chosen.strength_ * 3.0**k) for k in range(-4, 5)
    ]
    assert found < 1.5 * min(map(error, others)) < sigma


@pytest.mark.parametrize("penalty", PENALTIES)
def test_memory_is_linear(penalty):
    t, x = record(60_000)
    tracemalloc.start()
    slope = PenalizedDerivative(penalty)(x[:, None], t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * x.nbytes
    assert np.std(slope[:, 0] - np.cos(t)) < 0.1


@pytest.mark.parametrize("penalty", PENALTIES)
def test_axes_straight_lines_and_untouched_input(penalty):
    t, x = record(50)
    field = np.stack([np.column_stack([x, 2 * t, np.full(50, 0.3)])] * 2)
    field.flags.writeable = False
    slopes = PenalizedDerivative(penalty)(field, t)
    np.testing.assert_allclose(slopes[1, :, 0], PenalizedDerivative(penalty)(x, t))
    np.testing.assert_allclose(slopes[0, :, 1:], [[2, 0]] * 50, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "x", "t", "message"),
    [
        ({}, np.ones(6), [0, 1, 2, 2, 3, 4], "t must increase, got a step of 0.0 after sample 2"),
        ({}, np.ones(6), np.arange(5), "one time for each of the 6 samples"),
        ({}, np.ones(3), 1, "at least 5 samples"),
        ({}, [1, 2, np.nan, 4, 5], 1, r"x must be finite, got nan at \[2\]"),
        ({"penalty": "l1"}, np.ones(6), 1, "penalty must be"),
        ({"strength": -1}, np.ones(6), 1, "strength must be"),
    ],
)
def test_bad_input(settings, x, t, message):
    with pytest.raises(ValueError, match=message):
        PenalizedDerivative(**settings)(x, t)


def test_a_strength_that_cannot_be_solved_is_reported():
    t = np.arange(20_000) * 1e-3
    smoother = PenalizedDerivative(strength=1e6)
    with pytest.warns(CSMIOWarning, match="so 1e\\+04 was used"):
        capped = smoother(np.sin(t), t)
    used = float(smoother.strength_)
    np.testing.assert_allclose(
        PenalizedDerivative(strength=0.999999 * used)(np.sin(t), t), capped, atol=1e-2
    )
    assert used == pytest.approx(1e4)


def test_times_may_be_a_column():
    t = np.linspace(0, 3, 50) ** 1.2
    x = np.sin(t)[:, None]
    np.testing.assert_array_equal(PenalizedDerivative()(x, t[:, None]), PenalizedDerivative()(x, t))
