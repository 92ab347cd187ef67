"""Records with uneven times, gaps, outliers and unmeasured velocities."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from matplotlib import pyplot
from sklearn.base import clone

from benchmarks.problems import datasets
from benchmarks.problems.function_laws import curved, curved_library
from pysindy_csmio import (
    CSMIOOptimizer,
    TrajectorySINDy,
    plot_fit,
    plot_inclusion,
    plot_scores,
    summary,
)

from ..helpers import (
    LORENZ,
    PREY,
    assert_model,
    assert_same_terms,
    doubts_allowed,
    integrate,
    load_or_skip,
    lorenz,
    named_terms,
    noisy,
    prey,
)

matplotlib.use("Agg")


def messy(seed=0, n=400):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 30, n))
    clean = integrate(prey, [4.0, 1.0], t)
    spikes, missing = rng.random((2, n, 2)) < np.array([0.02, 0.2])[:, None, None]
    x = clean + [0.1, 0.05] * rng.normal(size=(n, 2)) + 4 * spikes
    return t, clean, np.where(missing, np.nan, x), spikes & ~missing


@pytest.mark.parametrize("n", [400, 6000], ids=["sparse", "pooled"])
@pytest.mark.parametrize("seed", range(3))
def test_a_messy_record(seed, n):
    t, clean, x, spikes = messy(seed, n)
    before = t.copy(), x.copy()
    model = TrajectorySINDy().fit(x, t)
    assert_model(model, PREY, rel=0.03)
    assert np.count_nonzero(model.outliers_[0] != spikes) <= n // 2000
    np.testing.assert_allclose(model.noise_levels_, [0.1, 0.05], rtol=0.15)
    np.testing.assert_allclose(model.states_[0], clean, atol=0.07)
    np.testing.assert_equal((t, x), before)


def test_a_sentinel_value_is_an_outlier():
    t, clean = messy()[:2]
    x = noisy(clean, 0.03)
    x[77, 1] = -999_999
    model = TrajectorySINDy().fit(x, t)
    assert_model(model, PREY, rel=0.02)
    assert np.argwhere(model.outliers_[0]).tolist() == [[77, 1]]


@pytest.mark.parametrize("level", [0, 0.05])
def test_clean_and_gaussian_data_have_no_outliers(level):
    x = integrate(lorenz, [-8, 8, 27], np.arange(1000) * 0.02)
    model = TrajectorySINDy().fit(noisy(x, level), 0.02)
    assert_model(model, LORENZ, rel=0.05 if level else 1e-6)
    assert not model.outliers_[0].any()


def test_states_measured_in_turn_and_a_long_gap():
    t = np.arange(900) * 0.05
    clean = integrate(prey, [4.0, 1.0], t)
    x = noisy(clean, 0.02)
    x[::2, 0] = x[1::2, 1] = x[300:500] = x[:10] = x[-10:] = np.nan
    model = TrajectorySINDy().fit(x, t)
    assert_model(model, PREY, rel=0.02)
    np.testing.assert_allclose(model.states_[0], clean, atol=0.1)


def test_records_of_a_few_points():
    rng = np.random.default_rng(0)
    t = [np.cumsum(rng.uniform(0.1, 0.5, rng.integers(2, 7))) for _ in range(80)]
    x = [
        integrate(prey, rng.uniform(1, 5, 2), own) + 0.02 * rng.normal(size=(len(own), 2))
        for own in t
    ]
    model = TrajectorySINDy().fit(x, t)
    assert_model(model, PREY, rel=0.05)
    assert [own.shape for own in model.states_] == [own.shape for own in x]


@pytest.mark.parametrize(
    ("unit", "origin", "scales"),
    [(1e-6, 0, [1e8, 1e-7]), (1, 1.7e9, [1, 1]), (3600, 1.7e9, [1e-3, 1e3])],
)
@pytest.mark.parametrize("level", [0, 0.03])
def test_units_do_not_matter(unit, origin, scales, level):
    t, clean = messy()[:2]
    x = noisy(clean, level)
    plain, other = TrajectorySINDy().fit(x, t), TrajectorySINDy().fit(x * scales, origin + unit * t)
    assert_same_terms(other.coefficients(), plain.coefficients())
    assert other.coefficients()[0, 1] * unit == pytest.approx(plain.coefficients()[0, 1], rel=1e-4)
    np.testing.assert_allclose(other.noise_levels_ / scales, plain.noise_levels_, 1e-2, 1e-5)


@pytest.mark.parametrize("level", [0, 0.03])
@pytest.mark.parametrize("kind", ["smooth", "steps", "steps between samples", "random", "sawtooth"])
def test_inputs(kind, level):
    t, held = np.arange(300) / 8, np.random.default_rng(0).normal(size=300)
    drive = {
        "smooth": lambda s: np.sin(1.3 * s) + np.cos(0.4 * s),
        "steps": lambda s: held[int(s / 2)],
        "steps between samples": lambda s: held[int(s / 3.1)],
        "random": lambda s: held[int(8 * s)],
        "sawtooth": lambda s: s / 4.7 % 1,
    }[kind]
    x = integrate(lambda s, x: [x[1], -2 * x[0] - 0.3 * x[1] + 1.5 * drive(s)], [1.0, 0], t)
    model = TrajectorySINDy().fit(noisy(x, level), t, u=[drive(s) for s in t])
    assert_model(model, [{"x1": 1}, {"x0": -2, "x1": -0.3, "u0": 1.5}], rel=0.05 if level else 1e-4)


@pytest.mark.parametrize("level", [0, 0.03, 0.3])
@pytest.mark.parametrize("is_driven", [False, True])
def test_second_order_from_positions(level, is_driven):
    t = np.arange(1000) * 0.03

    def rhs(s, x):
        return [x[1], (1 - x[0] ** 2) * x[1] - x[0] + is_driven * np.cos(2 * s)]

    clean, u = integrate(rhs, [0.5, 0], t), np.cos(2 * t) if is_driven else None
    model = TrajectorySINDy(feature_library=ps.PolynomialLibrary(3), order=2)
    with doubts_allowed():
        model.fit(noisy(clean[:, 0], level), t, u, feature_names=["q"])
    force = {"q": -1, "q_dot": 1, "q^2 q_dot": -1} | ({"u0": 1} if is_driven else {})
    assert_model(model, [{"q_dot": 1}, force], rel=level + 1e-5)
    assert np.sqrt(np.mean((model.states_[0] - clean) ** 2)) < level / 3 + 1e-5
    assert model.score(clean[:, 0], t, u=u) > 0.97


def test_the_measured_pendulum_from_its_angle():
    angles = [x[:, 0] for x in load_or_skip(datasets.pendulum)]
    model = TrajectorySINDy(None, ps.PolynomialLibrary(2) + ps.FourierLibrary(), order=2)
    assert named_terms(model.fit(angles, datasets.PENDULUM_DT))[1] == {
        "x0_dot": pytest.approx(-0.067, rel=0.25),
        "sin(1 x0)": pytest.approx(64.22, rel=0.01),
    }


@pytest.mark.parametrize("name", ["Toda spring", "toggle switch"])
def test_custom_functions(name):
    runs = curved(name)
    model = TrajectorySINDy(feature_library=curved_library())
    model.fit(runs.measured(0.01, False, 0), [runs.t] * len(runs.x))
    np.testing.assert_allclose(model.coefficients(), runs.coef, rtol=0.1)


def test_a_logarithm_near_the_edge_of_its_domain():
    t = np.linspace(0, 10, 150)
    x = integrate(lambda _, x: 0.6 * x * np.log(20 / x), [0.05], t)
    x *= 1 + 0.03 * np.random.default_rng(0).normal(size=x.shape)
    library = ps.PolynomialLibrary(2) + ps.CustomLibrary([lambda x: x * np.log(x)], [lambda _: "f"])
    assert_model(TrajectorySINDy(None, library).fit(x, t), [{"x0": 1.8, "f": -0.6}], rel=0.05)


@pytest.mark.parametrize("kind", ["parameterised", "generalised"])
def test_a_parameter_for_each_record(kind):
    t, rates = np.arange(100) * 0.04, [1.0, 2.0, 3.5]
    x = [noisy(integrate(lambda _, s, r=r: r * s - s**2, [0.2], t), 0.02) for r in rates]
    parts = ps.PolynomialLibrary(3), ps.PolynomialLibrary(1)
    library = ps.ParameterizedLibrary(parts[1], parts[0], num_features=1, num_parameters=1)
    if kind == "generalised":
        library = ps.GeneralizedLibrary(list(parts), [[1, 1]], [[0], [1]])
    (terms,) = named_terms(TrajectorySINDy(None, library).fit(x, 0.04, u=rates))
    assert sorted(terms.values()) == pytest.approx([-1, 1], rel=0.03)


def test_it_is_a_sindy(capsys):
    t, clean, x, _ = messy()
    frame = pd.DataFrame(x, columns=["prey", "foxes"]).astype("Float64")
    unfitted = clone(TrajectorySINDy(CSMIOOptimizer(max_terms=4)))
    model = pickle.loads(pickle.dumps(unfitted.fit(frame, pd.Series(t))))
    assert isinstance(model, ps.SINDy) and model.optimizer.refined_ and model.complexity == 4
    model.print()
    assert "(foxes)' =" in capsys.readouterr().out and "prey foxes" in model.equations()[0]
    assert str(summary(model)).startswith("prey' = ")
    slopes = np.array([prey(0, row) for row in clean])
    np.testing.assert_allclose(model.predict(pd.DataFrame(clean)), slopes, atol=0.06)
    np.testing.assert_allclose(model.simulate(clean[0], t[:60]), clean[:60], atol=0.1)
    assert model.score(frame, t) > 0.8 and model.score(clean, t, slopes) > 0.999
    as_lists = TrajectorySINDy(CSMIOOptimizer(max_terms=4)).fit(x.tolist(), t.tolist())
    np.testing.assert_allclose(as_lists.coefficients(), model.coefficients())
    measured, path, spikes = plot_fit(model)[1, 0].lines
    np.testing.assert_array_equal(path.get_ydata(), model.states_[0][:, 1])
    np.testing.assert_array_equal(spikes.get_xdata(), t[model.outliers_[0][:, 1]])
    assert plot_scores(model).lines and plot_inclusion(model).images
    pyplot.close("all")
