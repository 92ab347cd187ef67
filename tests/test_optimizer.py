"""What users of sparse-regression optimizers run into. Constraints have a file of their own."""

import pickle

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from benchmarks.problems import noise, systems
from pysindy_csmio import Constraints, CSMIOOptimizer, CSMIOWarning, summary

from .helpers import (
    PREY,
    SOLVERS,
    assert_model,
    assert_same_terms,
    doubts_allowed,
    fit_records,
    integrate,
    may_be_ambiguous,
    named_terms,
    pde_library,
    planted,
    prey,
    times,
)


@pytest.fixture(scope="module")
def lorenz():
    return systems.lorenz(5000, dt=0.002, degree=2)


def sindy(library=None, method=None):
    return ps.SINDy(CSMIOOptimizer(), library, method)


@pytest.mark.parametrize("method", [None, ps.FiniteDifference(drop_endpoints=True)])
@pytest.mark.parametrize("dt", [0.0005, 0.002, 0.01, 0.02])
def test_stiff_oscillator(dt, method):
    x = integrate(lambda _, s: [s[1], -400 * s[0] - 2 * s[1]], [1.0, 0.0], np.arange(500) * dt)
    model = sindy(ps.PolynomialLibrary(3), method).fit(x, t=times(x, dt))
    assert_model(model, [{"x1": 1}, {"x0": -400, "x1": -2}])


@pytest.mark.parametrize("scale", [1e-2, 1, 1e2])
def test_scaled_states(lorenz, scale):
    model = sindy().fit(lorenz.trajectories[0] * scale, t=lorenz.dt)
    assert_same_terms(model.coefficients(), lorenz.coef)


def test_scaled_columns_and_a_coefficient_of_1e_minus_15(lorenz):
    problem = noise.noisy_derivative(lorenz, 1, 0)
    scales = np.geomspace(1e-8, 1e8, 10)
    scales[6] = 1e15
    optimizer = CSMIOOptimizer().fit(problem.library * scales, problem.targets)
    np.testing.assert_allclose(optimizer.coef_, lorenz.coef / scales, rtol=0.02)
    assert optimizer.ind_[1, 6]


@pytest.mark.parametrize("n_states", [2, 3])
def test_epidemic(n_states):
    def rhs(_, s):
        return [-3e-5 * s[0] * s[1], 3e-5 * s[0] * s[1] - 0.1 * s[1], 0.1 * s[1]]

    x = integrate(rhs, [9990.0, 10.0, 0.0], np.arange(1500) * 0.1)[:, :n_states]
    model = sindy().fit(x, t=0.1, feature_names=list("SIR")[:n_states])
    assert_model(model, [{"S I": -3e-5}, {"I": -0.1, "S I": 3e-5}, {"I": 0.1}][:n_states])
    assert "S' = -3e-05 S I" in str(summary(model))


@pytest.mark.parametrize("sigma", [0, 1e-6, 1e-3])
def test_binary_input_equals_its_square(sigma):
    rng, x = np.random.default_rng(0), np.zeros(500)
    u = rng.integers(0, 2, 500).astype(float)
    for k in range(499):
        x[k + 1] = 0.99 * x[k] + 0.01 * u[k] + sigma * rng.normal()
    model = noise.fit_map(ps.DiscreteSINDy(CSMIOOptimizer()), x[:, None], u=u[:, None])
    assert_model(model, [{"x0": 0.99, "u0": 0.01}], rel=0.03)


@may_be_ambiguous
def test_ties_go_to_the_cheaper_then_the_earlier_column():
    x, y, _ = planted(0, n_columns=1, sizes=(1,), noise=1e-5)
    x = x * [3.0, -7.0, 0.1]
    assert CSMIOOptimizer().fit(x, y).results_[0].terms == (0,)
    assert CSMIOOptimizer(term_costs=[2, 1, 1]).fit(x, y).results_[0].terms == (1,)


def test_wide_library_with_twin_constant_and_zero_columns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 120))
    x[:, 70], x[:, 1], x[:, 2] = x[:, 5], 1, 0
    y = np.column_stack([2 * x[:, 5] - x[:, 9] + 3 + 0.01 * rng.normal(size=60), np.zeros(60)])
    optimizer = CSMIOOptimizer().fit(x, y)
    assert [result.terms for result in optimizer.results_] == [(1, 5, 9), ()]
    assert np.isfinite([optimizer.standard_errors_, optimizer.inclusion_probabilities_]).all()


@may_be_ambiguous
def test_nearly_equal_columns_give_a_repeatable_choice_and_a_visible_rival():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    x[:, 1] = x[:, 0] + 0.014 * x[:, 1]
    y = x[:, 0] + x[:, 4] + 0.3 * rng.normal(size=200)
    first, second = CSMIOOptimizer().fit(x, y), CSMIOOptimizer().fit(x, y)
    np.testing.assert_array_equal(first.coef_, second.coef_)
    assert {first.results_[0].terms, first.rivals(0)[0].terms} == {(0, 4), (1, 4)}
    assert "close rival" in str(summary(first))


@pytest.mark.parametrize("dt", [0.01, 1 / 9, 0.2])
@pytest.mark.parametrize("exact", [False, True])
def test_ten_rows_of_growth(dt, exact):
    x = np.exp(2 * dt * np.arange(10))[:, None]
    model = sindy(ps.PolynomialLibrary(4)).fit(x, t=times(x, dt), x_dot=2 * x if exact else None)
    assert_model(model, [{"x0": 2}])


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_an_empty_equation_and_a_warning(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(CSMIOWarning, match="equation is empty"):
        optimizer = CSMIOOptimizer().fit(rng.normal(size=(100, 300)), rng.normal(size=100))
    assert optimizer.complexity == 0


@may_be_ambiguous
def test_a_size_does_not_depend_on_earlier_fits():
    x, y, _ = planted(0, noise=3.0)
    reused = CSMIOOptimizer(1).fit(x, y).set_params(n_terms=2).fit(x, y)
    np.testing.assert_array_equal(reused.coef_, CSMIOOptimizer(2).fit(x, y).coef_)


@pytest.mark.parametrize("solver", SOLVERS)
def test_singular_gram_matrix(solver):
    t = np.arange(600) * 0.01
    model = ps.SINDy(CSMIOOptimizer(solver=solver)).fit(np.column_stack([np.sin(t), np.cos(t)]), t)
    assert_model(model, [{"x1": 1}, {"x0": -1}])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [np.float32, np.ndarray.tolist, pd.DataFrame, read_only, np.asfortranarray, np.longdouble],
)
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_array_types(convert, sigma):
    x, y, coef = planted(0, noise=sigma)
    found = CSMIOOptimizer().fit(convert(x), convert(y)).coef_
    assert_same_terms(found, coef)
    np.testing.assert_allclose(found, CSMIOOptimizer().fit(x, y).coef_, rtol=1e-5)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_float32_states(lorenz, sigma):
    x = noise.measure(lorenz, sigma, 0)[0].astype(np.float32)
    assert_same_terms(sindy().fit(x, t=lorenz.dt).coefficients(), lorenz.coef)


def test_integer_library_and_one_dimensional_target():
    x = np.arange(1, 51)[:, None] ** np.arange(3)
    np.testing.assert_allclose(CSMIOOptimizer().fit(x, 0.04 * x[:, 1]).coef_, [[0, 0.04, 0]])


def test_nan_rows_and_zero_weights_are_left_out():
    x, y, _ = planted(0)
    weights = np.random.default_rng(0).uniform(0.5, 2, 300)
    keep = np.setdiff1d(np.arange(300), [0, 7, 20, 299])
    expected = CSMIOOptimizer().fit(x[keep], y[keep], weights[keep])
    y[0], x[299], weights[[7, 20]], x[20, 3] = np.nan, np.nan, 0, np.inf
    optimizer = CSMIOOptimizer().fit(x, y, sample_weight=weights)
    np.testing.assert_allclose(optimizer.coef_, expected.coef_, rtol=1e-12)
    root, terms = np.sqrt(weights[keep, None]), optimizer.ind_[0]
    direct = np.linalg.lstsq(root * x[keep][:, terms], root * y[keep])[0][:, 0]
    np.testing.assert_allclose(optimizer.coef_[0, terms], direct)


def test_weights_with_noisy_states(lorenz):
    x = noise.measure(lorenz, 0.1, 0)[0]
    x[:1000] = 5 * np.random.default_rng(0).normal(size=(1000, 3))
    problem, weights = noise.differentiate(lorenz, [x]), np.linspace(1, 2, 5000)
    weights[:1002] = 0
    optimizer = CSMIOOptimizer().fit(problem.library, problem.targets, weights)
    np.testing.assert_allclose(optimizer.coef_, lorenz.coef, rtol=0.05)


def test_clone_grid_search_pickle_and_refit():
    x, y, coef = planted(0, n_rows=20_000, sizes=(3, 3))
    search = GridSearchCV(CSMIOOptimizer(), {"n_terms": [1, 2, 3]}, cv=3).fit(x, y)
    optimizer = search.best_estimator_
    assert_same_terms(optimizer.coef_, coef)
    assert not hasattr(clone(optimizer), "coef_")
    assert np.shares_memory(optimizer.Theta_, x)
    stored = pickle.dumps(optimizer)
    assert len(stored) < x.nbytes / 100
    loaded = pickle.loads(stored)
    np.testing.assert_array_equal(loaded.predict(x), optimizer.predict(x))
    x, y, coef = planted(1, n_columns=7, sizes=(3,))
    assert_same_terms(loaded.fit(x, y).coef_, coef)


@pytest.mark.parametrize("sigma", [0, 0.02])
@pytest.mark.parametrize("kind", ["bagging", "library_ensemble"])
def test_ensembles(lorenz, kind, sigma):
    np.random.seed(0)  # noqa: NPY002 (PySINDy draws from the global generator)
    ensemble = ps.EnsembleOptimizer(CSMIOOptimizer(), n_models=11, **{kind: True})
    with doubts_allowed():
        model = fit_records(ps.SINDy(ensemble), noise.measure(lorenz, sigma, 0), lorenz.dt)
    np.testing.assert_allclose(model.coefficients(), lorenz.coef, rtol=0.1)


@pytest.mark.parametrize(
    "setting", [{"term_costs": np.zeros(12)}, {"constraints": Constraints(lower=np.full(12, -9))}]
)
def test_per_column_settings_refuse_a_library_that_drops_columns(setting):
    ensemble = ps.EnsembleOptimizer(CSMIOOptimizer(**setting), library_ensemble=True)
    with pytest.raises(ValueError, match="drops columns"):
        ensemble.fit(*planted(0)[:2])


@pytest.mark.parametrize(
    "control", [lambda t: 0.5 * np.sin(2 * t), lambda t: 0.5 * (t // 3.003 % 2)]
)
def test_control_inputs(control):
    t = np.arange(3000) * 0.01
    x = integrate(lambda t, s: prey(t, s, control(t)), [4.0, 1.0], t)
    model = sindy().fit(x, t=t, u=control(t)[:, None])
    assert_model(model, [PREY[0] | {"u0": 1}, PREY[1]])


@pytest.mark.parametrize("steps", [(0.01, 0.01, 0.01), (0.01, 0.03, 0.02)])
def test_trajectories_of_unequal_length(steps):
    clocks = [np.arange(n) * dt for n, dt in zip((900, 250, 40), steps, strict=True)]
    x = [integrate(prey, [2.0 + i, 1.0], t) for i, t in enumerate(clocks)]
    assert_model(sindy().fit(x, t=clocks), PREY)


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.parametrize("grid", ["jittered", "random", "stretched"])
@may_be_ambiguous
def test_uneven_time_steps(grid, sigma):
    rng = np.random.default_rng(0)
    steps = {
        "jittered": rng.uniform(0.5, 1.5, 2000),
        "random": 0.1 + rng.exponential(size=2000),
        "stretched": np.linspace(0.3, 2, 2000),
    }
    t = np.cumsum(steps[grid]) * 0.015
    x = integrate(prey, [4.0, 1.0], t) + sigma * rng.normal(size=(2000, 2))
    assert_model(sindy().fit(x, t=t), PREY, rel=0.1)


def test_discrete_map():
    system = systems.logistic(0.01, seed=0)
    model = noise.fit_map(ps.DiscreteSINDy(CSMIOOptimizer(), system.library()), system.trajectories)
    assert_model(model, [{"x0 x1": 1, "x0^2 x1": -1}, {"x1": 1}])


def test_parameterized_library():
    t, rates = np.arange(300) * 0.01, [1.0, 2.0, 3.5]
    x = [integrate(lambda _, s, r=r: r * s - s**2, [0.2], t) for r in rates]
    library = ps.ParameterizedLibrary(
        feature_library=ps.PolynomialLibrary(3),
        parameter_library=ps.PolynomialLibrary(1),
        num_features=1,
        num_parameters=1,
    )
    model = sindy(library).fit(x, t=[t] * 3, u=[np.full((300, 1), r) for r in rates])
    assert_model(model, [{"1 x0^2": -1, "u0 x0": 1}])


@pytest.mark.parametrize(("weak", "sigma"), [(False, 0), (True, 0), (True, 0.01)])
@pytest.mark.parametrize("advection", [0, 1], ids=["heat", "burgers"])
def test_partial_differential_equations(advection, weak, sigma):
    space, t = np.linspace(-8, 8, 256, endpoint=False), np.linspace(0, 10, 101)
    k = 2 * np.pi * np.fft.rfftfreq(256, 16 / 256)

    def rhs(_, u):
        modes = np.fft.rfft(u)
        return np.fft.irfft(-0.1 * k**2 * modes) - advection * u * np.fft.irfft(1j * k * modes)

    u = integrate(rhs, np.exp(-((space + 2) ** 2)), t).T[..., None]
    u += sigma * u.std() * np.random.default_rng(0).normal(size=u.shape)
    functions = ps.PolynomialLibrary(2, include_bias=False)
    library = pde_library(space, 3)
    if weak:
        np.random.seed(0)  # noqa: NPY002 (PySINDy draws from the global generator)
        grid = np.stack(np.meshgrid(space, t, indexing="ij"), axis=-1)
        library = ps.WeakPDELibrary(functions, derivative_order=3, spatiotemporal_grid=grid, K=200)
    found = named_terms(sindy(library).fit(u, t=t, feature_names=["u"]))[0]
    found = {name.replace(" ", ""): value for name, value in found.items()}
    assert found == pytest.approx({"u_11": 0.1} | ({"uu_1": -1} if advection else {}), rel=0.05)
