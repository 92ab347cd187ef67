"""Both solvers against enumeration, and what they say when they stop early."""

import sys

import numpy as np
import pytest

from pysindy_csmio import CSMIOOptimizer, CSMIOWarning
from pysindy_csmio._search import Terms, eliminated, make_evidence, swap_search

from ..helpers import (
    SOLVERS,
    correlated_columns,
    enumerate_best,
    may_be_ambiguous,
    needs_cplex,
    planted,
    subset_rss,
)


def hard_problem(seed, n_rows=40, n_columns=12):
    """No planted model, so that greedy choices are often wrong; scales over twelve decades."""
    rng = np.random.default_rng(seed)
    x = correlated_columns(rng, n_rows, n_columns, 0.9)
    y = x @ rng.normal(size=n_columns) * 0.3 + rng.normal(size=n_rows)
    return x * rng.permutation(np.geomspace(1e-6, 1e6, n_columns)), y, rng


@pytest.mark.parametrize("seed", range(5))
def test_elimination_finds_terms_that_cancel(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 30))
    x[:, 4] = x[:, :4].sum(axis=1) + 0.01 * rng.normal(size=200)
    y = x[:, :5] @ [1, 1, 1, 1, -1] + 1e-4 * rng.normal(size=200)
    x[:, 5:] += 30 * y[:, None]  # Each of these explains more than any true term does.
    rows, bounds = np.column_stack([x, y]), np.full(30, np.inf)
    terms = Terms(np.zeros(30), np.arange(30) == 29, -bounds, bounds, 1.0, None, 8, False)
    problem = make_evidence(rows.T @ rows, terms, 200, 200).problem
    assert swap_search(problem, 8)[6].support != (0, 1, 2, 3, 4, 29)
    assert swap_search(problem, 8, seeds=[eliminated(problem, 10)])[6].support == (
        0,
        1,
        2,
        3,
        4,
        29,
    )


@pytest.fixture
def poor_start(monkeypatch):
    """The swap search usually finds the optimum, which would hide a fault in the exact one."""
    from pysindy_csmio._search import kernels

    def no_swaps(arrays, support):
        return kernels.extensions(arrays, support, -np.inf, np.empty(len(arrays.cross)))

    monkeypatch.setattr(kernels, "swap_until_stable", no_swaps)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("alpha", [0, 3.0])
@pytest.mark.parametrize("seed", range(8))
def test_best_subset_matches_enumeration(solver, alpha, seed, poor_start):
    x, y, _ = hard_problem(seed)
    size = 2 + seed % 5
    result = CSMIOOptimizer.paper(n_terms=size, alpha=alpha, solver=solver).fit(x, y).results_[0]
    assert result.terms == enumerate_best(x, y, size, alpha=alpha)
    assert (result.status, result.gap) == ("optimal", 0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(10))
@may_be_ambiguous
def test_term_costs_match_enumeration(solver, seed, poor_start):
    x, y, rng = hard_problem(seed)
    size, prices = 2 + seed % 4, rng.uniform(0, 8, 12)
    optimizer = CSMIOOptimizer(size, term_costs=prices, noise="white", solver=solver).fit(x, y)
    assert optimizer.results_[0].terms == enumerate_best(x, y, size, prices)
    assert optimizer.results_[0].status == "optimal"


@pytest.mark.parametrize("seed", range(6))
def test_singular_and_wide_problems_match_enumeration(seed, poor_start):
    x, y, _ = hard_problem(seed, n_rows=9, n_columns=13)
    x[:, 3] = x[:, 0] / x[0, 0] + x[:, 1] / x[0, 1]
    found = CSMIOOptimizer.paper(n_terms=4, alpha=0).fit(x, y).results_[0].terms
    assert subset_rss(x, y, found) == pytest.approx(subset_rss(x, y, enumerate_best(x, y, 4)))


def test_every_proven_size_matches_enumeration():
    x, y, _ = planted(3, n_rows=60, n_columns=10, sizes=(4,), noise=1.0)
    result = CSMIOOptimizer(term_costs=None).fit(x, y).results_[0]
    proven = {k: m for k, m in result.by_size.items() if m.status == "optimal"}
    assert set(proven) >= set(range(len(result.terms) + 2))
    for size, model in proven.items():
        assert model.terms == enumerate_best(x, y[:, 0], size)
        assert model.score >= 0
    assert result.by_size[len(result.terms)].score == 0


def test_refit_is_least_squares_without_the_ridge():
    x, y, _ = hard_problem(0)
    optimizer = CSMIOOptimizer.paper(n_terms=4, alpha=20.0).fit(x, y)
    columns = x[:, optimizer.ind_[0]]
    scale = np.linalg.norm(columns, axis=0)
    expected = np.linalg.lstsq(columns / scale, y)[0] / scale
    np.testing.assert_allclose(optimizer.coef_[optimizer.ind_], expected, rtol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_time_limit_warns_with_the_gap(solver):
    x, y, _ = hard_problem(0, n_rows=100, n_columns=40)
    with pytest.warns(CSMIOWarning, match=r"gap 0\.\d+.*time limit"):
        optimizer = CSMIOOptimizer(6, time_limit=1e-9, solver=solver).fit(x, y)
    result = optimizer.results_[0]
    assert (result.status, len(result.terms)) == ("time_limit", 6)
    assert 0 < result.gap < 1


@pytest.mark.parametrize("nodes", [1, 300, 3000, 10_000])
def test_gap_of_an_unfinished_search_covers_the_optimum(nodes, poor_start):
    x, y, _ = hard_problem(1, n_columns=16)
    with pytest.warns(CSMIOWarning, match="node budget"):
        result = CSMIOOptimizer.paper(n_terms=6, alpha=0, max_nodes=nodes).fit(x, y).results_[0]
    best = CSMIOOptimizer.paper(n_terms=6, alpha=0).fit(x, y).results_[0]
    assert result.status == "node_limit"
    assert subset_rss(x, y, result.terms) * (1 - result.gap) <= subset_rss(x, y, best.terms)


def test_an_allowed_gap_is_not_called_optimal():
    x, y, _ = hard_problem(2)
    result = CSMIOOptimizer.paper(n_terms=5, alpha=0, mip_gap=0.2).fit(x, y).results_[0]
    assert result.status == "gap_limit"
    assert 0.8 * subset_rss(x, y, result.terms) <= subset_rss(x, y, enumerate_best(x, y, 5))


def test_forty_of_a_hundred_ends_with_its_gap():
    rng = np.random.default_rng(0)
    with pytest.warns(CSMIOWarning, match="not proven"):
        optimizer = CSMIOOptimizer(40).fit(rng.normal(size=(300, 100)), rng.normal(size=300))
    assert optimizer.complexity == 40
    assert optimizer.results_[0].gap > 0


@needs_cplex
def test_cplex_chooses_the_size_as_the_native_solver_does():
    x, y, coef = planted(0, n_columns=8)
    ours, theirs = (CSMIOOptimizer(solver=solver).fit(x, y) for solver in ("native", "cplex"))
    np.testing.assert_array_equal(theirs.ind_, coef != 0)
    np.testing.assert_allclose(theirs.coef_, ours.coef_)


@needs_cplex
def test_cplex_reports_its_coefficient_bound():
    rng = np.random.default_rng(0)
    base, signal = rng.normal(size=(2, 50))
    x = np.column_stack([base, base + 1e-4 * signal, rng.normal(size=50)])
    with pytest.warns(CSMIOWarning, match="bound B"):
        optimizer = CSMIOOptimizer.paper(n_terms=2, alpha=0, solver="cplex").fit(x, signal)
    assert optimizer.results_[0].status == "coefficient_bound"


@needs_cplex
def test_too_many_columns_for_the_free_cplex():
    x, y, _ = planted(0, n_rows=600, n_columns=520, sizes=(2,))
    with pytest.raises(ValueError, match='Community Edition allows 1000.*solver="native"'):
        CSMIOOptimizer(2, solver="cplex", max_candidates=520).fit(x, y)


def test_without_cplex_the_default_works_and_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "cplex", None)
    x, y, coef = planted(0)
    np.testing.assert_array_equal(CSMIOOptimizer().fit(x, y).ind_, coef != 0)
    with pytest.raises(ImportError, match='pip install cplex.*solver="native"'):
        CSMIOOptimizer(solver="cplex").fit(x, y)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
@may_be_ambiguous
def test_huge_costs_keep_their_order(solver, seed, poor_start):
    x, y, rng = hard_problem(seed, n_columns=8)
    prices = rng.permutation([1e5, 1e6, 1e6, 1e6 + 3, 1e6 + 5, 2e6, 2e6, 1e7])
    optimizer = CSMIOOptimizer(3, term_costs=prices, noise="white", solver=solver).fit(x, y)
    assert optimizer.results_[0].terms == enumerate_best(x, y, 3, prices)
