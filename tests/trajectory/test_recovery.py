"""The default on short, coarse and oddly noisy records, with nothing given."""

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from benchmarks.problems.chaotic_flows import flow
from benchmarks.suites.records import cut
from pysindy_csmio import CSMIOOptimizer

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
    verdicts,
)


def fit(x, dt, degree=2, u=None, **settings):
    model = ps.SINDy(CSMIOOptimizer(**settings), ps.PolynomialLibrary(degree))
    return model.fit(x, t=times(x, dt), u=u)


def has_terms(model, truth):
    return [set(terms) for terms in named_terms(model)] == [set(terms) for terms in truth]


def rossler(_, s):
    return [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)]


def van_der_pol(_, s):
    return [s[1], 0.5 * (1 - s[0] ** 2) * s[1] - s[0]]


ROSSLER = [{"x1": -1, "x2": -1}, {"x0": 1, "x1": 0.2}, {"1": 0.2, "x2": -5.7, "x0 x2": 1}]
VAN_DER_POL = [{"x1": 1}, {"x0": -1, "x1": 0.5, "x0^2 x1": -0.5}]


@pytest.mark.parametrize(
    ("rhs", "start", "n", "dt", "degree", "sigma", "truth"),
    [
        (lorenz, [-8, 8, 27], 1000, 0.01, 2, 2.55, LORENZ),
        (rossler, [-6, 5, 0], 600, 0.05, 2, 0.22, ROSSLER),
        (van_der_pol, [-2, 1], 400, 0.01, 3, 0.29, VAN_DER_POL),
    ],
    ids=["lorenz", "rossler", "van der pol"],
)
def test_refining_finds_what_the_regression_loses(rhs, start, n, dt, degree, sigma, truth):
    x = integrate(rhs, start, np.arange(n) * dt)
    records = [x + sigma * np.random.default_rng(seed).normal(size=x.shape) for seed in range(10)]
    with doubts_allowed():
        right = {
            refine: sum(has_terms(fit(x, dt, degree, refine=refine), truth) for x in records)
            for refine in (False, True)
        }
    assert right[True] >= 9 and right[False] <= 6


def test_clean_rossler_at_fifteen_samples_a_period():
    model = fit(integrate(rossler, [-6, 5, 0], np.arange(150) * 0.4), 0.4, 3)
    assert_model(model, ROSSLER, rel=1e-6)
    assert verdicts(model) == ["adequate"] * 3


def test_a_ninth_power_on_one_orbit_is_found_or_ambiguous():
    x = integrate(lambda _, s: [s[1], -(s[0] ** 9)], [1.2, 0], np.arange(4000) * 0.01)
    with doubts_allowed():
        model = fit(noisy(x, 0.01), 0.01, 9)
    assert has_terms(model, [{"x1"}, {"x0^9"}]) or verdicts(model)[1] == "ambiguous"


def test_a_tiny_term_of_a_clean_record_is_kept():
    x = integrate(lambda t, s: np.add(prey(t, s), [0, 1e-3]), [4.0, 1.0], np.arange(400) * 0.05)
    assert_model(fit(x, 0.05), [PREY[0], PREY[1] | {"1": 1e-3}], rel=1e-4)


@pytest.mark.parametrize("level", [0, 0.01])
def test_the_errors_of_a_loose_integrator_buy_no_terms(level):
    t = np.arange(2500) * 0.01
    x = solve_ivp(lorenz, t[[0, -1]], [-8, 8, 27], t_eval=t).y.T
    with doubts_allowed():
        assert_model(fit(noisy(x, level), 0.01, 3), LORENZ, rel=0.1)


def test_relative_noise_is_weighed_as_such():
    t, rng = np.arange(200) * 0.05, np.random.default_rng(0)
    x = 5 * np.exp(-0.7 * t)[:, None]
    model = fit(x * (1 + 0.05 * rng.normal(size=x.shape)), 0.05, 3)
    assert_model(model, [{"x0": -0.7}], rel=0.01)
    # That of a straight line through the logarithms.
    expected = 0.05 / np.sqrt(200 * t.var())
    assert model.optimizer.standard_errors_[0, 1] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("kind", ["white", "coloured", "spikes"])
def test_standard_errors_match_the_scatter(kind):
    x, scores = integrate(prey, [4.0, 1.0], np.arange(400) * 0.05), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        e = rng.normal(size=x.shape)
        e = lfilter([0.6], [1, -0.8], e, axis=0) if kind == "coloured" else e
        e += 80 * (rng.random(x.shape) < 0.01) * (kind == "spikes")
        with doubts_allowed():
            model = fit(x + 0.04 * e, 0.05)
        assert model.optimizer.refined_ and has_terms(model, PREY)
        errors = model.optimizer.standard_errors_[model.optimizer.ind_]
        scores.append((model.coefficients()[model.optimizer.ind_] - [1, -0.5, -0.8, 0.3]) / errors)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_random_kicks_leave_only_noise():
    rng, x = np.random.default_rng(0), [np.array([-8.0, 8, 27])]
    for _ in range(2000):
        for _ in range(2):
            half = x[-1] + 0.0025 * np.array(lorenz(0, x[-1]))
            x.append(x[-1] + 0.005 * np.array(lorenz(0, half)) + 0.2 * rng.normal(size=3))
    model = fit(noisy(np.array(x[::2]), 0.03), 0.01)
    assert_model(model, LORENZ, rel=0.3)
    assert verdicts(model) == ["adequate"] * 3


def test_a_library_of_sines_with_an_input():
    t = np.arange(300) * 0.05
    x = integrate(lambda t, s: [s[1], -4 * np.sin(s[0]) - 0.2 * s[1] + np.cos(t)], [2.5, 0], t)
    model = ps.SINDy(CSMIOOptimizer(refine=True), ps.PolynomialLibrary(2) + ps.FourierLibrary(2))
    model.fit(noisy(x, 0.05), t=t, u=np.cos(t)[:, None])
    assert_model(model, [{"x1": 1}, {"x1": -0.2, "u0": 1, "sin(1 x0)": -4}], rel=0.1)


@pytest.mark.parametrize(
    ("name", "kind", "seed"),
    [("Dadras", "coarse, clean", 0), ("ZhouChen", "tiny", 2), ("Lorenz84", "tiny", 1)],
)
def test_a_refit_that_diverges_on_long_steps_does_not_end_the_search(name, kind, seed):
    pytest.importorskip("dysts")
    system = flow(name)
    with doubts_allowed():
        model = ps.SINDy(CSMIOOptimizer(), system.library()).fit(*cut(system, kind, seed))
    assert np.array_equal(model.coefficients() != 0, system.coef != 0)
