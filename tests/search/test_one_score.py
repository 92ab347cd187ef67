"""The score that chooses a model also ranks its rivals."""

import numpy as np
import pytest

from pysindy_csmio import Constraints, CSMIOOptimizer, CSMIOWarning, summary

from ..helpers import doubts_allowed, needs_cplex, planted

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(100, 3)), 0.01 * RNG.normal(size=(100, 2))


def assert_no_rival_ahead(optimizer):
    for i, result in enumerate(optimizer.results_):
        rivals = optimizer.rivals(i, 1000)
        assert result.status == "optimal"
        assert all(rival.behind > -1e-4 for rival in rivals)
        assert len({result.terms, *(rival.terms for rival in rivals)}) == len(rivals) + 1


@needs_cplex
def test_a_link_that_the_data_contradict():
    link = Constraints(equality=([[0, 1, 0, 0, 0, 1]], [1]))
    with doubts_allowed():
        optimizer = CSMIOOptimizer(constraints=link).fit(X, X[:, :2] + NOISE)
    assert_no_rival_ahead(optimizer)
    assert optimizer.inclusion_probabilities_[optimizer.ind_].min() > 0.5


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_terms": 2},
        {"max_terms": 2},
        {"alpha": 30},
        {"selection": "cv", "n_alphas": 3, "max_terms": 4},
        {"n_terms": 4, "constraints": Constraints(lower=0)},
        {"constraints": Constraints(lower=-1, upper=1)},
        pytest.param({"constraints": Constraints(equality=(np.ones(14), 2))}, marks=needs_cplex),
    ],
)
@pytest.mark.parametrize("seed", range(6))
def test_no_rival_is_ahead_of_a_proven_model(seed, settings):
    x, y, _ = planted(seed, n_rows=50, n_columns=7, noise=[0, 0.3, 3][seed % 3])
    with doubts_allowed():
        assert_no_rival_ahead(CSMIOOptimizer(**settings).fit(x, y))


def test_a_term_held_at_zero_is_absent_everywhere():
    y = X @ [2, -1, -1] + NOISE[:, 0]
    optimizer = CSMIOOptimizer(2, constraints=Constraints(lower=0)).fit(X, y)
    assert optimizer.inclusion_probabilities_[0] == pytest.approx([1, 0, 0])
    assert optimizer.results_[0].by_size[2].terms == (0,)
    assert "close rival" not in str(summary(optimizer))


def test_a_required_term_held_at_zero_warns():
    held = Constraints(lower=0, required=[False, True, False])
    with pytest.warns(CSMIOWarning, match=r"required columns \[1\] are held at zero"):
        CSMIOOptimizer(constraints=held).fit(X, X @ [2, -1, -1] + NOISE[:, 0])


def test_rivals_keep_to_max_terms():
    with pytest.warns(CSMIOWarning, match="stopped at its limit"):
        optimizer = CSMIOOptimizer(max_terms=2).fit(X, X @ [3, 2, 1] + NOISE[:, 0])
    assert max(len(rival.terms) for rival in optimizer.rivals(0, 100)) == 2
    assert optimizer.inclusion_probabilities_[0] == pytest.approx([1, 1, 0], abs=1e-3)
