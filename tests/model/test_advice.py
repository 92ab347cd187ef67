"""What the data do not settle, and the likeliest cause of a misfit."""

import pickle

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from pysindy_csmio import (
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    PenalizedDerivative,
    ReactionLibrary,
    TrajectorySINDy,
    summary,
)

from ..helpers import assert_model, doubts_allowed, integrate, noisy, verdicts
from .test_outputs import T, chain, rates


def test_two_unmeasured_rates_may_change_places():
    t = np.linspace(0, 16, 30)
    x = np.full((30, 3), np.nan)
    x[:, 2], x[0, 0] = noisy(4 - chain(1, 0.3, t).sum(axis=1), 0.02), 4
    model = TrajectorySINDy(None, ReactionLibrary(["A -> B", "B -> C"], list("ABC")))
    with pytest.warns(CSMIOWarning, match="close rival with the same terms"):
        model.fit(x, t)
    assert sorted(rates(model.coefficients())) == pytest.approx([0.3, 1], rel=0.15)
    assert model.optimizer.rivals(1)[0].terms == (0, 1) and verdicts(model)[1] == "ambiguous"


def test_an_open_scale_is_named():
    x = noisy(chain(), 0.02)
    x[:, 0] = np.nan
    library = ReactionLibrary(["g ->", "g -> g + b", "b ->"], ["g", "b"])
    with pytest.warns(CSMIOWarning, match="do not settle the scale of g"):
        TrajectorySINDy(None, library).fit(x, T)


def test_a_difference_fixes_the_scale_of_a_wall():
    t = np.linspace(0, 30, 120)

    def heat(s):
        return np.sin(0.5 * s) + np.sin(1.3 * s)

    x = integrate(lambda s, v: [v[1] - v[0] + heat(s), 0.2 * (v[0] - v[1])], [20, 24], t)
    x = x + np.random.default_rng(0).normal(0, 0.02, x.shape) * [1, np.nan]
    with doubts_allowed():
        model = TrajectorySINDy(None, FormulaLibrary(["W - A", "P"], list("AWP"))).fit(
            x, t, heat(t)
        )
    assert_model(model, [{"(W - A)": 1, "P": 1}, {"(W - A)": -0.2}], rel=0.05)


def test_a_fast_equilibrium_shows_only_its_ratio():
    def law(_, s):
        binding = 200 * s[0] * s[1] - 100 * s[2]
        return [-binding, s[2] - binding, binding - s[2]]

    t = np.linspace(0, 10, 30)
    x = noisy(solve_ivp(law, [0, 10], [2, 0.5, 0], "LSODA", t, rtol=1e-9).y.T, 0.02)
    library = ReactionLibrary(["S + E -> C", "C -> S + E", "C -> E"], list("SEC"))
    with pytest.warns(CSMIOWarning, match="settle only the ratio"):
        forward, back, _ = rates(TrajectorySINDy(None, library).fit(x, t).coefficients())
    assert forward / back == pytest.approx(2, rel=0.2)


def test_stiff_kinetics_are_called_so():
    def law(_, s):
        first, second = 0.04 * s[0] - 1e4 * s[1] * s[2], 3e7 * s[1] ** 2
        return [-first, first - second, second]

    t = np.geomspace(1e-4, 1e4, 60)
    x = solve_ivp(law, [0, 1e4], [1, 0, 0], "LSODA", t, rtol=1e-9, atol=1e-14).y.T
    with pytest.warns(CSMIOWarning, match="too stiff"):
        TrajectorySINDy().fit(x * np.random.default_rng(0).normal(1, 0.01, x.shape), t)


@pytest.mark.parametrize(("steps", "clock"), [(2, 1), (10, 60)])
def test_a_late_input_is_named_with_its_delay(steps, clock):
    u, x = np.repeat(np.random.default_rng(1).uniform(0, 2, 20), 10), np.zeros(200)
    for i in range(199):
        goal = u[max(i - steps, 0)]
        x[i + 1] = goal + (x[i] - goal) * np.exp(-0.2)
    advice = f"input valve acts late, with a delay of about {steps * clock}\\."
    with pytest.warns(CSMIOWarning, match=advice):
        model = TrajectorySINDy().fit(noisy(x, 0.05), clock, u, ["level", "valve"])
    assert "acts late" in str(summary(pickle.loads(pickle.dumps(model))))


def test_records_that_differ_are_the_only_advice():
    x = [noisy(chain(first), 0.03, seed) for seed, first in enumerate([0.5, 1])]
    with pytest.warns(CSMIOWarning, match="varying=True") as caught:
        TrajectorySINDy(None, ReactionLibrary.all(["A", "B"])).fit(x, T)
    assert "order=" not in str(caught[0].message)


def test_signals_divided_by_their_peaks_need_a_scale():
    x = noisy(chain() / chain().max(axis=0), 0.03)
    with pytest.warns(CSMIOWarning, match="scale with outputs"):
        TrajectorySINDy(None, ReactionLibrary(["A -> B", "B ->", "A ->"], ["A", "B"])).fit(x, T)


def test_a_missing_term_is_told_from_a_missing_state():
    t = np.linspace(0, 20, 300)
    x = noisy(integrate(lambda _, s: [s[1], -np.sin(s[0]) - 0.05 * s[1]], [3, 0], t), 0.01)
    with pytest.warns(CSMIOWarning, match="a kind of term is missing"):
        TrajectorySINDy().fit(x, t)
    with pytest.warns(CSMIOWarning, match="a state is missing.*order=2"):
        TrajectorySINDy().fit(noisy(np.cos(t) * np.exp(-0.1 * t), 0.02), t)


@pytest.mark.parametrize("in_frame", [False, True])
def test_a_state_with_too_few_values_is_named(in_frame):
    x, names = chain(), ["drug", "metabolite"]
    x[2:, 1] = np.nan
    given = (pd.DataFrame(x, columns=names), T) if in_frame else (x, T, None, names)
    with pytest.raises(ValueError, match="state metabolite needs"):
        TrajectorySINDy().fit(*given)


SPRING_T = np.arange(500) * 0.03


def forced_spring(start, force):
    path = integrate(
        lambda now, s: [s[1], -1.5 * s[0] - 0.3 * s[1] - 0.5 * s[0] ** 3 + 0.8 * force(now)],
        start,
        SPRING_T,
    )
    return path, force(SPRING_T)[:, None]


SPRINGS = [
    forced_spring([2, 0], lambda t: np.sin(1.3 * t) + 0.5 * np.cos(0.4 * t)),
    forced_spring([-1, 1.5], lambda t: 1.5 * np.cos(2.1 * t)),
]


def fit_springs(smoother=None, has_inputs=True):
    rng = np.random.default_rng(0)
    model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(3), smoother)
    inputs = [u for _, u in SPRINGS] if has_inputs else None
    return model.fit([rng.normal(x, 0.05) for x, _ in SPRINGS], [SPRING_T] * 2, u=inputs)


def test_a_warning_for_several_equations_gives_the_worst():
    with pytest.warns(CSMIOWarning, match="Equation 1: No small.*kind of doubt.*equation 0"):
        fit_springs(has_inputs=False)


def test_smoothed_states_are_among_the_causes():
    with pytest.warns(CSMIOWarning, match="pass (them|the states) unsmoothed"):
        fit_springs(PenalizedDerivative())


def test_noisy_inputs_share_one_line():
    t, rng = np.arange(200) * 0.1, np.random.default_rng(0)
    x = integrate(lambda now, x: np.sin(now) + np.cos(1.7 * now) - x, [1.0], t)
    u = rng.normal(np.column_stack([np.sin(t), np.cos(1.7 * t)]), [0.05, 0.15])
    with pytest.warns(CSMIOWarning, match="input b is noisy.*noisiest of 2") as caught:
        TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(noisy(x, 0.01), t, u, ["x", "a", "b"])
    assert str(caught[0].message).count("is noisy") == 1
