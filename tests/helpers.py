"""Planted problems, and answers worked out without the package."""

import warnings
from contextlib import contextmanager
from importlib.util import find_spec
from inspect import signature
from itertools import combinations

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear
from sklearn.base import clone

from benchmarks.problems.datasets import MissingData
from pysindy_csmio import CSMIOWarning

needs_cplex = pytest.mark.skipif(not find_spec("cplex"), reason="the cplex extra is not installed")
# For data that are meant to leave the terms in doubt.
may_be_ambiguous = pytest.mark.filterwarnings(r"ignore:Equation \S+ The terms are ambiguous")
SOLVERS = ["native", pytest.param("cplex", marks=needs_cplex)]


def correlated_columns(rng, n_rows, n_columns, correlation=0.7):
    lags = np.abs(np.subtract.outer(range(n_columns), range(n_columns)))
    return rng.normal(size=(n_rows, n_columns)) @ np.linalg.cholesky(correlation**lags).T


def planted(seed, n_rows=300, n_columns=12, sizes=(2, 3), noise=0.1):
    """A library, targets, and the coefficients behind them."""
    rng = np.random.default_rng(seed)
    x = correlated_columns(rng, n_rows, n_columns)
    coef = np.zeros((len(sizes), n_columns))
    for row, size in zip(coef, sizes, strict=True):
        values = rng.uniform(1, 2, size) * rng.choice([-1, 1], size)
        row[rng.choice(n_columns, size, replace=False)] = values
    return x, x @ coef.T + noise * rng.normal(size=(n_rows, len(sizes))), coef


def subset_rss(x, y, support, alpha=0.0, lower=None, upper=None):
    """RSS plus the ridge penalty on columns of unit mean square."""
    support = list(support)
    if not support:
        return y @ y
    scale = np.sqrt(np.mean(x[:, support] ** 2, axis=0))
    rows = np.vstack([x[:, support] / scale, np.sqrt(alpha) * np.eye(len(support))])
    goal = np.r_[y, np.zeros(len(support))]
    if lower is None:
        coef = np.linalg.lstsq(rows, goal)[0]
    else:
        coef = lsq_linear(rows, goal, (lower[support] * scale, upper[support] * scale), "bvls").x
    return np.sum((rows @ coef - goal) ** 2)


def enumerate_best(x, y, size, prices=None, required=(), **kwargs):
    prices = np.zeros(x.shape[1]) if prices is None else prices
    return min(
        (s for s in subsets(x.shape[1], size) if set(required) <= set(s)),
        key=lambda s: len(y) * np.log(subset_rss(x, y, s, **kwargs)) + prices[list(s)].sum(),
    )


def integrate(rhs, start, t):
    return solve_ivp(rhs, t[[0, -1]], start, "DOP853", t_eval=t, rtol=1e-11, atol=1e-13).y.T


def times(records, dt):
    """After 2.1, PySINDy needs times for each record, and can miscount those of a scalar step."""
    if isinstance(records, list):
        return [np.arange(len(x)) * dt for x in records]
    return np.arange(len(records)) * dt


def fit_records(model, x, dt, **arguments):
    return model.fit(x, t=times(x, dt), **arguments)


HAS_BARE_PDE_LIBRARY = "function_library" not in signature(ps.PDELibrary).parameters
QUADRATIC = ps.PolynomialLibrary(2, include_bias=False)


def pde_library(space, order, functions=QUADRATIC):
    """After 2.1, a PDELibrary has the derivatives alone."""
    functions = functions and clone(functions)
    if not HAS_BARE_PDE_LIBRARY:
        own = functions or ps.IdentityLibrary()
        return ps.PDELibrary(own, order, space, include_interaction=bool(functions))
    derivatives = ps.PDELibrary(derivative_order=order, spatial_grid=space)
    return functions + derivatives + functions * derivatives if functions else derivatives


def prey(_, s, u=0.0):
    return [s[0] - 0.5 * s[0] * s[1] + u, -0.8 * s[1] + 0.3 * s[0] * s[1]]


def lorenz(_, s):
    return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]


PREY = [{"x0": 1, "x0 x1": -0.5}, {"x1": -0.8, "x0 x1": 0.3}]
LORENZ = [{"x0": -10, "x1": 10}, {"x0": 28, "x1": -1, "x0 x2": -1}, {"x2": -8 / 3, "x0 x1": 1}]


def noisy(x, level, seed=0):
    """With noise as a share of each state's standard deviation."""
    return x + level * x.std(axis=0) * np.random.default_rng(seed).normal(size=x.shape)


def verdicts(model):
    return [result.verdict for result in getattr(model, "optimizer", model).results_]


def named_terms(model):
    """Each equation of a PySINDy model as {term name: coefficient}."""
    names = model.get_feature_names()
    return [{names[j]: row[j] for j in np.flatnonzero(row)} for row in model.coefficients()]


def assert_model(model, expected, rel=1e-2):
    assert named_terms(model) == [pytest.approx(terms, rel=rel, abs=0) for terms in expected]


def assert_same_terms(coef, truth):
    assert np.any(truth)
    assert [np.flatnonzero(c).tolist() for c in coef] == [np.flatnonzero(t).tolist() for t in truth]


def load_or_skip(loader):
    try:
        return loader(download=False)
    except MissingData as error:
        pytest.skip(str(error))


@contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CSMIOWarning)
        yield


def warnings_of(function, *arguments, **keywords):
    """All that the package warned of in one call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return " ".join(str(own.message) for own in caught if own.category is CSMIOWarning)


def subsets(n_columns, size):
    return combinations(range(n_columns), size)
