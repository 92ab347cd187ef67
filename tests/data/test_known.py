"""Deviations, limits and starts that the user gives."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from matplotlib import pyplot
from scipy.optimize import curve_fit, minimize
from scipy.stats import norm

from pysindy_csmio import CSMIOWarning, ReactionLibrary, TrajectorySINDy, plot_fit, summary

from ..helpers import assert_model, doubts_allowed, integrate, prey, verdicts
from ..model.test_measurement import DRUG, linear, normal

matplotlib.use("Agg")
T = np.linspace(0, 6, 25)
SIGMA = np.where(np.arange(25) % 2, 0.5, 0.05)
DECAY = 10 * np.exp(-0.5 * T) + SIGMA * normal(0, 25)
CHAIN = linear(DRUG, [4, 0], T) + [0.02, 0.05] * normal(1, (25, 2))


def decay(t, start, rate):
    return start * np.exp(rate * t)


def rate_of(model):
    assert model.complexity == 1
    return model.coefficients()[0, 1], model.optimizer.standard_errors_[0, 1]


def test_sigma_weighs_as_curve_fit_does():
    values, covariance = curve_fit(decay, T, DECAY, (10, -1), SIGMA, absolute_sigma=True)
    model = TrajectorySINDy().fit(DECAY, T, sigma=SIGMA)
    assert rate_of(model) == pytest.approx((values[1], np.sqrt(covariance[1, 1])), rel=2e-3)
    assert "given noise of 0.35" in str(summary(model))


@pytest.mark.parametrize("given", [{"x0": {"x0": 10}}, {"sigma": np.append(0, SIGMA[1:])}], ids=str)
def test_an_exact_start_is_held(given):
    x = np.append(10 if "sigma" in given else 9.5, DECAY[1:])
    values = curve_fit(lambda t, rate: decay(t, 10, rate), T[1:], x[1:], -1, SIGMA[1:])[0]
    model = TrajectorySINDy().fit(x, T, **{"sigma": SIGMA} | given)
    assert rate_of(model)[0] == pytest.approx(values[0], rel=1e-3)
    assert model.states_[0][0, 0] == pytest.approx(10) and model.measurements_[0][0, 0] == x[0]


def test_limits_give_the_censored_likelihood():
    x = np.clip(10 * np.exp(-0.5 * T) + 0.4 * normal(2, 25), 2, 8)

    def cost(values):
        z = (x - decay(T, *values)) / 0.4
        return -np.select([x == 2, x == 8], [norm.logcdf(z), norm.logsf(z)], norm.logpdf(z)).sum()

    with doubts_allowed():
        model = TrajectorySINDy().fit(x, T, sigma=0.4, limits={"x0": (2, 8)})
    assert rate_of(model)[0] == pytest.approx(minimize(cost, (10, -0.5)).x[1], rel=5e-3)


@pytest.mark.parametrize(
    "sigma",
    [
        np.array([0.02, 0.05]),
        np.tile([0.02, 0.05], (25, 1)),
        [np.tile([0.02, 0.05], (25, 1))] * 2,
        [[0.02, 0.05], {"b": 0.05, "g": 0.02}],
        pd.Series({"b": 0.05, "g": 0.02}),
        pd.DataFrame({"b": [0.05] * 25, "g": 0.02}),
    ],
    ids=["columns", "values", "records", "mixed", "series", "frame"],
)
def test_every_spelling_of_sigma(sigma):
    frames = [pd.DataFrame(own, columns=["g", "b"]) for own in (CHAIN, 1.1 * CHAIN)]
    model, plain = (TrajectorySINDy().fit(frames, T, sigma=own) for own in (sigma, [0.02, 0.05]))
    np.testing.assert_allclose(model.noise_levels_, [0.02, 0.05], rtol=1e-6)
    np.testing.assert_allclose(model.coefficients(), plain.coefficients())


def test_nan_is_to_be_fitted():
    model = TrajectorySINDy().fit(CHAIN, T, sigma=[0.025, np.nan])
    assert model.noise_levels_ == pytest.approx([0.025, 0.05], rel=0.25)
    assert str(summary(model)).count("given noise of 0.025") == 1


def test_residuals_far_above_sigma_are_approximate_and_buy_no_terms():
    with pytest.warns(CSMIOWarning, match=r"residuals are [3-6].\d times sigma"):
        model = TrajectorySINDy().fit(DECAY, T, sigma=SIGMA / 5)
    assert_model(model, [{"x0": -0.5}], rel=0.02)
    assert verdicts(model) == ["approximate"]


def test_x0_gives_each_record_its_dose():
    x = [linear(DRUG, [dose, 0], T) + 0.03 * normal(dose, (25, 2)) for dose in (4, 8)]
    library = ReactionLibrary(["g -> b", "g ->", "b ->"], ["g", "b"])
    model = TrajectorySINDy(None, library)
    model.fit([own * [np.nan, 1] for own in x], T, x0=[{"g": 4, "b": 0}, {"g": 8}])
    assert_model(model, [{"g": -1.2}, {"g": 1.2, "b": -0.4}], rel=0.03)
    np.testing.assert_allclose([own[0, 0] for own in model.states_], [4, 8], rtol=1e-5)


def test_x0_may_name_a_velocity():
    x = np.cos(2 * T) + 0.05 * normal(0, 25)
    model = TrajectorySINDy(order=2).fit(x, T, feature_names=["q"], x0={"q": 1, "q_dot": 0})
    assert_model(model, [{"q_dot": 1}, {"q": -4}], rel=0.02)
    np.testing.assert_allclose(model.states_[0][0], [1, 0], atol=1e-5)


def test_records_that_each_have_one_measurement():
    ends = np.linspace(0.5, 6, 12)
    x = [np.array([np.nan, own]) for own in 10 * np.exp(-0.5 * ends) + 0.05 * normal(0, 12)]
    model = TrajectorySINDy(None, ps.PolynomialLibrary(1))
    model.fit([own[:, None] for own in x], [np.array([0, own]) for own in ends], x0={"x0": 10})
    assert_model(model, [{"x0": -0.5}], rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigma": np.ones(7)}, r"sigma of record 0 must be .* got shape \(7,\)"),
        ({"sigma": np.eye(25)}, r"got shape \(25, 25\)"),
        ({"sigma": [0.1, -0.1]}, "not negative.* of b"),
        ({"sigma": np.inf}, "must be finite"),
        ({"sigma": "large"}, "sigma of record 0 must hold real numbers"),
        ({"sigma": {"c": 1}}, "no column named 'c'"),
        ({"limits": {"c": (0, 1)}}, "limits: There is no column named 'c'"),
        ({"limits": {"g": (2, 1)}}, "limits of g must be .* in order"),
        ({"limits": {"g": 1}}, "limits of g must be"),
        ({"limits": {"g": (9, None)}}, "leave none of its values"),
        ({"limits": (0, 1)}, "limits must be a dict"),
        ({"x0": {"c": 1}}, "x0: There is no state named 'c'"),
        ({"x0": {"g": np.nan}}, "x0 of g must be a finite number"),
        ({"x0": [{"g": 1}] * 2}, "x0 must be a list with an entry for each of the 1 records"),
        ({"x0": [4, 0]}, "x0 must be a dict"),
    ],
)
def test_bad_input_is_named(given, message):
    model = TrajectorySINDy()
    with pytest.raises(ValueError, match=message):
        model.fit(CHAIN, T, feature_names=["g", "b"], **given)
    assert not hasattr(model, "states_")


def test_a_limit_on_whole_numbers_lies_between_two_of_them():
    t = np.linspace(0, 20, 40)
    x = np.maximum(np.round(10 * np.exp(-0.3 * t) + 0.1 * normal(0, 40)), 0)
    with doubts_allowed():
        assert_model(TrajectorySINDy().fit(x, t, limits={"x0": (0, None)}), [{"x0": -0.3}], 0.08)


def test_deviations_that_vanish_with_their_values():
    x = 10 * np.exp(-T) * (1 + 0.1 * normal(0, 25))
    x[x < 0.5] = 0
    with doubts_allowed():
        model = TrajectorySINDy().fit(x, T, sigma=0.1 * x, limits={"x0": (0.5, None)})
    assert_model(model, [{"x0": -1}], rel=0.06)
    counts = np.random.default_rng(0).poisson(100 * np.exp(-T))
    with pytest.warns(CSMIOWarning, match="sigma is zero where x0 is zero"):
        TrajectorySINDy().fit(counts, T, sigma=np.sqrt(counts))


def test_a_start_that_the_data_contradict():
    t = np.linspace(0, 15, 40)
    x = integrate(prey, [2.0, 1.0], t) + 0.08 * normal(0, (40, 2))
    with pytest.warns(CSMIOWarning, match="taken as exact"):
        TrajectorySINDy().fit(x, t, x0={"x0": 3})


def test_the_plot_shows_the_noise_and_the_limit():
    with doubts_allowed():
        model = TrajectorySINDy().fit(DECAY, T, sigma=SIGMA, limits={"x0": (1, None)})
    ((left, right),) = plot_fit(pickle.loads(pickle.dumps(model)))
    np.testing.assert_array_equal(left.lines[3].get_xdata(), T[DECAY <= 1])
    heights = np.abs(right.collections[0].get_paths()[0].vertices[:, 1])
    assert set(heights.round(3)) == {0.1, 1.0} and "given noise" in right.texts[0].get_text()
    pyplot.close("all")
