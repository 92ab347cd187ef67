"""Constraints, against enumeration with constrained least squares and on planted models."""

import sys
from itertools import product

import numpy as np
import pysindy as ps
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, linprog, minimize

from benchmarks.problems import noise, systems
from pysindy_csmio import Constraints, CSMIOOptimizer, summary

from ..helpers import (
    SOLVERS,
    assert_model,
    assert_same_terms,
    doubts_allowed,
    enumerate_best,
    fit_records,
    integrate,
    may_be_ambiguous,
    needs_cplex,
    planted,
    subset_rss,
    subsets,
)


def constrained(n_terms=None, settings=None, **constraints):
    return CSMIOOptimizer(n_terms, constraints=Constraints(**constraints), **(settings or {}))


@pytest.fixture(scope="module")
def lorenz():
    return systems.lorenz(5000, dt=0.002, degree=2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_bounds_and_required_terms_match_enumeration(seed, solver):
    x, y, _ = planted(seed, n_rows=40, n_columns=9, sizes=(5,), noise=1.0)
    rng, y, size = np.random.default_rng(seed), y[:, 0], 3 + seed % 3
    scales = 10 ** rng.uniform(-3, 3, 9)
    lower = rng.choice([-np.inf, -0.7, 0], 9) / scales
    upper = rng.choice([np.inf, 0.7], 9) / scales
    required = np.arange(9) < seed % 3
    x, bounds = x * scales, {"lower": lower, "upper": upper}
    settings = {"term_costs": None, "noise": "white", "solver": solver}
    with doubts_allowed():  # A bound may hold a required term at zero.
        optimizer = constrained(size, settings, required=required, **bounds).fit(x, y)
    best = enumerate_best(x, y, size, required=np.flatnonzero(required), **bounds)
    coef = optimizer.coef_[0]
    assert np.sum((y - x @ coef) ** 2) == pytest.approx(subset_rss(x, y, best, **bounds))
    assert (lower <= coef).all() and (coef <= upper).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
@may_be_ambiguous
@pytest.mark.filterwarnings("ignore:.*far worse than least squares")  # The value is false.
def test_a_fixed_value_matches_enumeration_on_what_it_leaves(seed, solver):
    x, y, _ = planted(seed, n_rows=40, n_columns=9, sizes=(4,), noise=1.0)
    last = np.arange(9) == 8
    bounds = {"lower": np.where(last, 3.0, -np.inf), "upper": np.where(last, 3.0, np.inf)}
    optimizer = constrained(4, {"term_costs": None, "solver": solver}, **bounds).fit(x, y)
    assert optimizer.results_[0].terms == (*enumerate_best(x[:, :8], y[:, 0] - 3 * x[:, 8], 3), 8)
    assert (optimizer.coef_[0, 8], optimizer.standard_errors_[0, 8]) == (3, 0)


def least_joint_rss(x, y, size, equality, inequality):
    p, design, goal = x.shape[1], block_diag(x, x), y.T.ravel()
    rows = np.vstack([equality[0], inequality[0]])
    least, most = np.r_[equality[1], -np.inf], np.r_[equality[1], inequality[1]]
    results = []
    for first, second in product(subsets(p, size), repeat=2):
        used = [*first, *(p + j for j in second)]
        a, b = design[:, used], rows[:, used]
        start = linprog(np.zeros(len(used)), b[1:], most[1:], b[:1], most[:1], (None, None)).x
        if start is not None:
            result = minimize(
                lambda c, a=a: (np.mean((a @ c - goal) ** 2), 2 * a.T @ (a @ c - goal) / len(a)),
                start,
                jac=True,
                method="SLSQP",
                constraints=[LinearConstraint(b[[i]], least[i], most[i]) for i in (0, 1)],
                tol=1e-13,
            )
            results.append(result.fun * len(goal))
    return min(results)


@needs_cplex
@pytest.mark.parametrize("seed", range(5))
@may_be_ambiguous
def test_linked_equations_match_enumeration(seed):
    x, y, coef = planted(seed, n_rows=60, n_columns=5, sizes=(2, 2), noise=2.0)
    rows = np.random.default_rng(seed).normal(size=(2, 10))
    equality = (rows[:1], rows[:1] @ coef.ravel() + 1.0)
    inequality = (rows[1:], rows[1:] @ coef.ravel() - 1.0)
    optimizer = constrained(2, {"term_costs": None}, equality=equality, inequality=inequality)
    found = optimizer.fit(x, y).coef_
    assert np.sum((y - x @ found.T) ** 2) == pytest.approx(
        least_joint_rss(x, y, 2, equality, inequality)
    )
    assert equality[0] @ found.ravel() == pytest.approx(equality[1], abs=1e-10)
    assert inequality[0] @ found.ravel() <= inequality[1] + 1e-10
    assert optimizer.results_[0].status == "optimal"


@needs_cplex
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("sigma", [0, 10])
def test_conserved_population(sigma, degree):
    def rhs(_, s):
        return [-3e-5 * s[0] * s[1], 3e-5 * s[0] * s[1] - 0.1 * s[1], 0.1 * s[1]]

    x = integrate(rhs, [9990.0, 10.0, 0.0], np.arange(1500) * 0.1)
    x += sigma * np.random.default_rng(0).normal(size=x.shape)
    library = ps.PolynomialLibrary(degree).fit(x)
    p = library.n_output_features_
    model = ps.SINDy(constrained(equality=(np.tile(np.eye(p), 3), np.zeros(p))), library)
    model.fit(x, t=0.1, feature_names=list("SIR"))
    assert_model(model, [{"S I": -3e-5}, {"I": -0.1, "S I": 3e-5}, {"I": 0.1}])
    np.testing.assert_allclose(model.coefficients().sum(axis=0), 0, atol=1e-14)
    errors = model.optimizer.standard_errors_
    assert errors[0].max() == pytest.approx(errors[1, errors[0].argmax()])
    assert model.optimizer.inclusion_probabilities_[model.optimizer.ind_].min() > 0.95
    assert "proven best" in str(summary(model))


@needs_cplex
@pytest.mark.parametrize("sigma", [0, 0.1])
@pytest.mark.filterwarnings("ignore:.*far worse than least squares")  # The link is false.
def test_a_link_brings_in_terms_that_screening_drops(sigma):
    x, y, coef = planted(0, n_columns=400, sizes=(2, 2, 2), noise=sigma)
    a, b = np.flatnonzero(~coef.any(axis=0))[[5, 300]]
    row = np.zeros((3, 400))
    row[0, a] = row[1, b] = 1
    found = constrained(equality=(sparse.csr_array(row.reshape(1, -1)), [0.01])).fit(x, y).coef_
    assert found[0, a] + found[1, b] == pytest.approx(0.01, abs=1e-12)
    assert_same_terms(found * (row == 0), coef)


@needs_cplex
def test_named_link_in_a_large_library():
    system = systems.lorenz(5000, dt=0.002, degree=5)
    tie = {("x", "x"): 1, ("x", "y"): 1}
    balance = {("y", "x z"): 1, ("z", "y x"): 1}
    names = systems.term_names(5, "xyz")
    given = Constraints.from_names(names, "xyz", equality=[(tie, 0), (balance, 0)])
    model = ps.SINDy(CSMIOOptimizer(constraints=given), system.library())
    coef = fit_records(model, noise.measure(system, 0.1, 0), system.dt).coefficients()
    assert_same_terms(coef, system.coef)
    assert [coef[0, 1] + coef[0, 2], coef[1, 6] + coef[2, 5]] == pytest.approx([0, 0], abs=1e-12)


@may_be_ambiguous
def test_a_term_allowed_in_one_equation_only():
    x, _, _ = planted(0)
    y = np.column_stack([x[:, 3], x[:, 3]]) + 0.1 * np.random.default_rng(1).normal(size=(300, 2))
    allowed = np.ones((2, 12), dtype=bool)
    allowed[1, 3] = False
    assert constrained(allowed=allowed).fit(x, y).ind_[:, 3].tolist() == [True, False]


def test_ten_species_each_limited_to_its_own_terms():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 2, size=(1500, 10))
    library = ps.PolynomialLibrary(2).fit(x)
    y = x * (1 - x - 0.5 * np.roll(x, 1, axis=1)) + 0.05 * rng.normal(size=x.shape)
    allowed = library.powers_.T > 0
    optimizer = constrained(allowed=allowed).fit(library.transform(x), y)
    assert not optimizer.coef_[~allowed].any()
    assert optimizer.ind_.sum(axis=1).tolist() == [3] * 10


@pytest.mark.parametrize(
    "settings", [{}, {"rescreen": False}, {"selection": "cv", "alpha": 0, "max_terms": 2}]
)
def test_a_required_term_survives_on_pure_noise(settings):
    rng = np.random.default_rng(0)
    with doubts_allowed():
        optimizer = constrained(None, settings, required=np.arange(300) == 211)
        assert optimizer.fit(rng.normal(size=(100, 300)), rng.normal(size=100)).ind_[0, 211]


def test_a_rate_known_to_be_negative():
    x, y, coef = planted(0, sizes=(3,))
    column = coef[0].argmax()
    upper = np.where(np.arange(12) == column, 0, np.inf)
    assert coef[0, column] > 0
    assert constrained(upper=upper).fit(x, y).coef_[0, column] <= 0


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_fixed_and_bounded_values_hold_without_cplex(lorenz, sigma, monkeypatch):
    monkeypatch.setitem(sys.modules, "cplex", None)
    given = constrained(lower=-30, upper=30, equality=(2 * np.eye(30)[[11]], [56]))
    coef = fit_records(ps.SINDy(given), noise.measure(lorenz, sigma, 0), lorenz.dt).coefficients()
    assert coef[1, 1] == 28
    assert_same_terms(coef, lorenz.coef)


def test_a_diagonal_fixed_at_minus_one():
    system = systems.lorenz96(2000, n_states=6)
    fixed = {name: {name: -1} for name in system.state_names}
    names = systems.term_names(2, system.state_names)
    given = Constraints.from_names(names, system.state_names, fixed=fixed)
    problem = noise.noisy_derivative(system, 3, 1)
    coef = CSMIOOptimizer(constraints=given).fit(problem.library, problem.targets).coef_
    assert np.diag(coef[:, 1:]).tolist() == [-1] * 6
    assert_same_terms(coef, system.coef)


def test_names_say_the_same_as_arrays():
    given = Constraints.from_names(
        ["1", "x", "y", "x y"],
        ["x", "y"],
        allowed={"x": ["x", "y x"]},
        forbidden={"y": "1"},
        required={"y": ["y"]},
        lower={"x": {"x": 0}},
        upper={"y": {"y": 2}},
        fixed={"y": {"x": 5}},
        inequality=[({("x", "x"): 2, ("y", "x y"): -1}, 3)],
    )
    assert given.allowed.tolist() == [[0, 1, 0, 1], [0, 1, 1, 1]]
    assert np.argwhere(given.required).tolist() == [[1, 2]]
    assert (given.lower[:, 1].tolist(), given.upper[1].tolist()) == ([0, 5], [np.inf, 5, 2, np.inf])
    assert [part.tolist() for part in given.inequality] == [[[0, 2, 0, 0, 0, 0, 0, -1]], [3]]


def test_a_misspelt_name_lists_near_matches():
    with pytest.raises(ValueError, match=r"no term named 'xy'. Near matches: \['x y'"):
        Constraints.from_names(["1", "x", "x y"], ["x"], required={"x": ["xy"]})
    with pytest.raises(ValueError, match="no equation named 'hares'.*'hare'"):
        Constraints.from_names(["1"], ["hare", "lynx"], allowed={"hares": []})


SUM = np.ones((1, 24))


@pytest.mark.parametrize(
    ("n_terms", "given"),
    [
        (None, {"lower": 1, "upper": 0}),
        (None, {"allowed": False, "required": True}),
        (None, {"allowed": np.arange(12) > 0, "lower": 0.1}),
        (None, {"equality": (0 * SUM, [1])}),
        (1, {"required": np.arange(12) < 2}),
        (3, {"allowed": np.arange(12) < 2}),
        pytest.param(None, {"upper": 0, "equality": (SUM, [1])}, marks=needs_cplex),
        pytest.param(None, {"equality": (SUM, [1]), "inequality": (SUM, [0])}, marks=needs_cplex),
        pytest.param(1, {"upper": 1, "equality": (SUM, [5])}, marks=needs_cplex),
    ],
)
def test_constraints_that_cannot_be_met(n_terms, given):
    with pytest.raises(ValueError, match="cannot be met"):
        constrained(n_terms, **given).fit(*planted(0)[:2])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"allowed": [0, 3, 5]}, "mask of True and False"),
        ({"upper": np.ones((3, 12))}, r"upper must broadcast to .* \(2, 12\)"),
        ({"lower": np.nan}, "lower must not hold NaN"),
        ({"equality": SUM}, r"must be a pair \(A, b\)"),
        ({"inequality": (SUM[:, :12], [1])}, r"needs A of shape .* \(1, 24\)"),
    ],
)
def test_malformed_constraints(given, message):
    with pytest.raises(ValueError, match=message):
        constrained(**given).fit(*planted(0)[:2])


def test_links_need_cplex(monkeypatch):
    with pytest.raises(ValueError, match="cannot meet constraints that link"):
        constrained(None, {"solver": "native"}, equality=(SUM, [1])).fit(*planted(0)[:2])
    monkeypatch.setitem(sys.modules, "cplex", None)
    with pytest.raises(ImportError, match="pip install cplex"):
        constrained(equality=(SUM, [1])).fit(*planted(0)[:2])


@needs_cplex
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_conservation_over_twelve_equations_fits_the_free_cplex(sigma):
    rng, coef = np.random.default_rng(0), np.zeros((12, 60))
    for j in range(48):
        coef[[j % 12, (j + 1 + j // 12) % 12], j] = rng.uniform(1, 2) * np.array([1, -1])
    x = rng.normal(size=(500, 60))
    y = x @ coef.T + sigma * rng.normal(size=(500, 12))
    found = constrained(equality=(np.tile(np.eye(60), 12), np.zeros(60))).fit(x, y).coef_
    assert_same_terms(found, coef)
    np.testing.assert_allclose(found.sum(axis=0), 0, atol=1e-12)
