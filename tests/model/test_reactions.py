"""Reactions, tied coefficients, and states that were never measured."""

import pickle
import sys

import numpy as np
import pysindy as ps
import pytest
from matplotlib import pyplot

from benchmarks.problems import measured_records
from benchmarks.problems.compartments import DEVELOPMENT_MODELS, compartments
from benchmarks.problems.reaction_networks import CANDIDATES, SPECIES, kinetics, random_network
from benchmarks.suites.measured import free_run_error, told
from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    ReactionLibrary,
    TrajectorySINDy,
    plot_fit,
    plot_inclusion,
    summary,
)

from ..helpers import (
    assert_model,
    assert_same_terms,
    doubts_allowed,
    integrate,
    load_or_skip,
    lorenz,
    noisy,
    verdicts,
    warnings_of,
)

T = np.linspace(0, 12, 40)


def rates(model):
    return {own.label: own.rate for own in model.optimizer._fitted.reactions if own.rate}


def simulated(true, species, starts, level=0.02):
    runs = kinetics(list(true), species).runs("", np.array([*true.values()]), starts, T)
    return runs.measured(level, False, 0)


CHAIN = {"A -> B": 0.7, "B -> C": 0.3}
X = simulated(CHAIN, list("ABC"), [(1, 0, 0), (0.4, 1, 0.2)])


@pytest.mark.parametrize("number", range(100, 105))
def test_five_of_85_reactions_without_cplex(number, monkeypatch):
    monkeypatch.setitem(sys.modules, "cplex", None)
    runs = random_network(number, 3, 15)
    model = TrajectorySINDy(None, ReactionLibrary(CANDIDATES, SPECIES))
    with doubts_allowed():
        model.fit(runs.measured(0.03, False, number), runs.t)
    np.testing.assert_allclose(model.coefficients(), runs.coef, rtol=0.25)
    ratios = model.coefficients()[runs.coef != 0] / runs.coef[runs.coef != 0]
    assert len(set(ratios.round(12))) == 5


def test_a_rate_is_never_negative():
    model = TrajectorySINDy(None, ReactionLibrary(["A ->"], ["A"]))
    with pytest.warns(CSMIOWarning, match="equation is empty"):
        model.fit(noisy(np.exp(0.2 * T), 0.01), T)
    assert model.complexity == 0


def test_a_rate_law_with_a_constant_beside_an_ordinary_library():
    def rhs(_, s):
        return [-1.2 * s[0] / (1.5 + s[0]), 1.2 * s[0] / (1.5 + s[0]) - 0.05 * s[1] ** 2]

    x = [noisy(integrate(rhs, start, T), 0.01) for start in ([8.0, 0], [3.0, 6])]
    library = ps.PolynomialLibrary(2) + ReactionLibrary(
        ["S -> P; S/(K + S)", "S -> P"], ["S", "P"], ["K"]
    )
    model = TrajectorySINDy(None, library).fit(x, T)
    np.testing.assert_allclose(
        model.coefficients()[:, 5:], [[0, -1.2, 0], [-0.05, 1.2, 0]], rtol=0.05
    )
    assert model.complexity == 3 and model.constants_["K"] == pytest.approx(1.5, rel=0.1)


def test_the_summary_and_the_plot_speak_in_reactions():
    model = pickle.loads(
        pickle.dumps(TrajectorySINDy(None, ReactionLibrary.all(list("ABC"), 1)).fit(X, T))
    )
    assert rates(model) == pytest.approx(CHAIN, rel=0.02)
    lines = str(summary(model, digits=1)).splitlines()
    assert lines[:2] == ["Reactions", "  2 of 12 candidates"] and lines[5].startswith(
        "  Rival: with ["
    )
    assert lines[3].split()[:4] == ["A", "->", "B", "0.7"] and lines[3].endswith("1.00")
    assert "B -> C" in [label.get_text() for label in plot_inclusion(model).get_xticklabels()]
    assert "A -&gt; B" in summary(model)._repr_html_()
    pyplot.close("all")


def test_networks_that_give_the_same_equations_are_both_named():
    x = simulated({"A -> B + C": 0.3, "A ->": 0.3}, list("ABC"), [(1, 0, 0)])
    model = TrajectorySINDy(
        None, ReactionLibrary(["A -> B + C", "A ->", "A -> B", "A -> C"], list("ABC"))
    )
    said = warnings_of(model.fit, x, T)
    assert all(f"[{label}]" in said for label in model.feature_library.reactions)
    assert verdicts(model) == ["ambiguous"] * 3


def test_constraints_on_reactions_and_what_is_refused():
    library = ReactionLibrary(["A -> B", "B -> C", "C ->", "A -> C"], list("ABC"))
    lower, upper = np.full((3, 4), -np.inf), np.full((3, 4), np.inf)
    lower[1, 0] = upper[1, 0] = 0.7
    constraints = Constraints(allowed=[1, 1, 1, 0], required=[0, 0, 1, 0], lower=lower, upper=upper)
    with doubts_allowed():
        model = TrajectorySINDy(CSMIOOptimizer(constraints=constraints), library).fit(X, T)
    assert (
        model.coefficients()[:, 0].tolist() == [-0.7, 0.7, 0]
        and 2 in model.optimizer.results_[2].candidates
    )
    assert 3 not in model.optimizer.results_[0].candidates
    with pytest.raises(ValueError, match="n_terms counts the terms of one equation"):
        TrajectorySINDy(CSMIOOptimizer(n_terms=1), library).fit(X, T)
    with pytest.raises(ValueError, match="changes C, which is an input"):
        TrajectorySINDy(None, library).fit(X[0][:, :2], T, X[0][:, 2])


def test_coefficients_in_fixed_ratios_are_one_term(monkeypatch):
    monkeypatch.setitem(sys.modules, "cplex", None)
    x = [
        noisy(integrate(lambda _, s: (s[1] - 2 * s[0] ** 2) * np.array([0.4, -0.2]), own, T), 0.05)
        for own in ([3.0, 0], [0.0, 4])
    ]
    ties = np.hstack([np.eye(10), 2 * np.eye(10)]), np.zeros(10)
    optimizer = CSMIOOptimizer(constraints=Constraints(equality=ties))
    model = TrajectorySINDy(optimizer, ps.PolynomialLibrary(3)).fit(x, T)
    assert_model(model, [{"x1": 0.4, "x0^2": -0.8}, {"x1": -0.2, "x0^2": 0.4}], rel=0.15)
    np.testing.assert_allclose(model.coefficients()[0], -2 * model.coefficients()[1])
    assert len(optimizer.rivals(0)) == 3 and optimizer.rivals(0) == optimizer.rivals(1)


def test_eyam_is_sir():
    with doubts_allowed():
        model = told(measured_records.FORMS["eyam"], load_or_skip(measured_records.eyam))
    assert rates(model) == pytest.approx({"S + I -> 2 I": 0.0196, "I ->": 3.16}, rel=0.02)


def test_pinene_has_five_steps():
    with doubts_allowed():
        model = told(measured_records.FORMS["pinene"], load_or_skip(measured_records.pinene))
    assert set(rates(model)) == {"A -> B", "A -> C", "A -> D", "C -> E", "E -> C"}


@pytest.mark.parametrize(("name", "law_error"), [("tclab", 2.71), ("tanks", 32)])
def test_measured_records_with_an_unmeasured_state(name, law_error):
    data = load_or_skip(measured_records.SETS[name])
    with doubts_allowed():
        assert free_run_error(told(measured_records.FORMS[name], data), data) < 1.5 * law_error


@pytest.mark.parametrize("name", DEVELOPMENT_MODELS)
def test_compartment_models(name):
    own = compartments(name)
    with doubts_allowed():
        model = TrajectorySINDy(None, own.library).fit(own.measured(0.02, 100), own.runs.t)
    assert_same_terms(model.coefficients(), own.runs.coef)
    path, truth = model.states_[0][:, own.hidden], own.runs.x[0][:, own.hidden]
    assert (
        np.isnan(model.noise_levels_[own.hidden])
        and model.outliers_[0].shape == own.runs.x[0].shape
    )
    assert np.abs(path - truth).max() < 0.35 * truth.max()
    assert not own.knows_start or path[0] == pytest.approx(truth[0], abs=1e-3)


def lagging():
    x = noisy(integrate(lambda _, s: [s[1] - s[0], -0.3 * s[1]], [0, 5.0], T), 0.01)
    return x * [1, np.nan]


def test_a_fixed_coefficient_fixes_the_scale_and_the_plot_shows_the_path():
    fixed = Constraints.from_names(
        ["1", "x0", "x1"], ["x0", "x1"], allowed={"x1": ["x1"]}, fixed={"x0": {"x1": 1, "x0": -1}}
    )
    model = TrajectorySINDy(CSMIOOptimizer(constraints=fixed), ps.PolynomialLibrary(1)).fit(
        lagging(), T
    )
    assert_model(model, [{"x0": -1, "x1": 1}, {"x1": -0.3}], rel=0.02)
    t, path = plot_fit(model)[1, 0].lines[1].get_data()
    np.testing.assert_allclose(path, 5 * np.exp(-0.3 * t), atol=0.1)
    pyplot.close("all")


@pytest.mark.parametrize("first", [np.nan, 0])
def test_a_state_whose_scale_nothing_fixes_is_named(first):
    x = lagging()
    x[0, 1] = first
    with pytest.warns(CSMIOWarning, match="do not settle the scale of x1"):
        TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(x, T, feature_names=["x0", "x1"])


def test_exchanging_two_unmeasured_states_makes_no_rival():
    (x,) = simulated({"A -> B": 0.6, "B -> C": 0.6, "C ->": 0.15}, list("ABC"), [(9, 0, 0)], 0.002)
    x[1:, :2] = x[0, :2] = np.nan
    library = ReactionLibrary(["A -> B", "B -> C", "B -> A", "A -> C", "C ->"], list("ABC"))
    model = TrajectorySINDy(None, library)
    with doubts_allowed():
        model.fit(x, T)
    # With both starts unknown, two sources side by side explain C as well as a chain does.
    mirrors = [{"A -> B", "B -> C", "C ->"}, {"B -> A", "A -> C", "C ->"}]
    others = [
        {library.reactions[j] for j in own.columns} for own in model.optimizer._fitted.networks
    ]
    assert set(rates(model)) in [*mirrors, {"A -> C", "B -> C", "C ->"}]
    assert sum(own in mirrors for own in others) == 1


@pytest.mark.parametrize("seed", range(3))
def test_lorenz_from_x_and_z(seed):
    x = noisy(integrate(lorenz, [-8, 8, 27], np.arange(501) * 0.01)[:, [0, 2]], 0.2, seed)
    with doubts_allowed():
        model = TrajectorySINDy(order=[2, 1]).fit(x, 0.01, feature_names=["x", "z"])
    expected = [
        {"x_dot": 1},
        {"z": -8 / 3, "x^2": 1, "x x_dot": 0.1},
        {"x": 270, "x_dot": -11, "x z": -10},
    ]
    assert_model(model, expected, rel=0.15)
    assert model.states_[0].shape == (501, 3) and model.score(x, 0.01) > 0.5


def test_the_advice_names_the_order_to_try():
    x = noisy(integrate(lorenz, [-8, 8, 27], np.arange(300) * 0.01)[:, [0, 2]], 0.01)
    with pytest.warns(CSMIOWarning, match=r"Equation x':.*order=\[2, 1\]"):
        TrajectorySINDy().fit(x, 0.01, feature_names=["x", "z"])


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([2], "an entry for each of the 2"),
        ([1, 3], "order must be 1 or 2"),
        ([1, 2], "never measured"),
    ],
)
def test_bad_orders(order, message):
    with pytest.raises(ValueError, match=message):
        TrajectorySINDy(None, FormulaLibrary(["a"], ["a", "b"]), order=order).fit(lagging(), T)
