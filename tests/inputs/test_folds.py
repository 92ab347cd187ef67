"""Cross-validation splits count the user's rows."""

import numpy as np
import pytest
from sklearn.model_selection import KFold, PredefinedSplit

from pysindy_csmio import CSMIOOptimizer

from ..helpers import planted

FOLD = np.arange(90) // 30
MASKS = [(k != FOLD, k == FOLD) for k in range(3)]


def validation_errors(cv, *rows):
    fit = CSMIOOptimizer.paper(cv=cv, alpha=0, max_terms=6).fit(*rows)
    return [size.cv_error for size in fit.results_[0].by_size.values()]


@pytest.mark.parametrize("cv", [list(KFold(3).split(FOLD)), PredefinedSplit(FOLD), KFold(3), MASKS])
def test_rows_that_are_left_out_keep_their_numbers(cv):
    x, y, _ = planted(0, n_rows=90, n_columns=6, sizes=(2,))
    keep, weights = np.arange(90) >= 10, np.ones(90)
    expected = validation_errors(PredefinedSplit(FOLD[keep]), x[keep], y[keep])
    y[:5], weights[5:10] = np.nan, 0
    assert validation_errors(cv, x, y, weights) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cv", "message"), [([([0, 1], [900])], "below 300"), ([([1, 2], [0])], "on both sides")]
)
def test_useless_splits_are_refused(cv, message):
    with pytest.raises(ValueError, match=message):
        validation_errors(cv, *planted(0)[:2], np.arange(300.0))
