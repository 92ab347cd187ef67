"""Seeded properties that hold for any input, on each kind of noise and with screening."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from benchmarks.problems import noise, systems
from pysindy_csmio import CSMIOOptimizer, CSMIOWarning

from ..helpers import doubts_allowed, may_be_ambiguous, planted

pytestmark = may_be_ambiguous


def make_case(kind, seed):
    if kind == "states":
        system = systems.lorenz(3000, dt=0.005, degree=3)
        problem = noise.differentiate(system, noise.measure(system, 1.0, seed))
        return problem.library, problem.targets
    if kind == "derivative":
        problem = noise.noisy_derivative(systems.lorenz(3000, dt=0.005, degree=3), 40, seed)
        return problem.library, problem.targets
    return planted(
        seed, n_columns=150 if kind == "screened" else 15, noise=0 if kind == "exact" else 2
    )[:2]


@pytest.fixture(
    params=[
        (k, s) for k in ("plain", "exact", "screened", "derivative", "states") for s in range(3)
    ],
    ids=str,
)
def case(request):
    x, y = make_case(*request.param)
    fitted = CSMIOOptimizer().fit(x, y)
    assert fitted.ind_.any(axis=1).all()
    return x, y, fitted.coef_, np.random.default_rng(request.param[1])


def assert_fit(x, y, expected):
    np.testing.assert_allclose(CSMIOOptimizer().fit(x, y).coef_, expected, rtol=1e-4)


def test_rescaling(case):
    x, y, coef, rng = case
    columns, targets = (rng.choice([-1, 1], k) * 10 ** rng.uniform(-8, 8, k) for k in coef.T.shape)
    assert_fit(x * columns, y * targets, coef / columns * targets[:, None])


def test_reordering(case):
    x, y, coef, rng = case
    columns, targets = (rng.permutation(k) for k in coef.T.shape)
    assert_fit(x[:, columns], y[:, targets], coef[targets][:, columns])


def test_twin_and_zero_columns(case):
    x, y, coef, _ = case
    twins = x[:, np.flatnonzero(coef[0])[:2]]
    wider = np.column_stack([np.zeros(len(x)), x, twins[:, 0], -3 * twins[:, -1]])
    assert_fit(wider, y, np.pad(coef, ((0, 0), (1, 2))))


def test_inputs_are_unchanged_and_fits_repeat(case):
    x, y, coef, _ = case
    x.flags.writeable = y.flags.writeable = False
    np.testing.assert_array_equal(CSMIOOptimizer().fit(x, y).coef_, coef)
    weights = np.full(len(x), 7.0)
    weights.flags.writeable = False
    np.testing.assert_allclose(CSMIOOptimizer().fit(x, y, weights).coef_, coef)


def test_a_refit_keeps_nothing(case):
    x, y, _, _ = case
    used = CSMIOOptimizer().fit(*planted(9, n_columns=7, sizes=(1,))[:2])
    assert used.inclusion_probabilities_.shape == (1, 7)
    fresh = CSMIOOptimizer().fit(x, y)
    assert pickle.dumps(used.fit(x, y)) == pickle.dumps(fresh)
    np.testing.assert_array_equal(used.inclusion_probabilities_, fresh.inclusion_probabilities_)


def test_a_failed_fit_changes_nothing():
    x, y, _ = planted(0)
    rank_one = np.ones((50, 4)), np.ones(50)
    optimizer = CSMIOOptimizer(2)
    with pytest.raises(ValueError, match="linearly independent"):
        optimizer.fit(*rank_one)
    with pytest.raises(NotFittedError):
        optimizer.predict(x)
    before = pickle.dumps(optimizer.fit(x, y))
    with pytest.raises(ValueError, match="linearly independent"):
        optimizer.fit(*rank_one)
    assert pickle.dumps(optimizer) == before


def test_a_warning_made_an_error_leaves_no_fit():
    optimizer = CSMIOOptimizer(max_terms=1)
    with warnings.catch_warnings(), pytest.raises(CSMIOWarning, match="limit of 1"):
        warnings.simplefilter("error")
        optimizer.fit(*planted(0)[:2])
    assert not hasattr(optimizer, "coef_")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["auto", "correlated"])
@pytest.mark.parametrize("seed", range(60))
def test_awkward_inputs_end_with_a_finite_model(seed, kind):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([1, 2, 3, 7, 30, 200]), rng.choice([1, 2, 9, 130])
    x = [
        rng.normal(size=(n, p)),
        rng.normal(size=(n, 2)) @ rng.normal(size=(2, p)),
        rng.integers(0, 2, size=(n, p)),
        rng.normal(size=(n, p)).cumsum(axis=0),
        np.linspace(0, 1, n)[:, None] ** np.arange(p),
        np.zeros((n, p)),
    ][seed % 6]
    y = np.column_stack([rng.normal(size=n), x[:, -1], np.zeros(n), np.ones(n), np.arange(n)])
    with doubts_allowed():
        optimizer = CSMIOOptimizer(noise=kind, max_nodes=1e6).fit(x, y)
    assert np.isfinite([optimizer.coef_, optimizer.inclusion_probabilities_]).all()
    assert optimizer.ind_[1].sum() <= 1 and not optimizer.ind_[2].any()
