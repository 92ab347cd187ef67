"""Laws with unknown constants inside."""

import pickle

import numpy as np
import pysindy as ps
import pytest
from matplotlib import pyplot
from scipy.optimize import least_squares
from sklearn.base import clone

from benchmarks.problems.laws_with_constants import DEVELOPMENT_LAWS, Law
from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    TrajectorySINDy,
    plot_fit,
    plot_inclusion,
    plot_scores,
    summary,
)

from ..helpers import (
    PREY,
    assert_model,
    assert_same_terms,
    doubts_allowed,
    integrate,
    noisy,
    prey,
    verdicts,
)

T, STARTS = np.arange(80) * 0.05, (0.01, 0.7, 1.4, 2)


def enzyme(supply, rate, k, starts=STARTS):
    return np.array([integrate(lambda _, x: supply - rate * x / (k + x), [x0], T) for x0 in starts])


X = enzyme(0.6, 1.5, 0.3) + 0.02 * np.random.default_rng(0).normal(size=(4, 80, 1))


def fit(constants=("K",), x=X, t=T, **settings):
    library = ps.PolynomialLibrary(3) + FormulaLibrary(["x/(K + x)"], ["x"], constants)
    return TrajectorySINDy(CSMIOOptimizer(**settings), library).fit(list(x), t)


def test_values_and_errors_are_those_of_least_squares():
    model = fit()
    best = least_squares(
        lambda p: (enzyme(*p[:3], p[3:]) - X).ravel(), [0.6, 1.5, 0.3, *STARTS], diff_step=1e-5
    )
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal() * np.mean(best.fun**2))[:3]
    assert np.flatnonzero(model.coefficients()).tolist() == [0, 4] and verdicts(model) == [
        "adequate"
    ]
    found = [*np.abs(model.coefficients()[0, [0, 4]]), model.constants_["K"]]
    assert (np.abs(found - best.x[:3]) < 0.2 * errors).all()
    stated = [*model.optimizer.standard_errors_[0, [0, 4]], model.constant_errors_["K"]]
    np.testing.assert_allclose(stated, errors, rtol=0.1)


@pytest.mark.parametrize("name", DEVELOPMENT_LAWS)
def test_each_kind_of_constant_is_found_without_a_start(name):
    law = Law(name)
    runs, model = law.runs(), TrajectorySINDy(None, law.library())
    with doubts_allowed():
        model.fit(runs.measured(0.01, False, 100), runs.t, runs.u)
    assert_same_terms(model.coefficients(), runs.coef)
    assert model.constants_ == pytest.approx(law.named_constants, rel=0.2)


@pytest.mark.parametrize(
    "name", ["Monod batch", "toggle", "draining tank", "Toda", "cooled reactor", "shaken spring"]
)
@pytest.mark.parametrize(("size", "unit"), [(1e6, 1e-3), (1e-5, 3600)])
def test_other_units_give_the_same_law(name, size, unit):
    law = Law(name)
    runs = law.runs()
    x, u = runs.measured(0.01, False, 100), runs.u and [unit * own for own in runs.u]
    with doubts_allowed():
        plain = TrajectorySINDy(None, law.library()).fit(x, runs.t, runs.u)
        other = TrajectorySINDy(None, law.library()).fit(
            [size * own for own in x], unit * runs.t, u
        )
    assert_same_terms(other.coefficients(), plain.coefficients())
    factors = {"K": size, "E": size, "k": 1 / (unit if u else size), "n": 1, "p": 1}
    scaled = {key: value * factors[key[0]] for key, value in plain.constants_.items()}
    assert other.constants_ == pytest.approx(scaled, rel=0.01)


@pytest.mark.parametrize("formula", ["{x}/(K + {x})", "{x}*{y}/(K + {y})", "{x}^K"])
def test_a_polynomial_gains_no_curved_term(formula):
    t = np.arange(200) * 0.1
    library = ps.PolynomialLibrary(2) + FormulaLibrary([formula], ["x0", "x1"], ["K"])
    model = TrajectorySINDy(None, library).fit(noisy(integrate(prey, [4.0, 1.0], t), 0.03), t)
    assert_model(model, PREY, rel=0.03)
    assert model.constants_ == {} and "K_x0" in model.get_feature_names()[6]


def test_a_common_denominator_is_shared_and_may_span_libraries():
    def rhs(_, s):
        return [-2 * s[0] / (1 + 0.5 * s[0] + 2 * s[1]), -1.2 * s[1] / (1 + 0.5 * s[0] + 2 * s[1])]

    t = np.linspace(0, 12, 50)
    x = [
        noisy(integrate(rhs, start, t), 0.01, k)
        for k, start in enumerate([(9, 0.3), (1, 3), (6, 2)])
    ]
    first, second = (
        FormulaLibrary([f"{name}/(1 + a*x + b*y)"], ["x", "y"], ["a", "b"]) for name in "xy"
    )
    model = TrajectorySINDy(None, ps.PolynomialLibrary(2) + first + second).fit(x, t)
    assert model.constants_ == pytest.approx({"a": 0.5, "b": 2}, rel=0.1) and model.complexity == 2


@pytest.mark.parametrize(
    ("formula", "constants", "function"),
    [
        ("sin(w*u + phase)", {"w": 2.3, "phase": 1.0}, lambda u, w, phase: np.sin(w * u + phase)),
        ("cos(6.2832*u/period)", {"period": 3.1}, lambda u, period: np.cos(6.2832 * u / period)),
        ("max(u - onset, 0)", {"onset": 8.3}, lambda u, onset: np.maximum(u - onset, 0)),
        (
            "exp(-(u - c)^2/s^2)",
            {"c": 12.0, "s": 2.0},
            lambda u, c, s: np.exp(-((u - c) ** 2) / s**2),
        ),
    ],
)
def test_phases_periods_thresholds_and_pulses(formula, constants, function):
    t = np.linspace(0, 20, 150)
    x = noisy(integrate(lambda t, x: function(t, **constants) - 0.5 * x, [2.0], t), 0.01)
    library = ps.PolynomialLibrary(1) + FormulaLibrary([formula], ["x", "u"], list(constants))
    model = TrajectorySINDy(None, library).fit(x, t, t)
    assert model.complexity == 2 and model.constants_ == pytest.approx(constants, rel=0.05)


def test_second_order_with_gaps_outliers_and_uneven_times():
    t = np.sort(np.random.default_rng(0).uniform(0, 20, 300))
    x = noisy(
        integrate(lambda _, s: [s[1], -3 * np.sin(0.8 * s[0]) - 0.2 * s[1]], [3.2, 0], t), 0.02
    )[:, 0]
    x[100:110], x[200] = np.nan, 9
    library = ps.PolynomialLibrary(2) + FormulaLibrary(["sin(k*a)"], ["a", "v"], ["k"])
    model = TrajectorySINDy(None, library, order=2).fit(x, t)
    np.testing.assert_allclose(model.coefficients()[1], [0, 0, -0.2, 0, 0, 0, -3], rtol=0.03)
    assert model.constants_["k"] == pytest.approx(0.8, rel=0.02) and model.outliers_[0][200]


def test_starts_bounds_and_constraints():
    assert fit({"K": 40.0}).constants_["K"] == pytest.approx(0.3, rel=0.2)
    assert fit({"K": (0.1, 1)}).constants_["K"] == pytest.approx(0.3, rel=0.2)
    known = fit({"K": (0.3, 0.3)})
    assert (known.constants_, known.constant_errors_) == ({"K": 0.3}, {"K": 0})
    with pytest.warns(CSMIOWarning, match="constant K: it rests on a bound"):
        assert fit({"K": (0.1, 0.27)}, max_terms=2).constants_["K"] == pytest.approx(0.27)
    bounds = np.full((2, 5), np.inf) * [[-1], [1]]
    bounds[:, 4] = -1.5
    fixed = fit(constraints=Constraints(lower=bounds[0], upper=bounds[1]))
    assert fixed.coefficients()[0, 4] == -1.5 and fixed.constants_["K"] == pytest.approx(
        0.3, rel=0.2
    )
    with doubts_allowed():
        assert fit(n_terms=3).complexity == 3
        assert fit(constraints=Constraints(allowed=[1, 1, 1, 1, 0])).constants_ == {}


def test_a_constant_that_the_data_do_not_settle_is_said_to_be_so():
    library = FormulaLibrary(["x/(K + x)"], ["x"], ["K"])
    with pytest.warns(CSMIOWarning, match="do not settle the constant K"):
        model = TrajectorySINDy(None, library).fit(noisy(np.exp(-T), 0.05), T)
    assert (
        verdicts(model) == ["ambiguous"] and model.constant_errors_["K"] > model.constants_["K"] / 2
    )


def test_it_prints_predicts_simulates_clones_and_pickles(capsys):
    model = pickle.loads(pickle.dumps(fit()))
    k, (supply, *_, rate) = model.constants_["K"], model.coefficients()[0]
    model.print()
    assert f"x/({k:.4g} + x)" in capsys.readouterr().out and f"K {k:.4g}" in " ".join(
        str(summary(model)).split()
    )
    np.testing.assert_allclose(np.asarray(model.predict(X[1])), supply + rate * X[1] / (k + X[1]))
    np.testing.assert_allclose(model.simulate([2.0], T), enzyme(supply, -rate, k)[3], atol=1e-6)
    assert clone(model).fit(list(X), T).constants_ == model.constants_
    assert plot_fit(model).size and plot_scores(model).lines and plot_inclusion(model).images
    pyplot.close("all")


def test_two_models_may_share_a_library():
    library = ps.PolynomialLibrary(1) + FormulaLibrary(["x/(K + x)"], ["x"], ["K"])
    first = TrajectorySINDy(None, library).fit(list(X), T)
    before = first.equations()
    TrajectorySINDy(None, library).fit(list(10 * X), T)
    TrajectorySINDy(None, first.feature_library).fit(list(10 * X), T)
    assert first.equations() == before


@pytest.mark.parametrize(
    ("library", "message"),
    [
        (FormulaLibrary(["log(x - 1)"], ["x"]), r"'log\(x - 1\)' is not finite on the data"),
        (FormulaLibrary(["(x - 1)^p"], ["x"], ["p"]), "is not finite on the data"),
        (FormulaLibrary(["x*y"], ["x", "y"]), "must name all 1 states"),
        (FormulaLibrary(["x^p"], ["x"], ["p"]) * ps.PolynomialLibrary(), "not multiplied"),
    ],
)
def test_what_cannot_be_fitted(library, message):
    with pytest.raises(ValueError, match=message):
        TrajectorySINDy(None, library).fit(list(X), T)


def test_variables_in_another_order_are_refused():
    with pytest.raises(ValueError, match="must be in the model's order"):
        TrajectorySINDy(None, FormulaLibrary(["a"], ["a", "b"])).fit(
            np.hstack(X[:2]), T, None, ["b", "a"]
        )
