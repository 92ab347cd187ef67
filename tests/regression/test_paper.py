"""`CSMIOOptimizer.paper()` against the paper's tables and a plain reading of its algorithm."""

import numpy as np
import pysindy as ps
import pytest
from sklearn.linear_model import LassoLars
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.preprocessing import scale

from benchmarks.harness import quoted
from benchmarks.problems import datasets
from pysindy_csmio import CSMIOOptimizer

from ..helpers import doubts_allowed, load_or_skip, named_terms, planted, subset_rss, subsets


@pytest.mark.parametrize(("degree", "digits"), [(2, 4), (3, 5)])
def test_cylinder_tables_to_every_printed_digit(degree, digits):
    x, x_dot = load_or_skip(datasets.cylinder)
    table = quoted.CYLINDER[degree]
    optimizer = CSMIOOptimizer.paper(n_terms=[len(equation) for equation in table], alpha=0)
    model = ps.SINDy(optimizer, ps.PolynomialLibrary(degree))
    model.fit(x, t=0.02, x_dot=x_dot, feature_names=["x", "y", "z"])
    found = [{name: round(c, digits) for name, c in terms.items()} for terms in named_terms(model)]
    assert found == table


@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(3)])
@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_matches_a_direct_grid_search(seed, cv):
    x, y, _ = planted(seed, n_rows=45, n_columns=6, sizes=(2,), noise=2.0)
    xs, ys = x / np.sqrt(np.mean(x**2, axis=0)), y[:, 0] / np.sqrt(np.mean(y**2))

    def ridge(rows, size, alpha):
        fits = []
        for support in subsets(6, size):
            a = xs[rows][:, support]
            coef = np.linalg.solve(a.T @ a + alpha * np.eye(size), a.T @ ys[rows])
            fits.append((np.sum((a @ coef - ys[rows]) ** 2) + alpha * coef @ coef, support, coef))
        return min(fits)[1:]

    def error(size, alpha):
        fits = [(ridge(train, size, alpha), test) for train, test in cv.split(xs)]
        return sum(np.sum((xs[test][:, s] @ coef - ys[test]) ** 2) for (s, coef), test in fits)

    alphas = np.abs(xs.T @ ys).max() * np.geomspace(1e-4, 1, 6)
    size, alpha = min(((k, a) for k in (1, 2, 3, 4) for a in alphas), key=lambda ka: error(*ka))
    with doubts_allowed():
        result = CSMIOOptimizer.paper(max_terms=4, n_alphas=6, cv=cv).fit(x, y).results_[0]
    assert result.terms == ridge(np.arange(45), size, alpha)[0]
    assert result.alpha == pytest.approx(alpha)
    assert result.by_size[size].cv_error == pytest.approx(error(size, alpha) * np.mean(y**2))


def test_the_grid_starts_higher_when_columns_outnumber_rows():
    x, y, _ = planted(0, n_rows=20, n_columns=25, sizes=(1,), noise=1e-3)
    largest = np.abs((x / np.sqrt(np.mean(x**2, axis=0))).T @ y / np.sqrt(np.mean(y**2))).max()
    assert CSMIOOptimizer.paper(n_terms=1).fit(x, y).results_[0].alpha == pytest.approx(
        largest / 100
    )


def test_the_screen_keeps_what_lasso_lars_ranks_first():
    x, y, _ = planted(1, n_rows=400, n_columns=150, noise=3.0)
    optimizer = CSMIOOptimizer.paper(n_terms=3, alpha=0, max_candidates=20, screening_alpha=1e-3)
    for result, target in zip(optimizer.fit(x, y).results_, y.T, strict=True):
        lasso = LassoLars(alpha=1e-3).fit(scale(x), scale(target)).coef_
        assert result.candidates == tuple(sorted(np.argsort(-np.abs(lasso))[:20]))
        assert subset_rss(x, target, result.terms) == pytest.approx(
            min(subset_rss(x, target, [result.candidates[j] for j in s]) for s in subsets(20, 3))
        )


def test_paper_is_the_same_class_with_other_settings():
    optimizer = CSMIOOptimizer.paper(max_terms=7)
    assert type(optimizer) is CSMIOOptimizer
    assert (optimizer.max_terms, optimizer.selection, optimizer.rescreen) == (7, "cv", False)
