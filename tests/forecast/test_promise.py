"""Over generated laws, units, times and inputs, the mean is what `solve_ivp` gives."""

from itertools import pairwise

import numpy as np
import pysindy as ps
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_ivp

from pysindy_csmio import TrajectorySINDy, plot_fit

from ..helpers import doubts_allowed, integrate, noisy

LIBRARY = ps.PolynomialLibrary(3, include_interaction=False)


def solved(model, x0, t, u, corners=()):
    """The fitted law, piece by piece between the `corners` of `u`."""
    coef, powers = model.coefficients(), model.feature_library.powers_
    edges = np.unique(np.clip([t[0], *corners, t[-1]], t[0], t[-1]))
    values = np.empty((len(t), len(x0)))
    for start, end in pairwise(edges):

        def slope(s, x, start=start, length=end - start):
            point = np.append(x, u(start + length * np.clip(s, 1e-9, 1 - 1e-9)))
            return length * coef @ (point**powers).prod(axis=1)

        atol = 1e-11 * np.ptp(model.states_[0], axis=0)
        run = solve_ivp(slope, (0, 1), x0, "LSODA", dense_output=True, rtol=1e-9, atol=atol)
        if (inside := (t >= start) & (t <= end)).any():
            values[inside] = run.sol((t[inside] - start) / (end - start)).T
        x0 = run.y[:, -1]
    return values


def assert_close(found, expected, model, share=1e-4):
    scales = np.ptp(model.states_[0], axis=0) + np.abs(expected)
    np.testing.assert_array_less(np.abs(found - expected) / scales, share)


def wave(s):
    return np.sin(1.3 * s) + 0.5 * np.cos(0.4 * s)


@pytest.fixture(scope="module", params=range(6))
def fitted(request):
    """A driven law with a cubic term, of order 1 or 2, in its own units and from its own origin."""
    rng, order = np.random.default_rng(request.param), 1 + request.param % 2
    (a, b, c), (tick, size) = rng.uniform(0.3, 1.5, 3), 10.0 ** rng.integers(-6, 7, 2)
    origin, s = tick * rng.choice([0, -40, 1e5]), np.arange(101) * 0.2

    def law(s, x):
        force = 2 * wave(s) - a * x[0] - b * x[0] ** 3
        return [force] if order == 1 else [x[1], force - c * x[1]]

    x = size * noisy(integrate(law, np.ones(order), s)[:, 0], 0.003)
    with doubts_allowed():
        model = TrajectorySINDy(None, LIBRARY, order=order).fit(x, origin + tick * s, wave(s))
    assert model.coefficients()[-1, model.get_feature_names().index("x0^3")] < 0
    return model, origin, tick, request.param


def generated_input(kind, rng, origin, tick):
    """Times, `u` as it is passed, `u` as a function, and its corners."""
    t = origin + tick * np.r_[0, np.sort(rng.uniform(0, 10, rng.choice([0, 3, 300]))), 10]
    knots = origin + tick * np.r_[0, np.sort(rng.uniform(0, 10, 3)), 10]
    values, width = rng.normal(size=5), tick * 10 ** rng.uniform(-2.5, -1)
    if kind == "constant":
        return np.append(t, origin + 2000 * tick), values[0], lambda _: values[0], []
    if kind == "ramps":
        return knots, values, lambda s: np.interp(s, knots, values), knots
    if kind == "switches":
        t, u = np.repeat(knots, 2)[1:-1], np.repeat(values[:4], 2)
        return t, u, lambda s: values[np.searchsorted(knots, s, "right") - 1], knots
    if kind == "curve":
        t = origin + tick * np.linspace(0, 10, 81)
        return t, wave((t - origin) / tick), lambda s: wave((s - origin) / tick), []
    u = {
        "pulse": lambda s: (s - origin) / tick / 10 + tick / width * (0 <= s - knots[2] < width),
        "bump": lambda s: tick / width * np.exp(-(((s - knots[2]) / width) ** 2)),
        "fast wave": lambda s: 10 * np.sin((15 + values[0]) * (s - origin) / tick),
    }[kind]
    return t, u, u, knots[2] + width * np.array([-5, 0, 1, 5])


KINDS = ["constant", "ramps", "switches", "curve", "pulse", "bump", "fast wave"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_is_the_run_of_the_fitted_law(fitted, kind):
    model, origin, tick, seed = fitted
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    t, given, u, corners = generated_input(kind, rng, origin, tick)
    x0 = model.states_[0][rng.integers(100)] * rng.uniform(-3, 3)
    mean, lower, upper = model.forecast(t, x0, given)
    assert_close(mean, solved(model, x0, t, u, corners), model)
    is_inside = (lower[-1] < mean[-1]) & (mean[-1] < upper[-1])
    # Under a constant input a velocity comes to rest in every run, so its band is only rounding.
    assert is_inside[: 1 if kind == "constant" else None].all()


def test_one_time_after_the_record(fitted):
    model, origin, tick, _ = fitted
    t = origin + tick * np.array([20, 23.0])
    expected = solved(model, model.states_[0][-1], t, lambda _: 1.5)
    assert_close(model.forecast(t[1:], u=1.5, record=-1).mean, expected[1:], model)


def test_the_free_run_is_as_exact(fitted):
    model, origin, tick, _ = fitted
    t, run = plot_fit(model, free_run=True)[0, 0].lines[3].get_data()
    pyplot.close("all")
    expected = solved(model, model.states_[0][0], t, lambda s: wave((s - origin) / tick))
    assert np.abs(run - expected[:, 0]).max() < 1e-4 * np.ptp(run)


@pytest.mark.parametrize("fitted", [0, 2], indirect=True)
def test_a_strong_input_makes_the_law_stiff(fitted):
    """Its rate is then about 1e6, so explicit steps alone would stall."""
    model, origin, tick, _ = fitted
    t, x0 = origin + tick * np.linspace(0, 10, 200), model.states_[0][0]

    def u(s):
        return 1e8 * (2 + wave((s - origin) / tick))

    assert_close(model.forecast(t, x0, u).mean, solved(model, x0, t, u), model)
