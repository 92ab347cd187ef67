"""Recovery from noisy derivatives and noisy states, through PySINDy, with default settings."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest

from benchmarks.problems import datasets, noise, systems
from pysindy_csmio import Constraints, CSMIOOptimizer, CSMIOWarning, PenalizedDerivative

from ..helpers import (
    assert_same_terms,
    doubts_allowed,
    fit_records,
    integrate,
    load_or_skip,
    may_be_ambiguous,
    named_terms,
    times,
)


@pytest.fixture(scope="module")
def lorenz():
    return systems.lorenz(6000, dt=0.004, degree=3)


def fit_states(system, sigma, seed=0, method=None, kind="gaussian", **settings):
    model = ps.SINDy(CSMIOOptimizer(**settings), system.library(), method)
    return fit_records(model, noise.measure(system, sigma, seed, kind), system.dt)


def test_fits_prints_predicts_scores_and_simulates(lorenz, capsys):
    x, t = lorenz.trajectories[0], np.arange(200) * lorenz.dt
    model = ps.SINDy(optimizer=CSMIOOptimizer()).fit(x, t=lorenz.dt, feature_names=list("xyz"))
    model.print()
    assert "(y)' =  28.000 x + -1.000 y + -1.000 x z" in capsys.readouterr().out
    np.testing.assert_allclose(
        model.predict(x), noise.noisy_derivative(lorenz, 0, 0).targets, atol=1e-2
    )
    assert model.score(x, t=lorenz.dt) > 0.9999
    np.testing.assert_allclose(model.simulate(x[0], t), x[:200], atol=1e-2)
    assert model.complexity == 7


@pytest.mark.parametrize("sigma", [0, 1e-5, 1e-3, 0.01, 0.1, 1, 2])
def test_full_size_lorenz_at_every_state_noise(sigma):
    system = systems.lorenz()
    model = fit_states(system, sigma)
    np.testing.assert_allclose(model.coefficients(), system.coef, rtol=0.2 if sigma else 1e-6)
    assert model.optimizer.noise_ == ["correlated"] * 3


@may_be_ambiguous
def test_full_size_lorenz_under_heavy_derivative_noise():
    system = systems.lorenz()
    library = noise.build_library(system, system.trajectories)
    for sigma, sizes in [(100, None), (300, system.sizes)]:
        targets = [
            noise.noisy_derivative(system, sigma, seed, library).targets for seed in range(8)
        ]
        fits = [CSMIOOptimizer(sizes).fit(library, y) for y in targets]
        assert sum(np.array_equal(fit.ind_, system.coef != 0) for fit in fits) >= 7
        assert all(fit.noise_ == ["white"] * 3 for fit in fits)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_hopf_with_its_constant_parameter(sigma):
    system = systems.hopf()
    coef = fit_states(system, sigma).coefficients()
    np.testing.assert_allclose(coef[:2], system.coef, rtol=0.03)
    assert not coef[2].any()


@pytest.mark.parametrize("sigma", [0, 0.3])
@pytest.mark.parametrize(
    "method",
    [
        ps.SmoothedFiniteDifference(),
        ps.FiniteDifference(order=4),
        ps.FiniteDifference(drop_endpoints=True),
        PenalizedDerivative("quadratic"),
        PenalizedDerivative("total_variation"),
    ],
)
def test_other_differentiators(lorenz, method, sigma):
    with nullcontext() if sigma else doubts_allowed():  # Without noise, a filter's bias shows.
        assert_same_terms(fit_states(lorenz, sigma, method=method).coefficients(), lorenz.coef)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_pysindy_total_variation_derivative():
    t = np.arange(400) * 0.03
    x = integrate(lambda _, s: [-0.3 * s[0] + 2 * s[1], -2 * s[0] - 0.3 * s[1]], [2.0, 0.0], t)
    x += 0.01 * np.random.default_rng(0).normal(size=x.shape)
    method = ps.SINDyDerivative(kind="trend_filtered", order=0, alpha=1e-4, max_iter=20_000)
    model = ps.SINDy(CSMIOOptimizer(), differentiation_method=method).fit(x, t=t)
    np.testing.assert_allclose(
        model.coefficients(), [[0, -0.3, 2, 0, 0, 0], [0, -2, -0.3, 0, 0, 0]], rtol=0.1
    )


@pytest.mark.parametrize("sigma", [0, 0.3])
@pytest.mark.parametrize("rows", [slice(-1), slice(1, None)], ids=["forward", "backward"])
def test_one_sided_differences(lorenz, rows, sigma):
    pieces = np.split(noise.measure(lorenz, sigma, 0)[0], 3)[::-1]
    slopes = [np.diff(x, axis=0) / lorenz.dt for x in pieces]
    model = ps.SINDy(CSMIOOptimizer(), lorenz.library())
    fit_records(model, [x[rows] for x in pieces], lorenz.dt, x_dot=slopes)
    np.testing.assert_allclose(model.coefficients(), lorenz.coef, rtol=0.05 if sigma else 1e-5)


def test_pysindys_first_order_differences_on_clean_data():
    system = systems.lorenz(6000, dt=0.002, degree=4)
    model = fit_states(system, 0, method=ps.FiniteDifference(order=1))
    assert_same_terms(model.coefficients(), system.coef)


@pytest.mark.parametrize("kind", ["coloured", "heavy-tailed"])
def test_other_kinds_of_state_noise(lorenz, kind):
    assert_same_terms(fit_states(lorenz, 0.3, kind=kind).coefficients(), lorenz.coef)


def test_coloured_noise_on_the_derivative(lorenz):
    problem = noise.noisy_derivative(lorenz, 0, 0)
    y = problem.targets + 5 * noise.unit_noise("coloured", (6000, 3), np.random.default_rng(0))
    optimizer = CSMIOOptimizer().fit(problem.library, y)
    assert_same_terms(optimizer.coef_, lorenz.coef)
    assert optimizer.noise_ == ["correlated"] * 3


@pytest.mark.parametrize("derivative_noise", [0, 3])
def test_noisy_states_with_a_measured_derivative(lorenz, derivative_noise):
    x_dot = noise.noisy_derivative(lorenz, derivative_noise, 1).targets
    model = ps.SINDy(CSMIOOptimizer(), lorenz.library())
    model.fit(noise.measure(lorenz, 0.5, 0)[0], t=lorenz.dt, x_dot=x_dot)
    np.testing.assert_allclose(model.coefficients(), lorenz.coef, rtol=0.1)


def test_many_short_trajectories(lorenz):
    pieces = replace(lorenz, trajectories=np.split(lorenz.trajectories[0], 30)[::-1])
    assert_same_terms(fit_states(pieces, 0.3).coefficients(), lorenz.coef)


@pytest.mark.parametrize(("n_rows", "sigma"), [(100, 0), (400, 0.05)])
def test_short_records(lorenz, n_rows, sigma):
    short = replace(lorenz, trajectories=[lorenz.trajectories[0][: 2 * n_rows : 2]], dt=0.008)
    assert_same_terms(fit_states(short, sigma).coefficients(), lorenz.coef)


@pytest.mark.parametrize("sigma", [0, 1e-4, 0.02])
def test_shuffled_rows(lorenz, sigma):
    problem = noise.differentiate(lorenz, noise.measure(lorenz, sigma, 0))
    order = np.random.default_rng(0).permutation(6000)
    optimizer = CSMIOOptimizer().fit(problem.library[order], problem.targets[order])
    assert_same_terms(optimizer.coef_, lorenz.coef)
    assert optimizer.noise_ == ["white"] * 3


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("column", [0, 3, 8, 19, 40])
def test_a_tiny_term_of_an_exact_derivative_is_kept(column, shuffle):
    system = systems.lorenz()
    library = noise.build_library(system, system.trajectories)
    library = np.random.default_rng(0).permutation(library) if shuffle else library
    coef = system.coef.copy()
    size = np.linalg.norm(library @ coef[1]) / np.linalg.norm(library[:, column])
    coef[1, column] = 1e-5 * size
    np.testing.assert_allclose(
        CSMIOOptimizer().fit(library, library @ coef.T).coef_, coef, rtol=1e-6
    )


def test_a_random_control_input_is_not_taken_for_noise():
    rng, x = np.random.default_rng(0), np.zeros(4000)
    u = rng.normal(size=4000)
    for k in range(3999):
        x[k + 1] = x[k] + 0.02 * (-x[k] + 3 * u[k] + u[k] ** 2)
    y = -x + 3 * u + u**2 + 0.2 * np.gradient(rng.normal(size=4000))
    library = ps.PolynomialLibrary().fit_transform(np.column_stack([x, u]))
    np.testing.assert_allclose(
        CSMIOOptimizer().fit(library, y).coef_, [[0, -1, 3, 0, 0, 1]], rtol=0.02
    )


@pytest.mark.parametrize("kind", ["white", "correlated"])
def test_the_noise_can_be_stated(lorenz, kind):
    problem = noise.noisy_derivative(lorenz, 5, 1)
    optimizer = CSMIOOptimizer(noise=kind).fit(problem.library, problem.targets)
    assert optimizer.noise_ == [kind] * 3
    assert_same_terms(optimizer.coef_, lorenz.coef)


def test_pendulum():
    model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(2) + ps.FourierLibrary())
    x = load_or_skip(datasets.pendulum)
    with doubts_allowed():
        model.fit(x, t=times(x, datasets.PENDULUM_DT))
    acceleration = named_terms(model)[1]
    assert acceleration["sin(1 x0)"] == pytest.approx(64.22, rel=0.01)
    assert len(acceleration) <= 3


def test_a_term_whose_sign_depends_on_the_kicks_is_in_doubt():
    x, states = load_or_skip(datasets.pendulum), ["angle", "speed"]
    library = ps.PolynomialLibrary(2) + ps.FourierLibrary()
    known = Constraints.from_names(
        library.fit(x).get_feature_names(states),
        states,
        allowed={"angle": ["speed"]},
        fixed={"angle": {"speed": 1}},
        required={"speed": ["speed"]},
    )
    model = ps.SINDy(CSMIOOptimizer(constraints=known), library)
    with doubts_allowed():
        model.fit(x, t=times(x, datasets.PENDULUM_DT))
    is_right = set(named_terms(model)[1]) == {"x1", "sin(1 x0)"}
    assert is_right or model.optimizer.results_[1].verdict == "ambiguous"


def test_cylinder_is_approximated_and_says_so():
    x, x_dot = load_or_skip(datasets.cylinder)
    library = np.asarray(ps.PolynomialLibrary(2).fit_transform(x))
    with pytest.warns(CSMIOWarning, match="No small model fits"):
        optimizer = CSMIOOptimizer().fit(library, x_dot)
    full = 1 - np.linalg.lstsq(library, x_dot)[1] / len(x) / x_dot.var(axis=0)
    assert [result.r2 for result in optimizer.results_] == pytest.approx(full, abs=0.05)
    assert optimizer.complexity <= 16 and optimizer.results_[2].verdict == "approximate"


def test_lynx_and_hare():
    with doubts_allowed():
        model = ps.SINDy(CSMIOOptimizer(2)).fit(load_or_skip(datasets.lynx_hare), t=1)
    accepted = [[0, 0.55, 0, 0, -0.028, 0], [0, 0, -0.80, 0, 0.024, 0]]
    np.testing.assert_allclose(model.coefficients(), accepted, rtol=0.15)


@pytest.mark.parametrize("method", [ps.FiniteDifference(4), ps.SINDyDerivative(kind="spline", s=0)])
def test_the_error_of_an_unknown_scheme_on_long_steps_buys_no_terms(method):
    system = systems.lorenz(500, dt=0.04, degree=3)
    model = ps.SINDy(CSMIOOptimizer(refine=False), system.library(), method)
    with doubts_allowed():
        model.fit(system.trajectories[0], t=system.dt)
    assert_same_terms(model.coefficients(), system.coef)
