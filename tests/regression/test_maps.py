"""Discrete maps, whose target is the next row of a library column."""

import numpy as np
import pysindy as ps
import pytest

from benchmarks.problems import noise, systems
from pysindy_csmio import CSMIOOptimizer, summary

from ..helpers import assert_model, noisy


def iterate(step, start, n_steps):
    x = [np.array(start)]
    for _ in range(n_steps):
        x.append(np.array(step(*x[-1])))
    return np.array(x)


def fit_map(x, degree=3, **settings):
    return noise.fit_map(
        ps.DiscreteSINDy(CSMIOOptimizer(**settings), ps.PolynomialLibrary(degree)), x
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_kicks_are_white_noise(seed):
    kick = np.random.default_rng(seed).normal
    x = iterate(lambda x, y: (0.97 * x + kick(), 0.3 * x + 0.5 * y + kick()), [1.0, 1.0], 4000)
    model = fit_map(x)
    assert list(model.optimizer.noise_) == ["white", "white"]
    assert_model(model, [{"x0": 0.97}, {"x0": 0.3, "x1": 0.5}], rel=0.1)


def test_clipped_kicks_are_white_noise():
    model = fit_map(systems.logistic(0.4, seed=0).trajectories, 5, n_terms=[2, 1])
    assert_model(model, [{"x0 x1": 1, "x0^2 x1": -1}, {"x1": 1}], rel=0.2)


def test_a_next_state_that_resembles_a_slope_is_still_a_next_state():
    problem = noise.map_steps(systems.logistic(0.6, seed=17))
    optimizer = CSMIOOptimizer(2).fit(problem.library, problem.targets)
    np.testing.assert_array_equal(optimizer.ind_, problem.system.coef != 0)


def test_measurement_noise_on_a_slow_map_is_filtered():
    x = iterate(lambda x, y: (x + 0.05 * y, y + 0.05 * (y - x * x * y - x)), [2.0, 0.0], 4000)
    model = fit_map(x + 0.07 * np.random.default_rng(0).normal(size=x.shape))
    truth = [{"x0": 1, "x1": 0.05}, {"x0": -0.05, "x1": 1.05, "x0^2 x1": -0.05}]
    assert_model(model, truth, rel=0.05)


def test_a_noisy_chaotic_map_is_not_taken_for_the_identity():
    x = iterate(lambda x: [3.8 * x * (1 - x)], [0.3], 2000)
    x += 0.04 * np.random.default_rng(0).normal(size=x.shape)
    assert fit_map(x).optimizer.results_[0].r2 > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_forward_differences_give_the_drift_of_a_stochastic_equation(seed):
    kick = np.random.default_rng(seed).normal
    x = iterate(lambda x: [x + 0.02 * (x - x**3) + 0.1 * kick()], [1.0], 30_000)
    model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(4), ps.FiniteDifference(order=1))
    assert_model(model.fit(x, t=0.02), [{"x0": 1, "x0^3": -1}], rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_chaotic_maps_under_measurement_noise(seed):
    x = iterate(lambda x: [3.8 * x * (1 - x)], [0.3], 500)
    assert_model(fit_map(noisy(x, 0.1, seed)), [{"x0": 3.8, "x0^2": -3.8}], rel=0.02)
    x = iterate(lambda x, y: (1 - 1.4 * x * x + y, 0.3 * x), [0.1, 0.1], 500)
    henon = [{"1": 1, "x1": 1, "x0^2": -1.4}, {"x0": 0.3}]
    assert_model(fit_map(noisy(x, 0.1, seed)), henon, rel=0.05)


@pytest.mark.parametrize("level", [0.1, 0.3, 0.6])
def test_a_clipped_map_needs_no_size(level):
    problem = noise.map_steps(systems.logistic(level, 0))
    optimizer = CSMIOOptimizer().fit(problem.library, problem.targets)
    np.testing.assert_allclose(optimizer.coef_, problem.system.coef, rtol=0.05)
    assert "at 1 were taken to rest against a limit" in str(summary(optimizer))
