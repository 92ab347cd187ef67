"""When the trajectory fit runs, and that every setting holds in it."""

import pickle
from importlib import import_module

import numpy as np
import pysindy as ps
import pytest

from pysindy_csmio import Constraints, CSMIOOptimizer, CSMIOWarning, summary
from pysindy_csmio._trajectory.model import budget

from .helpers import PREY, assert_model, doubts_allowed, integrate, needs_cplex, noisy, prey

LINEARISE = "pysindy_csmio._trajectory.estimate.linear"
T = np.arange(300) * 0.08
CLEAN = integrate(prey, [4.0, 1.0], T)
X = noisy(CLEAN, 0.05)


def fit(x=X, t=T, library=None, method=None, x_dot=None, **settings):
    return ps.SINDy(CSMIOOptimizer(**settings), library, method).fit(x, t=t, x_dot=x_dot)


@pytest.mark.parametrize(
    "method",
    [{}, {"order": 1}, {"order": 4}, {"order": 6}, {"drop_endpoints": True}, {"is_uniform": True}],
    ids=str,
)
def test_every_finite_difference_gives_the_same_answer(method):
    model = fit(method=ps.FiniteDifference(**method))
    assert model.optimizer.refined_ and str(summary(model)).endswith("Fitted to the trajectory.")
    np.testing.assert_allclose(model.coefficients(), fit().coefficients(), rtol=3e-3)


def exponential_library():
    return ps.PolynomialLibrary(2) + ps.CustomLibrary([lambda x: np.exp(-x / 3)])


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"x_dot": np.array([prey(0, x) for x in CLEAN])}, "not finite differences"),
        ({"t": T + 0.03 * np.random.default_rng(0).random(300)}, "even steps"),
        ({"noise": "white"}, "take the rows as they are"),
        ({"selection": "cv", "alpha": 0}, "take the rows as they are"),
        ({"library": exponential_library()}, "a function of the states"),
        ({"time_limit": 0}, "time_limit"),
        (
            {
                "x": np.random.default_rng(0).normal(size=(300, 101)),
                "library": ps.PolynomialLibrary(1),
            },
            "101 states",
        ),
    ],
)
def test_auto_says_why_not_and_true_raises(case, reason):
    with doubts_allowed():
        model, alone = fit(**case), fit(**case, refine=False)
    assert not model.optimizer.refined_ and reason in str(summary(model))
    np.testing.assert_array_equal(model.coefficients(), alone.coefficients())
    with pytest.raises(ValueError, match=f"refine=True cannot be met.*{reason}"):
        fit(**case, refine=True)


def test_the_paper_does_not_refine_and_a_bad_value_is_refused():
    assert CSMIOOptimizer.paper().refine is False
    with pytest.raises(ValueError, match="refine must be"):
        fit(refine="yes")


def test_a_fit_that_overflows_leaves_the_regressions_answer(monkeypatch):
    expected = fit(refine=False).coefficients()
    monkeypatch.setattr(import_module(LINEARISE), "START_WIDTH", np.inf)
    with pytest.warns(CSMIOWarning, match="regression's answer.*diverged"):
        model = fit()
    assert "diverged" in str(summary(model))
    np.testing.assert_array_equal(model.coefficients(), expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_the_optimizer_unfitted(monkeypatch, n_jobs):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(budget.Budget, "check", interrupt)
    optimizer = CSMIOOptimizer(n_jobs=n_jobs)
    with pytest.raises(KeyboardInterrupt):
        ps.SINDy(optimizer).fit(X, t=T)
    assert not hasattr(optimizer, "coef_")


@pytest.mark.parametrize("seed", range(3))
def test_threads_do_not_change_the_answer(seed, capsys):
    x, library = noisy(CLEAN[:90], 0.3, seed), ps.PolynomialLibrary(3)
    with doubts_allowed():
        one, two = (fit(x, T[:90], library, n_jobs=n, verbose=True).optimizer for n in (1, 2))
    np.testing.assert_array_equal(one.coef_, two.coef_)
    assert one.refined_ and one.results_ == two.results_ and one.rivals(0) == two.rivals(0)
    assert "fitting the trajectory" in capsys.readouterr().err


@pytest.mark.parametrize(
    "settings", [{"n_terms": [1, 4]}, {"n_terms": [3, None]}, {"max_terms": 1}]
)
def test_sizes_hold_for_the_model_and_its_rivals(settings):
    with doubts_allowed():
        optimizer = fit(refine=True, **settings).optimizer
    for i, size in enumerate(settings.get("n_terms", [1, 1])):
        assert len(optimizer.results_[i].terms) == (size or 2)
        sizes = {len(rival.terms) for rival in optimizer.rivals(i, 20)}
        assert size is None or sizes <= ({size} if "n_terms" in settings else {0, 1})


def test_a_dear_term_is_avoided():
    with doubts_allowed():
        optimizer = fit(refine=True, term_costs=[0, 0, 0, 0, 1e5, 0]).optimizer
    assert not optimizer.ind_[:, 4].any() and optimizer.complexity > 2


def named(**constraints):
    return Constraints.from_names(["1", "x", "y", "x^2", "x y", "y^2"], "xy", **constraints)


def test_bounds_fixed_and_required_terms_hold():
    constraints = named(
        fixed={"x": {"x": 1.0}},
        upper={"y": {"y": -0.81}},
        required={"y": ["y^2"]},
        forbidden={"x": ["1"]},
    )
    with doubts_allowed():
        optimizer = fit(refine=True, constraints=constraints).optimizer
    assert optimizer.coef_[0, 1] == 1 and optimizer.standard_errors_[0, 1] == 0
    assert optimizer.coef_[1, 2] <= -0.81 and optimizer.coef_[1, 5] != 0
    assert 0 not in optimizer.results_[0].candidates
    assert optimizer.coef_[0, 4] == pytest.approx(-0.5, rel=0.03)


@needs_cplex
@pytest.mark.parametrize("kind", ["equality", "inequality"])
def test_linking_constraints_hold(kind):
    row = ({("x", "x y"): 3, ("y", "x y"): 5}, -0.01)
    with doubts_allowed():
        model = fit(refine=True, constraints=named(**{kind: [row]}))
    assert_model(model, PREY, rel=0.03)
    total = model.coefficients()[:, 4] @ [3, 5]
    assert total == pytest.approx(-0.01, abs=1e-9) or (kind == "inequality" and total < -0.01)


def test_weights_are_one_over_the_variance():
    sigma = np.where(np.arange(300) % 2, 0.5, 0.005)
    x = CLEAN + sigma[:, None] * np.random.default_rng(0).normal(size=CLEAN.shape)
    rows = ps.PolynomialLibrary().fit_transform(x), ps.FiniteDifference()(x, T)
    optimizer = CSMIOOptimizer(refine=True).fit(*rows, sample_weight=sigma**-2)
    np.testing.assert_allclose(optimizer.coef_[optimizer.ind_], [1, -0.5, -0.8, 0.3], rtol=2e-3)


def test_results_describe_the_returned_model_and_survive_a_pickle():
    model = pickle.loads(pickle.dumps(fit()))
    optimizer = model.optimizer
    assert optimizer.refined_ and str(summary(model)) == str(summary(fit()))
    assert (optimizer.inclusion_probabilities_ > 0.5).tolist() == optimizer.ind_.tolist()
    for i, result in enumerate(optimizer.results_):
        assert result.terms == result.by_size[2].terms == tuple(np.flatnonzero(optimizer.coef_[i]))
        assert result.status == "optimal" and min(r.behind for r in optimizer.rivals(i)) > 0
    assert np.mean([r.r2 for r in optimizer.results_]) == pytest.approx(model.score(X, t=T))


def test_a_search_that_runs_out_of_time_keeps_its_work(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(budget, "clock", lambda: next(ticks))
    with pytest.warns(CSMIOWarning, match="best model so far"):
        model = fit(refine=True, time_limit=4)
    assert model.optimizer.refined_
    assert_model(model, PREY, rel=0.05)
