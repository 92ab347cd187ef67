"""Where no short law fits: the answer comes early, and runs or says that it does not."""

from functools import cache
from importlib import import_module
from itertools import product

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from benchmarks.problems import datasets
from benchmarks.problems.lab import experiment
from benchmarks.problems.modes import Modes, leading_modes
from benchmarks.suites.reduced import run_of
from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    FormulaLibrary,
    TrajectorySINDy,
    energy_preserving,
)

from ..helpers import (
    assert_model,
    integrate,
    load_or_skip,
    needs_cplex,
    noisy,
    planted,
    warnings_of,
)

SEARCH = import_module("pysindy_csmio._trajectory.search.search")
T = np.arange(200) * 0.015


@cache
def wake(*columns):
    return Modes(load_or_skip(datasets.wake)[:, columns], 0.1)


def fitted(modes, kind=ps.SINDy, bias=False, **settings):
    model = kind(CSMIOOptimizer(**settings), ps.PolynomialLibrary(2, include_bias=bias))
    return model, warnings_of(model.fit, modes.x, modes.dt * np.arange(len(modes.x)))


def lasts(model, modes, name="wake"):
    """In records, by SciPy."""
    return run_of(name, modes, np.asarray(model.coefficients()))["lasts"]


def test_the_wake_is_answered_from_one_start_and_its_blow_up_is_told(monkeypatch):
    monkeypatch.setattr(SEARCH, "_with_other_starts", None)
    monkeypatch.setattr(SEARCH, "with_settled_colour", None)
    modes = wake(1, 2, 3, 4, 9)
    model, said = fitted(modes)
    assert "blows up" in said and "energy_preserving(library, 5)" in said
    assert model.optimizer._fitted.escape.time == pytest.approx(300 * lasts(model, modes), rel=0.02)
    assert set(model.optimizer.verdicts_) == {"approximate"}
    assert said.splitlines()[0].startswith("The model does not run")  # The worst comes first.


def test_a_given_size_fits_the_wake_as_least_squares_does():
    modes = wake(1, 2, 9)
    model, said = fitted(modes, refine=False, n_terms=4)
    assert model.score(modes.x, 0.1 * np.arange(3000)) > 0.99 and "No small model fits" in said


@needs_cplex
def test_the_wake_runs_if_it_preserves_energy():
    modes, library = wake(1, 2, 3, 4, 9), ps.PolynomialLibrary(2, include_bias=False)
    constraints = Constraints(equality=energy_preserving(library, 5))
    model, said = fitted(modes, refine=False, constraints=constraints)
    run = run_of("wake", modes, np.asarray(model.coefficients()))
    assert run["lasts"] == 2 and 0.8 < run["energy"] < 1.25 and "blows up" not in said


def test_both_entry_points_give_one_answer():
    modes = leading_modes("solitons", 3, seed=100)
    rows, records = (fitted(modes, kind, bias=True)[0] for kind in (ps.SINDy, TrajectorySINDy))
    assert not rows.optimizer.refined_ and not records.optimizer.refined_
    np.testing.assert_allclose(rows.coefficients(), records.coefficients(), rtol=1e-6)


def test_a_model_that_runs_is_preferred_to_a_shorter_one_that_does_not():
    modes, name = leading_modes("steepening wave", 3, seed=100), "steepening wave"
    (short, said), (default, _) = (fitted(modes, bias=True, refine=r) for r in (False, "auto"))
    assert lasts(short, modes, name) < 2 and "blows up" in said
    assert lasts(default, modes, name) == 2 and default.complexity > short.complexity


def test_a_regression_says_whether_it_blows_up_in_any_units():
    outcomes = []
    for name, n_modes, unit in product(("solitons", "steepening wave"), (3, 4, 5), (1e-3, 1e4)):
        x, dt = leading_modes(name, n_modes, seed=100)
        model, said = fitted(Modes(x * unit, dt / unit), bias=True, refine=False)
        degrees = model.feature_library.powers_.sum(axis=1)
        coef = np.asarray(model.coefficients()) * unit ** (degrees - 2.0)
        outcomes.append(("blows up" in said, run_of(name, Modes(x, dt), coef)["lasts"] < 2))
    assert {(True, True), (False, False)} == set(outcomes)


@pytest.mark.parametrize("way", ["regression", "given slopes", "refined", "records", "formula"])
def test_a_true_law_that_blows_up_is_adequate_and_says_when(way):
    x = 1 / (4 - T[:, None])
    library = FormulaLibrary(["x", "x^2", "exp(x)"], ["x"]) if way == "formula" else None
    kind = TrajectorySINDy if way in ("records", "formula") else ps.SINDy
    model = kind(CSMIOOptimizer(refine=False if way == "regression" else "auto"), library)
    slopes = {"x_dot": x**2} if way == "given slopes" else {}
    said = warnings_of(model.fit, noisy(x, 0.01 if slopes else 1e-4), T, **slopes)
    assert "blows up if record 0 is run on" in said and "energy_preserving" not in said
    assert model.optimizer._fitted.escape.time == pytest.approx(4, abs=0.1)
    assert model.complexity == 1 and "approximate" not in model.optimizer.verdicts_


@pytest.mark.parametrize("seed", range(4))
def test_given_slopes_are_run_through_noisy_states_and_a_dropped_row(seed):
    x = np.c_[np.exp(-0.5 * T), 1 / (4 - T)]
    slopes = noisy(np.c_[-0.5 * x[:, 0], x[:, 1] ** 2], 0.01, seed)
    slopes[70] = np.nan
    rows = np.asarray(ps.PolynomialLibrary(2).fit_transform(noisy(x, [0.2, 0.05], seed)))
    required = np.array([[0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]], dtype=bool)
    optimizer = CSMIOOptimizer(constraints=Constraints(allowed=required, required=required))
    assert "blows up" in warnings_of(optimizer.fit, rows, slopes)


def test_a_curve_through_sorted_rows_is_no_differential_equation():
    x = np.linspace(0, 1.5, 200)
    assert not warnings_of(CSMIOOptimizer(2).fit, np.c_[x**0, x, x**2], noisy(1 + x**2, 0.02))


def test_the_paper_method_is_not_run():
    assert not warnings_of(ps.SINDy(CSMIOOptimizer.paper(n_terms=1)).fit, 1 / (4 - T[:, None]), T)


@pytest.mark.parametrize("refine", [False, "auto"])
def test_growth_and_the_stiffness_that_it_brings_are_no_blow_up(refine):
    t = np.arange(400) * 0.02
    x = integrate(lambda _, s: [s[0], -s[0] * s[1]], [0.002, 1.0], t)
    model = ps.SINDy(CSMIOOptimizer(1, refine=refine))
    assert "blows up" not in warnings_of(model.fit, noisy(x, 1e-4), t)
    assert_model(model, [{"x0": 1}, {"x0 x1": -1}])


def test_growth_that_doubling_times_hide_is_no_blow_up():
    found = experiment(332)
    assert (found.law, found.design) == ("growth", "doubling")
    assert not warnings_of(TrajectorySINDy().fit, found.x, [found.t] * len(found.x))


def test_a_slow_growth_that_the_data_lack_is_a_blow_up():
    t = np.arange(6000) * 0.1
    spin = np.array([[0.005, 1], [-1, 0.005]])
    optimizer = CSMIOOptimizer(refine=False, constraints=Constraints(lower=spin, upper=spin))
    model = ps.SINDy(optimizer, ps.IdentityLibrary())
    assert "blows up" in warnings_of(model.fit, noisy(np.c_[np.sin(t), np.cos(t)], 0.001), t)


def test_the_noise_of_a_start_is_not_blamed_on_a_growing_law():
    t = np.linspace(0, 25, 800)
    x = np.exp(0.3 * t)[:, None] * np.c_[np.cos(3 * t), -np.sin(3 * t)]
    for seed in range(4):
        model = ps.SINDy(CSMIOOptimizer(refine=False))
        assert "blows up" not in warnings_of(model.fit, noisy(x, 0.15, seed), t)


def test_a_function_of_a_state_is_not_replayed_as_an_input():
    """Replayed, the sinh would no longer hold back the growth."""
    x = integrate(lambda _, s: 3 * s - np.sinh(s), [0.1], 4 * T)
    library = ps.IdentityLibrary() + ps.CustomLibrary([lambda s: np.sinh(s)])
    model = ps.SINDy(CSMIOOptimizer(2, refine=False), library)
    assert "blows up" not in warnings_of(model.fit, x, 4 * T)
    np.testing.assert_allclose(model.coefficients(), [[3, -1]], rtol=0.05)


def test_a_driven_model_is_run_through_its_input():
    u = 0.05 * np.sin(5 * T)
    x = integrate(lambda t, s: s**2 + 0.05 * np.sin(5 * t), [0.25], T)
    model = ps.SINDy(CSMIOOptimizer(2, refine=False))
    assert "blows up" in warnings_of(model.fit, x, T, u=u)


@pytest.mark.parametrize("factor", [1.005, 3])
def test_a_fit_far_worse_than_least_squares_is_approximate(factor):
    x, y, coef = planted(0, sizes=(3, 2), noise=1e-4)
    bounds = {"lower": np.full(coef.shape, -np.inf), "upper": np.full(coef.shape, np.inf)}
    column = np.flatnonzero(coef[0])[0]
    bounds["lower"][0, column] = bounds["upper"][0, column] = factor * coef[0, column]
    optimizer = CSMIOOptimizer(
        constraints=Constraints(allowed=coef != 0, required=coef != 0, **bounds)
    )
    assert "far worse than least squares" in warnings_of(optimizer.fit, x, y)
    assert optimizer.verdicts_ == ["approximate", "adequate"]


@pytest.mark.parametrize("is_fitted", [False, True])
@pytest.mark.parametrize(
    "settings", [{}, {"include_bias": False}, {"degree": 3}, {"interaction_only": True}], ids=str
)
def test_energy_preserving_is_exactly_that(settings, is_fitted):
    rng, library = np.random.default_rng(0), ps.PolynomialLibrary(**settings)
    x = rng.normal(size=(200, 4 + is_fitted))  # A fitted library has an input too.
    matrix, sides = energy_preserving(library.fit(x) if is_fitted else library, 4)
    assert hasattr(library, "powers_") == is_fitted and not sides.any()
    columns, powers = np.asarray(library.fit_transform(x)), library.powers_
    is_quadratic = (powers[:, :4].sum(axis=1) == 2) & (powers.sum(axis=1) == 2)
    gains = (x[:, :4, None] * (columns * is_quadratic)[:, None]).reshape(len(x), -1)
    ranks = [np.linalg.matrix_rank(m) for m in (matrix, gains, np.vstack([matrix, gains]))]
    assert ranks == [len(matrix)] * 3


@pytest.mark.parametrize(
    ("library", "n_states", "message"),
    [
        (ps.FourierLibrary(), 2, "library of polynomials"),
        (ps.PolynomialLibrary(1), 2, "nothing to constrain"),
        (ps.PolynomialLibrary(), 2.0, "whole number"),
        (ps.PolynomialLibrary().fit(np.ones((3, 2))), 3, "fitted to 2 variables"),
    ],
)
def test_energy_preserving_names_what_it_cannot_take(library, n_states, message):
    with pytest.raises(ValueError, match=message):
        energy_preserving(library, n_states)


def test_energy_preserving_goes_with_constraints_by_name():
    library, states = ps.PolynomialLibrary(2).fit(np.ones((3, 3))), ["x", "y", "z"]
    terms, pair = library.get_feature_names(states), energy_preserving(library, 3)
    known = Constraints.from_names(terms, states, upper={"z": {"z": 0}}, equality=pair)
    np.testing.assert_equal(known.equality, pair)


def test_the_test_house_runs_from_its_measured_start():
    path = load_or_skip(lambda download: datasets.locate("measured/armadillo.csv", download))
    table = np.loadtxt(path, delimiter=",", skiprows=1)[:-1]
    hours, u, air = table[:, 0] / 3600, table[:, 1:4], table[:, 4]
    columns = ["W - A", "P_hea", "T_ext - W", "T_ext - A", "I_sol", "1"]
    model = TrajectorySINDy(None, FormulaLibrary(columns, ["A", "W", "T_ext", "P_hea", "I_sol"]))
    warnings_of(model.fit, np.c_[air, np.r_[26.7, np.nan * air[1:]]], hours, u=u)

    def slopes(time, state):
        (a, w), (outside, heat, sun) = state, u[np.searchsorted(hours, time, "right") - 1]
        return model.coefficients() @ [w - a, heat, outside - w, outside - a, sun, 1]

    run = solve_ivp(slopes, hours[[0, -1]], [air[0], 26.7], t_eval=hours, max_step=0.25).y
    # The published law misses by 5.5% of the spread.
    assert np.sqrt(np.mean((run[0] - air) ** 2)) < 0.08 * air.std()
    np.testing.assert_allclose(model.states_[0][:, 1], run[1], atol=0.4 * air.std())
