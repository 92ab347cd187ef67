"""Rows on which the regression must be right, or else say why not."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.problems import systems
from pysindy_csmio import CSMIOWarning

from ..helpers import (
    assert_same_terms,
    doubts_allowed,
    named_terms,
    noisy,
    times,
    verdicts,
    warnings_of,
)
from .test_hard_records import sindy


@pytest.mark.parametrize("n_states", [20, 40])
def test_no_equation_of_many_collapses_onto_the_empty_model(n_states):
    system = systems.lorenz96_on_attractor(300, n_states, 0.05)
    with doubts_allowed():
        model = sindy(False).fit(noisy(system.trajectories[0], 0.05), t=times(range(300), 0.05))
    assert_same_terms(model.coefficients(), system.coef)


@pytest.mark.parametrize("refine", [False, "auto"])
def test_an_empty_equation_of_a_moving_state_is_not_adequate(refine):
    x = np.random.default_rng(1).normal(size=(500, 1)).cumsum(axis=0)
    with pytest.warns(CSMIOWarning, match="state moves.*equation is empty"):
        model = sindy(refine).fit(x, t=times(x, 1.0))
    assert model.complexity == 0 and verdicts(model) == ["approximate"]


@pytest.mark.parametrize("kind", [int, np.uint16])
def test_integer_states_are_right_or_named(kind):
    x, model = np.round(300 * np.exp(-0.03 * np.arange(100)))[:, None].astype(kind), sindy("auto")
    said = warnings_of(model.fit, x, t=times(x, 1.0))
    assert "integers" in said or named_terms(model) == [{"x0": pytest.approx(-0.03, rel=0.02)}]


def test_an_integrators_own_steps_are_right_or_called_uneven():
    run = solve_ivp(lambda _, s: [s[1], 2 * s[0] - 1.5 * s[0] ** 3], (0, 20), [2.0, 0.0])
    with pytest.warns(CSMIOWarning, match="uneven.*TrajectorySINDy"):
        sindy("auto", 3).fit(run.y.T, t=run.t)
