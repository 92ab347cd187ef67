"""Kinds of noise, limits and rounding that the fit finds for itself."""

import numpy as np
import pysindy as ps
import pytest
from scipy.linalg import expm

from pysindy_csmio import CSMIOOptimizer, CSMIOWarning, ReactionLibrary, TrajectorySINDy, summary

from ..helpers import assert_model, may_be_ambiguous, verdicts

HOURS = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48])
DRUG = [[-1.2, 0], [1.2, -0.4]]


def linear(matrix, start, t):
    return np.array([expm(np.multiply(matrix, own)) @ start for own in t])


def normal(seed, shape):
    return np.random.default_rng(seed).normal(size=shape)


def relative(x, level, seed):
    return x * (1 + level * normal(seed, np.shape(x)))


@pytest.mark.parametrize("seed", range(10))
def test_a_decay_through_eight_decades(seed):
    t = np.arange(20.0)
    x = relative(np.exp(-t), 0.1, seed)[:, None]
    for model in TrajectorySINDy(), ps.SINDy(CSMIOOptimizer()):
        assert_model(model.fit(x, t), [{"x0": -1}], rel=0.03)
        assert "relative noise" in str(summary(model))


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_is_faster_than_the_sampling(seed):
    t = np.linspace(0, 1, 20)
    x = linear([[-100, 0, 0], [100, -20, 0], [0, 20, -3]], [5, 0, 0], t)
    library = ReactionLibrary(["A -> B", "B -> C", "C ->"], list("ABC"))
    model = TrajectorySINDy(None, library).fit(relative(x, 0.1, seed), t)
    assert_model(model, [{"A": -100}, {"A": 100, "B": -20}, {"B": 20, "C": -3}], rel=0.05)
    assert not model.outliers_[0].any()


def test_motion_that_falls_between_two_samples_is_named():
    t = np.arange(12.0)
    with pytest.warns(CSMIOWarning, match="between two samples"):
        TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(np.exp(-8 * t), t)


@may_be_ambiguous
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("entered", [0.5, 0.25, 0])
@pytest.mark.parametrize("limits", [None, {"x0": (0.5, None)}], ids=["found", "given"])
def test_values_under_a_limit(limits, entered, seed):
    x = relative(np.outer([5, 10, 20], np.exp(-0.2 * HOURS)), 0.1, seed)
    model = TrajectorySINDy().fit(list(np.where(x < 0.5, entered, x)), HOURS, limits=limits)
    assert_model(model, [{"x0": -0.2}], rel=0.06)
    assert f"{np.sum(x < 0.5)} values of x0" in str(summary(model))


@may_be_ambiguous
@pytest.mark.parametrize(("least", "most", "stray"), [(0.5, 99, -999), (0.5, 99, 0), (-99, 5, 6)])
def test_an_outlier_does_not_hide_a_limit(least, most, stray):
    t = np.linspace(0, 20, 40)
    x = np.clip(relative(10 * np.exp(-0.3 * t), 0.05, 0), least, most)
    x[12] = stray
    assert_model(TrajectorySINDy().fit(x, t), [{"x0": -0.3}], rel=0.04)


def test_rounded_rows_that_are_all_entered_thrice_count_once():
    x = np.round(10 * np.exp(-0.2 * HOURS) + 0.2 * normal(11, 13), 2)
    model = TrajectorySINDy().fit(np.repeat(x, 3), np.repeat(HOURS, 3))
    assert model.noise_levels_[0] == pytest.approx(0.2, rel=0.3)


def test_a_common_start_is_no_limit():
    x = relative(100 * np.exp(-np.tile(0.1 * (HOURS - 0.25), (4, 1))), 0.03, 0)
    x[:, 0] = 100
    assert "limit" not in str(summary(TrajectorySINDy().fit(list(x), HOURS)))


@pytest.mark.parametrize(("level", "seed"), [(0, 0), (0.05, 1), (0.05, 2), (0.05, 3)])
def test_infusions_that_look_like_noise(level, seed):
    t = np.union1d(np.arange(0.0, 49, 2), [1, 13, 25, 37])
    u, c = 20.0 * (t % 12 == 0), [0.0]
    for step, rate in zip(np.diff(t), u, strict=False):
        c.append(rate / 0.15 + (c[-1] - rate / 0.15) * np.exp(-0.15 * step))
    c = np.where(t % 2, np.nan, relative(c, level, seed))
    assert_model(TrajectorySINDy().fit(c, t, u), [{"x0": -0.15, "u0": 1}], rel=1e-4 + 2 * level)


@may_be_ambiguous
@pytest.mark.parametrize(("level", "seed"), [(0, 0), (0.05, 0), (0.05, 1), (0.05, 2)])
@pytest.mark.parametrize("n_states", [1, 2])
def test_triplicates_that_round_to_zero(n_states, level, seed):
    t = np.repeat(np.linspace(0, 14, 15), 3)
    x = relative(linear([[-0.8, 0], [0.8, -0.45]], [2, 0], t)[:, :n_states], level, seed)
    model = TrajectorySINDy().fit(np.round(x, 1), t)
    assert_model(model, [{"x0": -0.8}, {"x0": 0.8, "x1": -0.45}][:n_states], rel=0.12)
    assert "rounded to 0.1" in str(summary(model))


@may_be_ambiguous  # So far out, x y is all but a multiple of y.
@pytest.mark.parametrize("seed", range(3))
def test_an_offset_adds_a_constant_to_each_equation(seed):
    t = np.arange(400) * 0.04
    x = linear([[-0.2, 3], [-3, -0.2]], [15, 0], t)
    x += 0.02 * x.std(axis=0) * normal(seed, x.shape) + [98_000, 0]
    model = TrajectorySINDy(None, ps.PolynomialLibrary(3)).fit(x, t)
    truth = [{"1": 19_600, "x0": -0.2, "x1": 3}, {"1": 294_000, "x0": -3, "x1": -0.2}]
    assert_model(model, truth, rel=0.1)
    assert all(rival.terms for e in (0, 1) for rival in model.optimizer.rivals(e))


@pytest.mark.parametrize("kind", ["triplicate", "first row twice"])
def test_a_dose_that_is_entered_more_than_once(kind):
    t = np.repeat(np.linspace(0, 8, 40), 3 if kind == "triplicate" else 1)
    x = linear(DRUG, [4, 0], t) + 0.05 * normal(0, (len(t), 2))
    x[:, 0] = np.where(t == 0, 4, np.nan)
    rows = np.r_[[0] * (kind != "triplicate"), : len(t)].astype(int)
    library = ReactionLibrary(["g -> b", "b -> g", "g ->", "b ->"], ["g", "b"])
    model = TrajectorySINDy(None, library).fit(x[rows], t[rows])
    assert_model(model, [{"g": -1.2}, {"g": 1.2, "b": -0.4}], rel=0.05)


def test_a_row_that_is_entered_twice_counts_once():
    t = np.linspace(0, 8, 30)
    x, rows = linear(DRUG, [4, 0], t) + 0.05 * normal(0, (30, 2)), np.r_[0, 0:30, 29]
    once, twice = TrajectorySINDy().fit(x, t), TrajectorySINDy().fit(x[rows], t[rows])
    np.testing.assert_allclose(twice.coefficients(), once.coefficients(), rtol=1e-3)
    np.testing.assert_allclose(twice.noise_levels_, once.noise_levels_, rtol=0.02)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ((4, 0, 0), "white noise"),
        ((0, 0.5, 0), "white, count-like noise"),
        ((0, 0, 0.01), "white, relative noise"),
        ((1, 0, 0.01), "white, mixed noise"),
    ],
)
def test_the_parts_of_the_noise_are_found(parts, words):
    t = np.linspace(0, 7, 280)
    clean = np.outer([1000, 300, 100], np.exp(-t))
    deviations = np.sqrt(np.polynomial.polynomial.polyval(clean, parts))
    model = TrajectorySINDy().fit(list(clean + deviations * normal(0, clean.shape)), t)
    assert words in str(summary(model))
    np.testing.assert_allclose(model.optimizer._fitted.equations[0].misses.parts, parts, rtol=0.2)
    assert model.noise_levels_[0] == pytest.approx(np.sqrt(np.mean(deviations**2)), rel=0.1)


@pytest.mark.parametrize("row", [0, 1, 12, 24])
@pytest.mark.parametrize("value", [-999, 30])
def test_an_outlier_in_relative_noise(row, value):
    t = np.linspace(0, 6, 25)
    x = relative(10 * np.exp(-t), 0.05, 0)
    x[row] = value * (1 + 9 * (row < 2))
    model = TrajectorySINDy().fit(x, t)
    assert_model(model, [{"x0": -1}], rel=0.03)
    assert np.flatnonzero(model.outliers_[0]).tolist() == [row]
    assert verdicts(model) == ["adequate"]
