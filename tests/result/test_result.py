"""A model owns one result, which never changes, and which its optimizer shows too."""

import pickle
from copy import copy, deepcopy

import numpy as np
import pysindy as ps
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from pysindy_csmio import CSMIOOptimizer, FieldSINDy, TrajectorySINDy, summary, to_sympy
from pysindy_csmio._result import Doubt, Result, Severity, result_of, verdicts_of

from ..fields.test_spellings import T, X, waves
from ..helpers import integrate, noisy, pde_library, planted, prey, warnings_of

RECORD = noisy(integrate(prey, [4.0, 1.0], 5 * T), 0.02)
VIEWS = ["verdicts_", "standard_errors_", "inclusion_probabilities_"]
ARRAYS = ["states_", "measurements_", "times_", "noise_levels_", *VIEWS[1:]]


def fit_record(optimizer=None, speed=1):
    return TrajectorySINDy(optimizer).fit(RECORD, 5 * T / speed)


def fit_field(optimizer=None, speed=1):
    return FieldSINDy(optimizer, pde_library(X, 2)).fit(waves(), T / speed)


both_models = pytest.mark.parametrize("fit", [fit_record, fit_field])


def behaviour(model):
    predicted = np.asarray(model.predict(model.states_[0])).tolist()
    return predicted, model.equations(), model.complexity, str(summary(model)), to_sympy(model)


@both_models
def test_a_model_and_its_optimizer_show_one_result(fit):
    model = fit()
    assert set(model.verdicts_) == {"adequate"}
    assert model.verdicts_ == [result.verdict for result in model.optimizer.results_]
    np.testing.assert_array_equal(model.standard_errors_ > 0, model.coefficients() != 0)
    np.testing.assert_array_equal(model.inclusion_probabilities_ > 0.5, model.coefficients() != 0)
    for name in VIEWS:
        np.testing.assert_array_equal(getattr(model, name), getattr(model.optimizer, name))
        for unfitted in clone(model), CSMIOOptimizer():
            with pytest.raises(NotFittedError):
                getattr(unfitted, name)


@both_models
def test_editing_what_a_model_hands_out_changes_nothing(fit):
    before = behaviour(model := fit())
    for name in ARRAYS:
        getattr(model, name)[0] *= 0
    model.verdicts_.clear()
    model.optimizer.coef_[:] = 0
    assert behaviour(model) == before and model.verdicts_
    model.optimizer = model.feature_library = None
    assert behaviour(model) == behaviour(pickle.loads(pickle.dumps(model))) == before


@both_models
@pytest.mark.parametrize(
    "through", [lambda m: m, copy, deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_an_optimizer_that_is_used_again_leaves_each_model_its_view(fit, through):
    first = through(fit(CSMIOOptimizer()))
    shared, coef = first.optimizer, first.coefficients()
    second = fit(shared, speed=2)
    assert second.optimizer is shared
    np.testing.assert_allclose(shared.coef_, 2 * coef, rtol=1e-3)
    shared.set_params(max_terms=9).fit(*planted(0)[:2])
    assert second.optimizer.max_terms == 9
    for model, speed in (first, 1), (second, 2):
        np.testing.assert_allclose(model.optimizer.coef_, speed * coef, rtol=1e-3)
        assert len(model.optimizer.results_) == len(coef)


def test_a_new_optimizer_serves_the_next_fit():
    model, other = fit_record(), CSMIOOptimizer(n_terms=3)
    assert model.set_params(optimizer=other).optimizer is other and model.complexity == 4
    warnings_of(model.fit, RECORD, 5 * T)
    assert model.complexity == other.complexity == 6


def test_variables_may_be_renamed_as_in_pysindy():
    model = fit_record()
    model.feature_names = ["hare", "lynx"]
    assert "hare lynx" in model.equations()[0] and str(summary(model)).startswith("hare' =")
    assert model.forecast([0], {"lynx": 2, "hare": 1}).mean.tolist() == [[1, 2]]
    model.feature_names = ["hare"]
    with pytest.raises(ValueError, match="must have 2 different names"):
        model.equations()


def test_an_attribute_may_be_set_until_the_next_fit():
    before = behaviour(model := fit_record())
    model.times_ = "mine"
    assert pickle.loads(pickle.dumps(model)).times_ == "mine" and behaviour(model) == before
    np.testing.assert_array_equal(model.fit(RECORD, 5 * T).times_, [5 * T])


@pytest.mark.parametrize(
    "doubts, verdicts, told",
    [
        ([Doubt(Severity.ADVICE, "a")], ["adequate", "adequate"], []),
        ([Doubt(Severity.CAUTION, "c")], ["adequate", "adequate"], ["c"]),
        ([Doubt(Severity.UNCHECKED, "", (1,))], ["adequate", "unchecked"], []),
        (
            [Doubt(Severity.APPROXIMATE, "p", (0,)), Doubt(Severity.AMBIGUOUS, "m")],
            ["approximate", "ambiguous"],
            ["p", "m"],
        ),
        (
            [
                Doubt(Severity.AMBIGUOUS, "", (0,)),
                *(Doubt(Severity.ADVICE, "ab"[e], (e,)) for e in (0, 1)),
            ],
            ["ambiguous", "adequate"],
            ["a"],
        ),
    ],
)
def test_verdicts_and_the_warning_follow_from_the_doubts(doubts, verdicts, told):
    fit = result_of(fit_record()).fit.with_doubts(doubts)
    result = Result(fit=fit, verdicts=verdicts_of(fit))
    assert list(result.verdicts) == verdicts
    assert warnings_of(result.warn, None, None, 1).split()[:-2] == told


IGNORED = {"alpha": 1e3, "cv": 2, "n_alphas": 2, "noise": "white", "screening_alpha": 0.5}


@pytest.mark.parametrize(
    "fit, more",
    [(fit_record, {"solver": "cplex", "max_candidates": 1}), (fit_field, {"n_jobs": 2})],
)
def test_the_settings_that_the_reference_calls_ignored_are(fit, more):
    optimizer = CSMIOOptimizer(rescreen=False, refine=True, **IGNORED, **more)
    assert behaviour(fit(optimizer)) == behaviour(fit())


def test_a_model_shows_in_a_notebook_whatever_its_library():
    assert "TrajectorySINDy" in TrajectorySINDy()._repr_html_()
    for model in TrajectorySINDy(None, ps.ParameterizedLibrary()), fit_field():
        assert type(model).__name__ in model._repr_mimebundle_()["text/plain"]
        assert type(model).__name__ in (model._repr_html_() or repr(model))
