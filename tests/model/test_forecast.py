"""Forecasts against closed forms and the truth, and the export to sympy."""

import pickle
import subprocess
import sys

import numpy as np
import pysindy as ps
import pytest
import sympy
from matplotlib import pyplot

from pysindy_csmio import (
    CSMIOWarning,
    FormulaLibrary,
    ReactionLibrary,
    TrajectorySINDy,
    plot_fit,
    to_sympy,
)

from ..helpers import doubts_allowed, integrate, noisy, prey
from ..result.test_storage import FORMAT_2

T = np.arange(200) * 0.1
CLEAN = integrate(prey, [4.0, 1.0], T)


@pytest.fixture(scope="module")
def model():
    return TrajectorySINDy().fit(
        [noisy(CLEAN[:100], 0.05), noisy(CLEAN[120:150], 0.05)], [T[:100], T[120:150]]
    )


def test_a_line_has_the_band_of_a_linear_regression():
    t, later = np.arange(60.0), np.array([59.0, 70, 200])
    x = 3 + 0.5 * t + np.random.default_rng(0).normal(size=60)
    ahead = TrajectorySINDy(None, ps.PolynomialLibrary(0)).fit(x, t).forecast(later, level=0.9)
    line, covariance = np.polyfit(t, x, 1, cov=True)
    errors = np.sqrt(np.einsum("ij,jk,ik->i", np.vander(later, 2), covariance, np.vander(later, 2)))
    np.testing.assert_allclose(ahead.mean[:, 0], np.polyval(line, later), atol=0.02)
    np.testing.assert_allclose((ahead.upper - ahead.lower)[:, 0] / 2, 1.67 * errors, rtol=0.1)


def test_kicks_widen_the_band_to_the_stationary_spread():
    rng, x = np.random.default_rng(0), [0.0]
    for _ in range(3000):
        x.append(np.exp(-0.1) * x[-1] + np.sqrt(1 - np.exp(-0.2)) * rng.normal())
    with doubts_allowed():
        ahead = TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(x, 0.1).forecast([300, 310])
    assert ahead.upper[0] - ahead.lower[0] < 0.5
    np.testing.assert_allclose([ahead.lower[1], ahead.upper[1]], [[-1.96], [1.96]], rtol=0.15)


@pytest.mark.parametrize("kind", ["polynomial", "constants"])
def test_bands_hold_the_true_states(kind):
    t, inside, library, clean = T, [], None, CLEAN
    if kind == "constants":
        library = FormulaLibrary(["1", "x*exp(-E/x)"], ["x"], ["E"])
        clean = integrate(lambda _, x: 0.05 - 3 * x * np.exp(-9 / x), [8.0], t)
    for seed in range(40):
        with doubts_allowed():
            ahead = (
                TrajectorySINDy(None, library)
                .fit(noisy(clean[:100], 0.02, seed), t[:100])
                .forecast(t[100:], level=0.8)
            )
        inside.append((ahead.lower <= clean[100:]) & (clean[100:] <= ahead.upper))
    assert 0.66 < np.mean(inside) < 0.93


def test_it_goes_on_from_a_record_or_a_start_and_repeats(model):
    np.testing.assert_allclose(model.forecast(T[150:], record=1).mean, CLEAN[150:], atol=0.15)
    ahead = model.forecast(T[:80], x0=[2, 3])
    np.testing.assert_allclose(ahead.mean, model.simulate([2, 3], T[:80]), atol=0.02)
    np.testing.assert_array_equal(np.array(ahead)[:, 0], [[2, 3]] * 3)
    np.testing.assert_array_equal(ahead, pickle.loads(pickle.dumps(model)).forecast(T[:80], [2, 3]))
    assert (ahead.lower[1:] < ahead.mean[1:]).all() and (ahead.mean[1:] < ahead.upper[1:]).all()


@pytest.mark.parametrize("kind", ["smooth", "steps"])
def test_inputs_as_samples_or_as_a_function(kind):
    drive = {"smooth": lambda s: np.sin(1.3 * s), "steps": lambda s: np.floor(s / 2 + 1e-9) % 3}[
        kind
    ]
    clean = integrate(lambda s, x: [x[1], -2 * x[0] - 0.3 * x[1] + drive(s)], [1.0, 0], T)
    model = TrajectorySINDy(order=2).fit(noisy(clean[:130, 0], 0.005), T[:130], drive(T[:130]))
    for u in (drive(T[130:]), drive):
        np.testing.assert_allclose(model.forecast(T[130:], u=u).mean, clean[130:], atol=0.05)
    with pytest.raises(ValueError, match="u is needed"):
        model.forecast(T[130:])


def test_a_run_that_escapes_is_nan_from_there_on():
    with pytest.warns(CSMIOWarning, match="blows up"):
        model = TrajectorySINDy().fit(noisy(1 / (4 - T[:30]), 0.001), T[:30])
    with pytest.warns(CSMIOWarning, match=r"escapes at a time of about (3\.9|4)"):
        ahead = model.forecast(T[30:])
    np.testing.assert_allclose(ahead.mean[:8, 0], 1 / (4 - T[30:38]), rtol=0.02)
    assert np.isnan(np.array(ahead)[:, 11:]).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"t": T}, ValueError, "go on from the end of record 0"),
        ({"t": [12, 11]}, ValueError, "finite numbers that increase"),
        ({"t": [1e12]}, ValueError, "reaches too far"),
        ({"t": [12], "level": 95}, ValueError, "between 0 and 1"),
        ({"t": [12], "x0": [1]}, ValueError, "a finite value for each"),
        ({"t": [12], "u": 1}, ValueError, "no inputs"),
        ({"t": [12], "record": 2}, IndexError, "below 2"),
    ],
)
def test_bad_requests(model, arguments, error, message):
    with pytest.raises(error, match=message):
        model.forecast(**arguments)


def test_a_model_of_format_2_says_why_it_cannot_forecast():
    model = pickle.loads(FORMAT_2["models"]["trajectory"])
    with pytest.raises(ValueError, match="version 0.2.*Fit it again"):
        model.forecast([20])
    assert model.constants_ == {} and list(map(str, to_sympy(model))) == ["hare", "lynx"]


def test_the_plot_shows_the_free_run_and_a_forecast(model):
    ax = plot_fit(model, free_run=True, forecast=T[100:])[0, 0]
    (t, run), (_, ahead) = (line.get_data() for line in ax.lines[3:])
    np.testing.assert_allclose(run, model.simulate(model.states_[0][0], t)[:, 0], atol=2e-3)
    np.testing.assert_array_equal(ahead, model.forecast(T[100:]).mean[:, 0])
    pyplot.close("all")


NAMES = ["S", "I"]


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(3),
        ps.PolynomialLibrary(1) * ps.FourierLibrary(2) + ps.FourierLibrary(),
        ps.GeneralizedLibrary([ps.PolynomialLibrary(2), ps.FourierLibrary()], [[1, 1]], [[0], [1]]),
        FormulaLibrary(["{x}^p", "abs(S - 2)/max(I, 1)", "log10(S)*sign(I - 2)"], NAMES, ["p"]),
        FormulaLibrary(["sqrt(S)"], NAMES) * ps.PolynomialLibrary(1),
        ReactionLibrary(["2 S + I ->", "S -> I; S/(K + S)"], NAMES, {"K": 2}),
    ],
    ids=["polynomial", "tensored", "generalised", "formulas", "formula products", "reactions"],
)
def test_sympy_gives_what_any_optimizer_predicts(library):
    model = ps.SINDy(ps.STLSQ(threshold=0), library).fit(CLEAN, t=T, feature_names=NAMES)
    laws, symbols = to_sympy(model), [sympy.Symbol(name) for name in NAMES]
    assert list(laws) == symbols
    values = [float(law.subs(dict(zip(symbols, CLEAN[7], strict=True)))) for law in laws.values()]
    np.testing.assert_allclose(values, np.asarray(model.predict(CLEAN[[7]]))[0], rtol=1e-6)


def test_other_columns_become_functions_and_names_stay_text():
    names = ["__import__('os').abort()", "a + b"]
    library = ps.CustomLibrary([lambda x: np.exp(-x)], [lambda name: f"decay of {name}"])
    laws = to_sympy(ps.SINDy(ps.STLSQ(threshold=0), library).fit(CLEAN, t=T, feature_names=names))
    assert [symbol.name for symbol in laws] == names
    found = laws[sympy.Symbol("a + b")].atoms(sympy.Function)
    assert found == {sympy.Function(f"decay of {name}")(sympy.Symbol(name)) for name in names}


def test_importing_the_package_does_not_import_sympy():
    code = (
        "import sys, pysindy; before = 'sympy' in sys.modules; "
        "import pysindy_csmio; print(before, 'sympy' in sys.modules)"
    )
    before, after = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert before == after
