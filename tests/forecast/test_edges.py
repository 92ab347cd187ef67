"""Laws that run into zero, and what a forecast cannot resolve."""

import tracemalloc

import numpy as np
import pysindy as ps
import pytest

from pysindy_csmio import CSMIOWarning, FormulaLibrary, ReactionLibrary, TrajectorySINDy
from pysindy_csmio._forecast import integrate as stepping

from ..helpers import integrate, noisy, prey

T, LATER = np.linspace(0, 6, 13), np.linspace(6, 20, 57)


@pytest.fixture(scope="module")
def logistic():
    t = np.linspace(0, 10, 50)
    return TrajectorySINDy().fit(noisy(1 / (1 + 50 * np.exp(-t)), 0.01), t)


def test_a_saturated_rate_ends_at_zero():
    x = [noisy(integrate(lambda _, s: -s / (0.02 + s), [s], T), 0.001) for s in (10, 7, 6.2)]
    model = TrajectorySINDy(None, FormulaLibrary(["S/(K+S)"], ["S"], ["K"])).fit(x, [T] * 3)
    ahead, rate, half = model.forecast(LATER), model.coefficients()[0], model.constants_["K"]
    expected = integrate(lambda _, s: rate * s / (half + s), model.states_[0][-1], LATER)
    np.testing.assert_allclose(ahead.mean, expected, atol=1e-5)
    np.testing.assert_allclose(np.array(ahead)[:, -1], 0, atol=1e-9)


def test_a_layer_too_thin_for_any_stage_keeps_the_mass():
    library = ReactionLibrary(["S -> P; S/(1e-9 + S)"], ["S", "P"])
    model = TrajectorySINDy(None, library).fit(noisy(np.c_[10 - T, T], 1e-4), T)
    ahead = model.forecast(LATER, x0=[4, 6])
    np.testing.assert_allclose(np.array(ahead)[:, -1], [[0, 10]] * 3, atol=1e-3)
    assert ahead.lower.min() == 0


def test_a_tank_runs_empty_and_stays_so():
    model = TrajectorySINDy(None, FormulaLibrary(["sqrt(h)"], ["h"]))
    ahead = model.fit(noisy((4 - T / 2) ** 2, 0.01), T).forecast(LATER, x0=[9])
    expected = np.maximum(3 + model.coefficients()[0] * (LATER - 6) / 2, 0) ** 2
    np.testing.assert_allclose(ahead.mean[:, 0], expected, atol=1e-4)
    assert ahead.lower.min() == ahead.upper[-1] == 0


def test_a_run_beyond_the_domain_of_a_formula_is_named():
    x = noisy(integrate(lambda _, h: -1 - np.sqrt(h), [25], T), 1e-4)
    model = TrajectorySINDy(None, FormulaLibrary(["1", "sqrt(h)"], ["h"])).fit(x, T)
    with pytest.warns(CSMIOWarning, match=r"sqrt\(h\) has no value"):
        model.forecast(LATER)


def test_dry_friction_brings_a_mass_to_rest():
    library = FormulaLibrary(["sign(v)"], ["v"])
    model = TrajectorySINDy(None, library).fit(noisy(10 - T, 0.01), T)
    expected = np.minimum(-4 - model.coefficients()[0] * (LATER - 6), 0)
    np.testing.assert_allclose(model.forecast(LATER, x0=[-4]).mean[:, 0], expected, atol=1e-5)


def test_a_state_at_zero_starts_when_its_source_does():
    library, t = FormulaLibrary(["x", "max(u - 5, 0)"], ["x", "u"]), np.linspace(0, 6, 31)
    x = [noisy(u - 5 + np.exp(-t), 1e-3) for u in (6, 8)]
    model = TrajectorySINDy(None, library).fit(x, [t] * 2, [0 * t + 6, 0 * t + 8])
    ahead = model.forecast([0, 10], x0=[0], u=[0, 10])
    np.testing.assert_allclose(ahead, [[[0], [4 + np.exp(-5)]]] * 3, atol=0.01)


def test_a_population_grows_from_next_to_nothing(logistic):
    _, rate, crowding = logistic.coefficients()[0]
    expected = 1 / (-crowding / rate + 1e20 * np.exp(-46 * rate))
    assert logistic.forecast([0, 46], x0=[1e-20]).mean[1, 0] == pytest.approx(expected, rel=1e-4)


def test_every_run_comes_back_from_a_deep_trough():
    t = np.arange(200) * 0.1
    model = TrajectorySINDy().fit(noisy(integrate(prey, [4.0, 1.0], t), 0.05), t)
    assert model.forecast(np.linspace(0, 150, 50), x0=[100, 1]).lower.min() > 0


def test_growth_is_no_escape():
    model = TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(noisy(np.exp(T / 2), 1e-4), T)
    expected = np.exp(100 * model.coefficients()[0, 1])
    assert model.forecast([0, 100], x0=[1]).mean[1, 0] == pytest.approx(expected, rel=1e-4)


def test_the_mean_outlives_a_band_that_escapes():
    t = np.arange(30) * 0.1
    with pytest.warns(CSMIOWarning, match="blows up"):
        model = TrajectorySINDy(None, ps.PolynomialLibrary(2)).fit(noisy(1 / (4 - t), 0.01), t)
    pole = 1 / model.coefficients()[0, 2]
    with pytest.warns(CSMIOWarning, match="The band escapes") as caught:
        mean, lower, upper = model.forecast(pole * np.array([0, 0.5, 0.9999]), x0=[1])
    assert "forecast escapes" not in str(caught[0].message)
    np.testing.assert_allclose(mean[:, 0], [1, 2, 1e4], rtol=0.02)
    assert np.isnan([lower[2], upper[2]]).all() and lower[1] < 2 < upper[1]


def test_runs_that_stall_say_so(logistic, monkeypatch):
    monkeypatch.setattr(stepping, "STALL_TRIES", 20)
    with pytest.warns(CSMIOWarning, match="The band stalls.*The forecast stalls"):
        assert np.isnan(logistic.forecast([0, 1000], x0=[1e-25]).mean[1])


def test_a_level_beyond_the_runs_warns(logistic):
    inner = logistic.forecast([12], level=0.99)
    with pytest.warns(CSMIOWarning, match="resolve levels up to 0.996"):
        outer = logistic.forecast([12], level=0.9999)
    assert outer.lower < inner.lower and outer.mean == inner.mean


def test_memory_follows_the_answer(logistic):
    t = np.linspace(10, 10.01, 100_000)
    tracemalloc.start()
    ahead = logistic.forecast(t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * np.array(ahead).nbytes
    np.testing.assert_allclose(np.array(ahead)[:, ::99_999], logistic.forecast(t[::99_999]))
