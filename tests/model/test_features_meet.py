"""Features in pairs, on decays whose answers are known."""

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    Outputs,
    TrajectorySINDy,
)

from ..data.test_containers import peak_megabytes
from ..helpers import assert_model, integrate, warnings_of

T = np.linspace(0, 8, 15)


def noise(shape, seed=0, level=0.02):
    return level * np.random.default_rng(seed).normal(size=shape)


def decays(rates, seed=0):
    return list(4 * np.exp(-np.outer(rates, T)) + noise((len(rates), len(T)), seed))


def linear(constraints=None, **settings):
    optimizer = CSMIOOptimizer(constraints=constraints)
    return TrajectorySINDy(optimizer, ps.PolynomialLibrary(1), **settings)


def rates_of(model):
    return -model.record_coefficients_[:, 0, 1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rates", [[0.3, 0.6], [0.3, 0.45, 0.6], [0.4, 0.4], [0.4, 0.4, 0.4]])
def test_two_or_three_records_give_their_rates(rates, seed):
    model = linear(varying=True).fit(decays(rates, seed), T)
    assert model.complexity == 1 and rates_of(model) == pytest.approx(rates, rel=0.03)
    assert (np.ptp(rates_of(model)) > 0) == (np.ptp(rates) > 0)


@pytest.mark.parametrize("varying", [True, ["a"]])
def test_tied_coefficients_vary_together(varying):
    rates = [0.2, 0.3, 0.45, 0.6, 0.5, 0.8]
    a = 4 * np.exp(-np.outer(rates, T))
    x = list(np.stack([a, 4 - a], axis=-1) + noise((6, 15, 2)))
    tie = [({("a", "a"): 1, ("b", "a"): 1}, 0)]
    known = Constraints.from_names(["1", "a", "b"], ["a", "b"], equality=tie)
    model = linear(known, varying=varying).fit(x, T, feature_names=["a", "b"])
    assert_model(model, [{"a": -0.43}, {"a": 0.43}], rel=0.03)
    assert rates_of(model) == pytest.approx(rates, rel=0.03)


def test_a_bound_binds_the_common_rate_alone():
    rates = [0.2, 0.3, 0.35, 0.4, 0.45, 0.9]
    model = linear(Constraints(lower=-0.6), varying=True).fit(decays(rates), T)
    for before, after in model.forecast([8, 10], record=5).mean.T:
        assert np.log(before / after) / 2 == pytest.approx(0.9, rel=0.03)


def test_a_bound_binds_the_common_constant_alone():
    constants = np.array([0.5, 0.8, 1.0, 1.2, 1.0, 3.0])
    x = integrate(lambda _, s: -s / (constants + s), [4.0] * 6, np.append(T, 10))
    library = FormulaLibrary(["x/(K + x)"], ["x"], {"K": (0.1, 2)})
    model = TrajectorySINDy(None, library, varying=["K"])
    model.fit(list(x[:-1].T + noise((6, 15), level=0.01)), T)
    assert [found["K"] for found in model.record_constants_] == pytest.approx(constants, rel=0.05)
    assert model.constants_["K"] == pytest.approx(1.06, rel=0.1)
    assert model.forecast([10], record=5).mean[0, 0] == pytest.approx(x[-1, 5], rel=0.03)


def test_a_rate_that_differs_widely_keeps_its_sign_in_a_forecast():
    model = linear(varying=True)
    warnings_of(model.fit, decays(np.geomspace(0.05, 10, 6)), T)
    _, lower, upper = model.forecast([0, 2, 8], x0=[4])
    assert lower.min() >= 0 and 3 < upper[-1, 0] <= 4


def test_records_of_very_unlike_lengths_take_memory_by_their_rows():
    t = [np.linspace(0, 8, 20_000), *[np.linspace(0, 8, 8)] * 600]
    rates = 0.4 * np.exp(noise(len(t), level=0.2))
    x = [4 * np.exp(-rates[k] * t[k]) + noise(len(t[k]), k) for k in range(len(t))]
    model = linear(varying=True)
    assert peak_megabytes(lambda: model.fit(x, t)) < 100
    assert rates_of(model) == pytest.approx(rates, rel=0.06)


def test_a_rise_from_under_a_floor():
    x = 5 * (1 - np.exp(-0.3 * T)) + noise(15, level=0.05)
    known = {"limits": {"c": (2.5, None)}, "x0": {"c": 0}}
    told = linear().fit(np.maximum(x, 2.5), T, feature_names=["c"], **known)
    assert told.states_[0][0, 0] == pytest.approx(0, abs=1e-4)
    assert_model(told, [{"1": 1.5, "c": -0.3}], rel=0.1)
    untold = linear().fit(np.where(x < 2.5, 0, x), T, feature_names=["c"])
    assert_model(untold, [{"1": 1.5, "c": -0.3}], rel=0.15)


@pytest.mark.parametrize(("wave", "start"), [("cos", 1.4), ("sin", -2.5)])
def test_a_periodic_output_shows_the_rate(wave, start):
    x = getattr(np, wave)(start * np.exp(-0.4 * T)) + noise(15, level=0.01)
    model = linear(outputs=Outputs({"y": f"{wave}(a)"}))
    assert_model(model.fit(x, T, feature_names=["a"], x0={"a": start}), [{"a": -0.4}], rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [(-10, 10), None])
def test_a_gain_may_be_negative(bounds):
    model = linear(outputs=Outputs({"y": "s*A"}, {"s": bounds}))
    model.fit(-3 * decays([0.4])[0], T, feature_names=["A"], x0={"A": 4})
    assert model.constants_["s"] == pytest.approx(-3, rel=0.02)
    assert_model(model, [{"A": -0.4}], rel=0.03)


@pytest.mark.parametrize("value", [1.0, -999.0])
def test_a_value_with_a_huge_sigma_is_as_good_as_missing(value):
    (x,), is_odd = decays([0.4]), np.arange(15) == 5
    missing = linear().fit(np.where(is_odd, np.nan, x), T, sigma=0.02)
    vague = linear().fit(np.where(is_odd, value, x), T, sigma=np.where(is_odd, 1e8, 0.02))
    assert_model(vague, [{"x0": missing.coefficients()[0, 1]}], rel=1e-6)
    assert vague.noise_levels_ == pytest.approx(0.02, rel=1e-3)


def test_a_forecast_sees_an_input_pass_a_threshold_briefly():
    def run(u, t):
        def law(time, x):
            return -0.5 * x + 2 * max(u(time) - 0.5, 0)

        return solve_ivp(law, t[[0, -1]], [0.0], t_eval=t, max_step=0.02, rtol=1e-8).y.T

    def slight(time):
        return 0.52 * np.sin(time)

    t, later = np.linspace(0, 30, 200), np.linspace(0, 30, 301)
    x = run(lambda time: 1 + np.sin(time), t) + noise((200, 1), level=0.002)
    library = FormulaLibrary(["x", "max(u - 0.5, 0)"], ["x", "u"])
    model, true = TrajectorySINDy(None, library).fit(x, t, u=1 + np.sin(t)), run(slight, later)
    np.testing.assert_allclose(model.forecast(later[::100], [0], slight).mean, true[::100], 0.02)
    np.testing.assert_allclose(model.forecast(later, [0], slight(later)).mean, true, atol=2e-4)


def test_an_output_has_no_value_outside_its_domain():
    t, model = np.linspace(0, 3, 30), linear(outputs=Outputs({"y": "log(A)"}))
    model.fit(np.log(4 - t) + noise(30, level=0.005), t, feature_names=["A"], x0={"A": 4})
    with pytest.warns(CSMIOWarning, match="output y has no value"):
        outputs = np.array(model.forecast([3.5, 5]).outputs)
    assert outputs[:, 0] == pytest.approx(np.log(0.5), abs=0.05) and np.isnan(outputs[:, 1]).all()


def test_each_row_of_a_switch_has_its_own_input():
    t, model = np.linspace(0, 30, 100), linear(outputs=Outputs({"y": "x + 3*u"}))
    x = integrate(lambda time, s: np.sin(time) - 0.5 * s, [1.0], t)[:, 0] + noise(100) / 2
    model.fit(x + 3 * np.sin(t), t, u=np.sin(t), feature_names=["x", "u"], x0={"x": 1})
    found = model.forecast([0, 5, 5, 10], x0=[0], u=[0, 0, 2, 2])
    assert (found.outputs.mean - found.mean)[:, 0] == pytest.approx([0, 0, 6, 6])


def test_records_whose_rates_have_both_signs_are_not_adequate():
    model = linear(varying=True)
    assert "other sign" in warnings_of(model.fit, decays([-0.3, 0.3]), T)
    assert model.verdicts_ == ["approximate"]


def test_exact_values_are_still_clipped_at_a_limit():
    x = np.minimum(4 * np.exp(-0.4 * T), 2.5)
    model = linear().fit(x, T, feature_names=["c"], sigma=0, limits={"c": (None, 2.5)})
    assert_model(model, [{"c": -0.4}], rel=1e-4)
