"""Bad input gets an error that names the argument, the place and the rule."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.utils.estimator_checks import parametrize_with_checks

from pysindy_csmio import CSMIOOptimizer

from ..helpers import doubts_allowed, planted

X, Y, _ = planted(0)


def with_value(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((with_value(X, (7, 3), np.nan), Y), "x_ must be finite, got NaN at row 7, column 3"),
        ((X, with_value(Y, (9, 1), np.inf)), "y must be finite, got inf.* at row 9, column 1"),
        ((with_value(X, (9, 0), np.nan), with_value(Y, 2, np.nan)), "NaN at row 9, column 0"),
        ((X * 1e200, Y), "x_ is too large to square in column 0"),
        ((X * 1e-200, Y), "x_ is too small to square in column 0"),
        ((X + 1j, Y), "x_ must be real"),
        ((X, Y.astype(str)), "y must hold real numbers"),
        (([[1, 2], [3]], [1, 2]), "x_ must be a rectangular array"),
        ((np.ma.masked_greater(X, 2), Y), "x_ has masked entries"),
        ((sparse.csr_array(X), Y), "x_ must be a dense array"),
        ((X[:, 0], Y), "x_ must be a 2D array"),
        ((X[:0], Y[:0]), "x_ must have rows"),
        ((X, Y[1:]), r"y must have shape \(300,\)"),
        ((X, Y * np.nan), "No rows are left"),
        ((X, Y, np.ones(5)), "sample_weight must have one entry for each of the 300 rows"),
        (
            (X, Y, with_value(np.ones(300), 4, -1)),
            "sample_weight .* not negative, got -1.0 at row 4",
        ),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CSMIOOptimizer().fit(*arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_terms": [1, 2, 3]}, "n_terms must have one entry for each of the 2 targets, got 3"),
        ({"n_terms": [1, 13]}, r"n_terms\[1\] must not exceed the 12 columns, got 13"),
        ({"n_terms": 2.5}, "n_terms must be None or a whole number"),
        ({"n_terms": 5, "max_candidates": 4}, "must not exceed max_candidates=4"),
        ({"max_terms": 0}, "max_terms must be a whole number of at least 1, got 0"),
        ({"selection": "bic"}, "selection must be one of"),
        ({"selection": "cv", "cv": 1}, "cv must be a number of folds"),
        ({"selection": "cv", "noise": "correlated"}, 'needs selection="evidence"'),
        ({"alpha": [1, -1]}, "alpha must hold finite numbers of at least 0"),
        ({"term_costs": "degree"}, 'term_costs must be "auto"'),
        ({"mip_gap": 1}, "mip_gap must be at least 0 and below 1"),
        ({"time_limit": np.nan}, "time_limit must be seconds"),
        ({"constraints": {"lower": 0}}, "constraints must be None or a Constraints"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        CSMIOOptimizer(**settings).fit(X, Y)


def test_sizes_may_be_given_for_some_targets_only():
    assert CSMIOOptimizer([0, None]).fit(X, Y).ind_.sum(axis=1).tolist() == [0, 3]


def cannot_apply(_):
    return {
        "check_non_transformer_estimators_n_iter": (
            "max_iter is there only because PySINDy's EnsembleOptimizer reads it"
        )
    }


@parametrize_with_checks([CSMIOOptimizer()], expected_failed_checks=cannot_apply)
def test_scikit_learn_conventions(estimator, check):
    with doubts_allowed():
        check(estimator)
