"""How `u` and `x0` are read."""

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from scipy.signal import lsim

from pysindy_csmio import CSMIOWarning, TrajectorySINDy

from ..helpers import integrate, noisy

T, RNG = np.arange(101) * 0.2, np.random.default_rng(0)


def wave(s):
    return np.sin(1.3 * s) + 0.5 * np.cos(0.4 * s)


def response(t, u, is_held=False, x0=1.0):
    """Of `x' = -0.5 x + 2 u`, exactly, at even times from 0."""
    return lsim(([[-0.5]], [[2]], [[1]], [[0]]), u, t, [x0], interp=not is_held)[1]


def linear():
    return TrajectorySINDy(None, ps.PolynomialLibrary(1))


@pytest.fixture(scope="module")
def driven():
    x = integrate(lambda s, x: -0.5 * x + 2 * wave(s), [1.0], T)
    return linear().fit(noisy(x, 1e-4), T, wave(T))


@pytest.fixture(scope="module")
def framed():
    """Two states and two inputs, with one set of names in the frames and another in the model."""
    x = integrate(lambda s, x: [wave(s) - x[0], x[0] - 0.5 * x[1] + np.cos(2 * s)], [1, 0], T)
    inputs = pd.DataFrame({"heat": wave(T), "fan": np.cos(2 * T)})
    states = pd.DataFrame(noisy(x, 1e-3), columns=["wall", "air"])
    return linear().fit(states, T, inputs, feature_names=["W", "A", "h", "f"])


@pytest.mark.parametrize(
    ("t", "u"), [([25], 1.0), ([20, 25], 1.0), ([25], [1.0]), ([20, 25], [1, 1]), ([20.2, 25], 1)]
)
def test_a_constant_holds_from_the_end_of_the_record(driven, t, u):
    expected = 4 + (driven.states_[0][-1, 0] - 4) * np.exp(-2.5)
    assert driven.forecast(t, u=u).mean[-1, 0] == pytest.approx(expected, abs=1e-3)


def test_samples_that_go_on_from_the_record_are_joined_to_it(driven):
    t = 20 + T[:20]
    expected = driven.forecast(t, u=wave).mean
    np.testing.assert_allclose(driven.forecast(t[1:], u=wave(t[1:])).mean, expected[1:], atol=1e-4)
    with pytest.warns(CSMIOWarning, match="u is not given between the end of the record, at 20"):
        driven.forecast(t[10:], u=wave(t[10:]))


@pytest.mark.parametrize(
    ("t", "u", "is_held"),
    [
        (np.array([0, 10]), [0, 2], False),
        (np.arange(9), [0, 2, 2, 0, 1, 5, 5, 5, 0], False),
        (T, np.clip(T - 5, 0, 0.8), False),
        (T, 3.0 * (T // 1.1 % 2), True),
        (T, 20.0 * (np.arange(101) == 30), True),
    ],
    ids=["ramp", "corners", "short ramp", "square wave", "one sample"],
)
def test_samples_are_straight_or_held(driven, t, u, is_held):
    mean = driven.forecast(t, [1], u).mean[:, 0]
    np.testing.assert_allclose(mean, response(t, u, is_held), atol=2e-3)


def test_sparse_samples_of_a_curve_are_read_as_one(driven):
    expected = driven.forecast(T[::3], [1], wave).mean
    np.testing.assert_allclose(driven.forecast(T[::3], [1], wave(T[::3])).mean, expected, atol=5e-3)


def test_a_rough_wave_has_no_jumps(driven):
    rng = np.random.default_rng(0)
    rates, phases = rng.uniform(1, 7, 30), rng.uniform(0, 7, 30)
    fine = np.linspace(0, 60, 15_001)
    u = np.sin(fine[:, None] * rates + phases).sum(axis=1)
    mean = driven.forecast(fine[::50], [1], u[::50]).mean[:, 0]
    np.testing.assert_allclose(mean, response(fine, u)[::50], atol=0.1)


def test_a_repeated_time_is_a_switch(driven):
    mean = driven.forecast([0, 5, 5, 10], [1], [0, 0, 2, 2]).mean[:, 0]
    expected = response([0, 5, 10], [0, 2, 2], True)[[0, 1, 1, 2]]
    np.testing.assert_allclose(mean, expected, atol=1e-3)


def test_an_input_that_the_fit_held_is_held_unless_it_never_moved():
    u = np.random.default_rng(0).normal(size=101)
    held = linear().fit(noisy(response(T, u, True), 1e-4), T, u)
    assert held.forecast([0, 10], [1], [0, 2]).mean[1, 0] == pytest.approx(np.exp(-5), abs=1e-3)
    x = [noisy(response(T, 0 * T + own), 1e-4) for own in (-1, 1, 2)]
    level = linear().fit(x, [T] * 3, [0 * T + own for own in (-1, 1, 2)])
    assert level.forecast([0, 10], [1], [0, 2]).mean[1, 0] == pytest.approx(6.4175, abs=2e-3)


@pytest.mark.parametrize(("period", "width"), [(7, 0.05), (0.7, 3e-4)])
def test_no_pulse_of_a_function_is_missed(driven, period, width):
    starts = np.arange(0.33, 10, period)
    expected = np.exp(-5) + 4 * np.expm1(width / 2) / width * np.exp((starts - 10) / 2).sum()
    ahead = driven.forecast([0, 10], [1], lambda s: ((s - 0.33) % period < width) / width)
    assert ahead.mean[1, 0] == pytest.approx(expected, rel=1e-3)


def test_pulses_between_the_finest_probes_are_said(driven, monkeypatch):
    monkeypatch.setattr("pysindy_csmio._forecast.function.MAX_PROBES", 20_000)
    with pytest.warns(CSMIOWarning, match="some may be missed"):
        driven.forecast([0, 10], [1], lambda s: s % 0.1 < 1e-4)


def test_a_function_is_asked_only_within_the_forecast(driven):
    asked = []
    driven.forecast([20.3, 21.7], u=lambda s: asked.append(s) or 1.0)
    assert (min(asked), max(asked)) == (20, 21.7)


@pytest.mark.parametrize(
    "x0",
    [
        {"A": 2, "W": 1},
        {"air": 2, "wall": 1, "other": "text"},
        pd.Series({"A": 2, "W": 1}),
        pd.Series({"air": 2, "wall": 1}),
        pd.DataFrame({"t": [0], "air": [2], "wall": [1]}),
        pd.Series([1, 2]),
    ],
)
def test_a_start_is_matched_by_either_set_of_names(framed, x0):
    assert framed.forecast([0], x0, [0, 0]).mean.tolist() == [[1, 2]]


def test_a_velocity_is_named_by_the_model():
    x = pd.DataFrame({"angle": noisy(np.cos(T), 1e-3)})
    model = TrajectorySINDy(None, ps.PolynomialLibrary(1), order=2).fit(x, T, feature_names=["a"])
    assert model.forecast([0], {"a_dot": 2, "angle": 1}).mean.tolist() == [[1, 2]]


def test_other_names_go_by_place_only_if_no_frame_was_fitted(framed, driven):
    with pytest.raises(ValueError, match=r"names \['W', 'A'\] or \['wall', 'air'\]"):
        framed.forecast([0], pd.Series({"p": 1, "q": 2}), [0, 0])
    assert driven.forecast([0], pd.Series({"p": 3}), 0).mean == 3
    named = linear().fit(noisy(np.exp(-T / 5), 1e-3), T, feature_names=["c"])
    with pytest.warns(CSMIOWarning, match=r"is taken for \['c'\]"):
        named.forecast([0], pd.Series({"p": 3}))


@pytest.mark.parametrize(
    "u",
    [
        [1, 2],
        [[1, 2]],
        {"f": 2, "h": 1},
        {"fan": [2, 2], "heat": 1},
        {"fan": lambda _: 2, "heat": 1},
        pd.Series({"fan": 2, "heat": 1}),
        pd.DataFrame({"f": [2, 2], "h": [1, 1]}),
        lambda _: {"f": 2, "h": 1},
        lambda _: np.array([1, 2]),
    ],
)
def test_inputs_in_any_form(framed, u):
    expected = framed.forecast([0, 3], [0, 0], [[1, 2], [1, 2]])
    np.testing.assert_allclose(framed.forecast([0, 3], [0, 0], u), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("u", "message"),
    [
        (1.0, "a column for each of"),
        (np.ones((2, 2)), "a row for each of the 3 times"),
        ([1, np.nan], "u must be finite"),
        ({"h": 1}, "must have the names"),
        ({"h": [1, 2], "f": 1}, "one for each of the 3 times"),
        (lambda s: 1.0, r"u\(.*\) must have a value for each of \['h', 'f'\]"),
        (lambda s: [1, np.nan if s > 1 else 0], r"u\(1.*\) must be finite"),
        (lambda s: [1, 1j], "must be real"),
        (lambda s: RNG.normal(size=2), "the same values"),
    ],
)
def test_bad_inputs(framed, u, message):
    with pytest.raises(ValueError, match=message):
        framed.forecast([0, 1, 2], [0, 0], u)
