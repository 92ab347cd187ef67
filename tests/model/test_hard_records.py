"""Records that break simple assumptions: limits, offsets, late sensors, noisy inputs, few rows."""

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from pysindy_csmio import (
    CSMIOOptimizer,
    CSMIOWarning,
    PenalizedDerivative,
    TrajectorySINDy,
    summary,
)

from ..helpers import (
    LORENZ,
    PREY,
    assert_model,
    doubts_allowed,
    integrate,
    lorenz,
    may_be_ambiguous,
    named_terms,
    noisy,
    prey,
    verdicts,
    warnings_of,
)

T = np.arange(300) * 0.1
CLEAN = integrate(prey, [4.0, 1.0], T)


def jitter(x, deviation, seed=0):
    return x + deviation * np.random.default_rng(seed).normal(size=x.shape)


def chain(_, s):
    return [-10 * s[0], 10 * s[0] - 0.005 * s[1]]


@may_be_ambiguous  # The slow loss could pass through the first state, unseen.
@pytest.mark.parametrize(
    "t",
    [np.r_[0:1:0.01, 1:600:10], np.r_[0, np.geomspace(0.005, 600, 120)]],
    ids=["two steps", "logarithmic"],
)
def test_fast_and_slow_sampling_in_one_record(t):
    x = solve_ivp(chain, t[[0, -1]], [1, 0], "LSODA", t, rtol=1e-10, atol=1e-12).y.T
    model = TrajectorySINDy().fit(jitter(x, 0.005), t)
    assert_model(model, [{"x0": -10}, {"x0": 10, "x1": -0.005}], rel=0.03)


def test_samples_that_cannot_be_followed_are_counted():
    t = np.r_[T, 30 + 13.7 * np.arange(1, 7)]
    with pytest.warns(CSMIOWarning, match="6 samples lie too far"):
        model = TrajectorySINDy().fit(jitter(integrate(prey, [4.0, 1.0], t), 0.05), t)
    assert_model(model, PREY, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("side", [1, -1], ids=["ceiling", "floor"])
@pytest.mark.parametrize("refine", [None, "auto", False], ids=["model", "optimizer", "regression"])
def test_a_saturating_sensor(refine, side, seed):
    x = jitter(CLEAN, 0.05 if refine is not False else 0.01, seed)
    limit = np.quantile(x[:, 0], 0.5 + side / 4)
    x[:, 0] = side * np.minimum(side * x[:, 0], side * limit)
    model = TrajectorySINDy() if refine is None else ps.SINDy(CSMIOOptimizer(refine=refine))
    with doubts_allowed():
        assert_model(model.fit(x, t=T), PREY, rel=0.04)
    assert f"75 values of x0 at {limit:.6g} were taken to rest" in str(summary(model))


def test_a_sensor_that_starts_out_of_range():
    x = np.minimum(jitter(20 + 80 * np.exp(-0.2 * T), 0.2), 70)
    model = TrajectorySINDy().fit(x, T)
    assert_model(model, [{"1": 4, "x0": -0.2}], rel=0.02)
    assert model.states_[0][0, 0] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("kind", ["rounded", "died out", "at rest"])
def test_what_is_no_limit(kind):
    u = 1.0 * (T >= 5) if kind == "at rest" else None
    x = {
        "rounded": np.round(CLEAN, 1),
        "died out": np.round(50 * np.exp(-0.4 * T)),
        "at rest": np.round(23 - 3 * np.exp(-0.5 * np.maximum(T - 5, 0)), 2),
    }[kind]
    with doubts_allowed():
        model = TrajectorySINDy().fit(x, T, u)
    truth = {"died out": [{"x0": -0.4}], "at rest": [{"1": 10, "x0": -0.5, "u0": 1.5}]}
    assert_model(model, truth.get(kind, PREY), rel=0.03)
    assert "limit" not in str(summary(model))


def custom(function):
    return ps.PolynomialLibrary(2) + ps.CustomLibrary([function], [lambda name: f"f({name})"])


def test_a_column_that_is_flat_over_most_of_the_range():
    t = np.linspace(0, 12, 300)
    x = integrate(lambda _, x: -x - 0.5 * np.minimum(x, 1), [1000.0], t)
    x *= jitter(np.ones_like(x), 0.01)
    model = TrajectorySINDy(None, custom(lambda x: np.minimum(x, 1))).fit(x, t)
    assert_model(model, [{"x0": -1, "f(x0)": -0.5}], rel=0.02)


def test_a_sentinel_does_not_flatten_a_column():
    x = noisy(integrate(lambda _, s: [s[1], -s[0] - 0.2 * np.tanh(5 * s[1])], [4.0, 0], T), 0.01)
    x[120] = -9999
    model = TrajectorySINDy(None, custom(lambda v: np.tanh(5 * v))).fit(x, T)
    assert_model(model, [{"x1": 1}, {"x0": -1, "f(x1)": -0.2}], rel=0.03)


def test_noise_below_zero_under_a_root():
    t = np.linspace(0, 9.7, 100)
    x = jitter((2 - 0.2 * t) ** 2, 0.03)
    assert x.min() < 0
    model = TrajectorySINDy(None, custom(lambda x: np.sqrt(x))).fit(x, t)
    assert_model(model, [{"f(x0)": -0.4}], rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_relative_noise_cannot_hide_misses_of_the_whole_range(seed):
    def growth(_, logs):
        cells, food = np.exp(logs)
        return [0.04 * food / (1.5 + food) - 0.004, -cells / (1.5 + food) / 8e7]

    t = np.arange(21) * 12.0
    x = np.exp(integrate(growth, np.log([2e8, 20]), t)) * jitter(np.ones((21, 2)), 0.03, seed)
    with pytest.warns(CSMIOWarning):
        model = ps.SINDy(CSMIOOptimizer()).fit(x, t=t)
    assert verdicts(model)[1] != "adequate"


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_input_is_allowed_for_or_named(seed):
    x = np.full(20 * 860, 0.5)
    for k in range(400, len(x) - 1):
        x[k + 1] = x[k] * np.exp(1.8 * (1 - (x[k - 400] + x[k - 399]) / 2) / 400)
    x = noisy(x[400::20], 0.05, seed)
    u = np.column_stack([x[30 - lag : 830 - lag] for lag in (10, 20, 30)])
    model = TrajectorySINDy()
    said = warnings_of(model.fit, x[30:830], 0.05, u, ["x", "early", "lag", "late"])
    assert set(named_terms(model)[0]) == {"x", "x lag"} or "The input lag is noisy" in said


@pytest.mark.parametrize("way", ["held", "interpolated"])
@pytest.mark.parametrize("frequencies", [(0.7, 1.9, 3.1), (1.9, 11.0, 13.3)], ids=["slow", "fast"])
def test_the_data_decide_how_an_input_moves(frequencies, way):
    t = np.arange(240) / 8

    def drive(s):
        return np.sin(
            np.multiply.outer(np.floor(8 * s) / 8 if way == "held" else s, frequencies)
        ).sum(-1)

    x = integrate(lambda s, x: [x[1], -2 * x[0] - 0.3 * x[1] + 1.5 * drive(s)], [1.0, 0], t)
    model = TrajectorySINDy().fit(noisy(x, 0.01), t, drive(t))
    assert_model(model, [{"x1": 1}, {"x0": -2, "x1": -0.3, "u0": 1.5}], rel=0.02)
    assert f"The input u0 is {way} between samples." in str(summary(model))


@may_be_ambiguous
@pytest.mark.parametrize("level", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("offsets", [(101_325, 0), (101_325, 101_325), (293, 293)])
def test_a_large_offset_costs_only_a_constant(offsets, level):
    x = noisy(integrate(lambda _, s: [s[1], -s[0] - 0.1 * s[1]], [20.0, 0], T), level) + offsets
    model = TrajectorySINDy(None, ps.PolynomialLibrary(3)).fit(x, T)
    first = {"x1": 1} | ({"1": -offsets[1]} if offsets[1] else {})
    assert_model(model, [first, {"1": offsets[0] + 0.1 * offsets[1], "x0": -1, "x1": -0.1}], 0.03)
    assert min(rival.behind for e in (0, 1) for rival in model.optimizer.rivals(e)) > 1


@pytest.mark.parametrize("span", [2, 20])
def test_cooling_in_kelvin(span):
    x = 293 + span * noisy(np.exp(-0.2 * T), 0.002)
    with doubts_allowed():
        model = TrajectorySINDy(None, ps.PolynomialLibrary(3)).fit(x, T)
    assert_model(model, [{"1": 58.6, "x0": -0.2}])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.parametrize("rows", [slice(150), slice(150, None), slice(80, 220)], ids=str)
def test_a_sensor_that_is_out_for_half_the_record(rows, state, seed):
    x = jitter(CLEAN, 0.05, seed)
    x[rows, state] = np.nan
    model = TrajectorySINDy().fit(x, T)
    assert_model(model, PREY, rel=0.03)
    np.testing.assert_allclose(model.states_[0], CLEAN, atol=0.1)


def test_a_state_absent_from_one_record():
    other = integrate(prey, [2.0, 3.0], T)
    x = [jitter(CLEAN, 0.05), jitter(other, 0.05, 1) * [1, np.nan]]
    model = TrajectorySINDy().fit(x, T)
    assert_model(model, PREY, rel=0.02)
    np.testing.assert_allclose(model.states_[1], other, atol=0.1)


@pytest.mark.parametrize("order", [1, 2])
def test_replicates_count_as_measurements(order):
    t = np.repeat(T[:200:4], 4)
    clean = np.repeat(integrate(lambda _, s: [s[1], -s[0] - 0.2 * s[1]], [2.0, 0], T[:200:4]), 4, 0)
    x = jitter(clean, 0.05)[:, : 3 - order]
    model, single = (TrajectorySINDy(order=order).fit(x[::k], t[::k]) for k in (1, 4))
    np.testing.assert_allclose(model.coefficients()[:, 1:3], [[0, 1], [-1, -0.2]], rtol=0.03)
    assert model.complexity == 3 and model.states_[0].shape == clean.shape
    np.testing.assert_allclose(model.noise_levels_, 0.05, rtol=0.12)
    ratio = model.optimizer.standard_errors_[1, 1] / single.optimizer.standard_errors_[1, 1]
    assert ratio == pytest.approx(0.5, rel=0.25)


def test_rows_before_the_first_measurement_are_sane_or_nan():
    clean = integrate(lorenz, [-8, 8, 27], np.arange(600) * 0.01)
    x = noisy(clean, 0.02)
    x[:100] = np.nan
    model = TrajectorySINDy().fit(x, 0.01)
    assert_model(model, LORENZ, rel=0.05)
    assert np.nanmax(np.abs(model.states_[0] - clean)) < 4
    assert np.isfinite(model.states_[0][98:]).all() and model.score(x, 0.01) > 0.95


def test_a_jump_of_an_input_leaves_the_pooling_on():
    t = np.arange(400_000) * 1e-4
    u = 1.0 * (t >= 17)
    x = noisy((2 - 1.5 * np.exp(-0.5 * np.maximum(t - 17, 0))) * u + ~(u > 0) * 0.5, 0.05)
    x += 3 * np.exp(-0.5 * t)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(6)).fit(
        np.c_[x, noisy(np.exp(-t / 9), 0.05)], t, u
    )
    assert_model(model, [{"1": 0.25, "x0": -0.5, "u0": 0.75}, {"x1": -1 / 9}])


@pytest.mark.parametrize("kind", ["noise", "walk"])
@pytest.mark.parametrize("n_rows", [15, 200])
def test_noise_and_random_walks_give_empty_equations(kind, n_rows):
    empty = 0
    for seed in range(20):
        x, model = np.random.default_rng(seed).normal(size=n_rows), TrajectorySINDy()
        with doubts_allowed():
            model.fit(x.cumsum() if kind == "walk" else x, 1.0)
        empty += model.complexity == 0
    assert empty >= (
        13 if (kind, n_rows) == ("walk", 15) else 17
    )  # A short walk may look straight.


@pytest.mark.parametrize("kind", ["noisy", "smoothed", "outside the library"])
def test_both_entry_points_agree(kind):
    def dadras(_, s):
        x, y, z = s
        return [y - 3 * x + 2.7 * y * z, 1.7 * y - x * z + z, 2 * x * y - 9 * z]

    t, library, smoother = np.arange(1000) * 0.03, ps.PolynomialLibrary(3), PenalizedDerivative()
    x = integrate(dadras, [1.0, 1.0, 1.0], t)
    smoother(x, t)
    x = {
        "noisy": noisy(x, 0.05),
        "smoothed": np.asarray(smoother.smoothed_x_),
        "outside the library": noisy(integrate(lambda _, x: -x / (1 + x), [9.0], t / 2), 0.001),
    }[kind]
    with doubts_allowed():
        direct = TrajectorySINDy(None, library).fit(x, t)
        by_rows = ps.SINDy(CSMIOOptimizer(), library).fit(x, t=t)
    np.testing.assert_allclose(direct.coefficients(), by_rows.coefficients(), rtol=0.02)
    assert verdicts(direct) == verdicts(by_rows)
    assert direct.complexity == 8 or kind == "outside the library"
