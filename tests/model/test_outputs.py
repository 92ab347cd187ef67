"""Columns that are formulas of the states, and records that differ."""

import pickle

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from matplotlib import pyplot
from scipy.linalg import expm
from sklearn.base import clone

from benchmarks.problems.assays import focus_c
from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    FormulaLibrary,
    Outputs,
    ReactionLibrary,
    TrajectorySINDy,
    plot_fit,
    summary,
)

from ..helpers import assert_model, integrate, load_or_skip, noisy, verdicts

T = np.linspace(0, 8, 30)
STEPS = ReactionLibrary(["A -> B", "B -> A", "B ->"], ["A", "B"])


def chain(first=1.2, second=0.4, t=T):
    return np.array([expm(np.array([[-first, 0], [first, -second]]) * s) @ [4, 0] for s in t])


def rates(coef):
    return np.abs(coef).max(axis=-2)


def glowing(gain=300.0, **settings):
    outputs = Outputs({"assay": "A", "glow": "s*B"}, ["s"])
    return TrajectorySINDy(None, STEPS, outputs=outputs, **settings), noisy(chain(), 0.02) * [
        1,
        gain,
    ]


@pytest.mark.parametrize(("gain", "clock"), [(300, 1), (1e-4, 3600), (1e7, 1e-3)])
def test_a_gain_in_any_units(gain, clock):
    model, x = glowing(gain)
    model.fit(x, T * clock, x0={"B": 0})
    np.testing.assert_allclose(rates(model.coefficients()) * clock, [1.2, 0, 0.4], rtol=0.05)
    assert model.constants_ == {"s": pytest.approx(gain, rel=0.05)}
    np.testing.assert_allclose(model.states_[0], chain(), atol=0.15)
    np.testing.assert_allclose(model.noise_levels_, 0.02 * x.std(axis=0), rtol=0.4)


def test_frames_gaps_sigma_limits_and_a_spike_are_of_the_outputs():
    model, x = glowing()
    x[::5, 0], x[12, 1] = np.nan, 2000
    x[:, 1] = np.maximum(x[:, 1], 120)
    frame = pd.DataFrame(x[:, ::-1], columns=["glow", "assay"])
    model.fit(frame, T, sigma=[0.02, np.nan], limits={"glow": (120, None)}, x0={"A": 4, "B": 0})
    np.testing.assert_allclose(rates(model.coefficients()), [1.2, 0, 0.4], rtol=0.05)
    assert np.argwhere(model.outliers_[0]).tolist() == [[12, 1]]


def test_outputs_are_cloned_stored_forecast_and_shown():
    model, x = glowing()
    model = pickle.loads(pickle.dumps(clone(model).fit(x[:20], T[:20], x0={"B": 0})))
    mean, lower, upper = (ahead := model.forecast(T[20:], level=0.99)).outputs
    truth = chain()[20:] * [1, 300]
    assert ((lower < truth) & (truth < upper)).all()
    np.testing.assert_allclose(mean, ahead.mean * [1, model.constants_["s"]])
    assert "glow = s*B" in str(summary(model))
    axes = plot_fit(model, forecast=T[20:])
    assert [own.get_ylabel() for own in axes[:, 0]] == ["assay", "glow"]
    pyplot.close("all")


def test_an_output_that_follows_an_input_at_once():
    t, rng = np.arange(120) * 0.25, np.random.default_rng(0)
    u, v = np.repeat(rng.uniform(-1, 1, 12), 10), np.zeros(120)
    for i in range(119):
        v[i + 1] = u[i] + (v[i] - u[i]) * np.exp(-0.25 * 0.8)
    outputs = Outputs({"voltage": "E - R*I - v"}, ["E", "R"])
    model = TrajectorySINDy(None, FormulaLibrary(["I", "v", "v^2"], ["v", "I"]), outputs=outputs)
    model.fit(noisy(4 - 0.5 * u - v, 0.02), t, u, x0={"v": 0})
    assert_model(model, [{"I": 0.8, "v": -0.8}], rel=0.05)
    assert model.constants_ == pytest.approx({"E": 4, "R": 0.5}, rel=0.05)


def test_order_two_and_constraints_behind_an_offset():
    t = np.linspace(0, 12, 100)
    x = integrate(lambda _, s: [s[1], -4 * s[0] - 0.3 * s[1]], [1, 0], t)[:, 0]
    library = ps.PolynomialLibrary(1)
    allowed = Constraints(allowed=np.array([[0, 0, 1], [0, 1, 1]], dtype=bool))
    outputs = Outputs({"reading": "x + b"}, ["b"])
    model = TrajectorySINDy(CSMIOOptimizer(constraints=allowed), library, order=2, outputs=outputs)
    model.fit(noisy(x, 0.03) + 7, t, feature_names=["x"])
    assert_model(model, [{"x_dot": 1}, {"x": -4, "x_dot": -0.3}], rel=0.05)
    assert model.constants_["b"] == pytest.approx(7, abs=0.02)


def test_focus_c_is_a_sum_of_two_pools():
    model = load_or_skip(lambda download: focus_c())
    assert sorted(rates(model.coefficients())) == pytest.approx([0.0179, 0.460], rel=0.02)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"a": "A"}, "a column for each of the outputs"),
        ({"a": "A", "b": "C"}, "'C'"),
        ({"a": "A", "b": "2"}, "depends on none of the states"),
        ({"a": "A", "b": "__import__('os')"}, "__import__"),
        (["A", "B"], "must be a dict"),
    ],
)
def test_bad_outputs(formulas, message):
    with pytest.raises(ValueError, match=message):
        TrajectorySINDy(None, STEPS, outputs=Outputs(formulas)).fit(chain(), T)


def specimens(spread, seed=0):
    rng = np.random.default_rng(seed)
    firsts = 1.2 * np.exp(spread * rng.normal(size=10))
    return firsts, [chain(own, t=T[::2]) + rng.normal(0, 0.04, (15, 2)) for own in firsts]


@pytest.mark.parametrize("varying", [True, ["A -> B"]])
def test_each_record_gets_its_own_rate(varying):
    firsts, x = specimens(0.3)
    model = clone(TrajectorySINDy(None, STEPS, varying=varying)).fit(x, T[::2])
    model = pickle.loads(pickle.dumps(model))
    own = rates(model.record_coefficients_)
    np.testing.assert_allclose(own, [[first, 0, 0.4] for first in firsts], rtol=0.06)
    assert np.ptp(own[:, 2]) == 0 and verdicts(model) == ["adequate"] * 2
    assert rates(model.coefficients())[0] == pytest.approx(np.exp(np.log(firsts).mean()), rel=0.03)
    assert "the records differ" in str(summary(model))


def test_a_forecast_follows_its_record_or_spans_new_ones():
    firsts, x = specimens(0.3)
    model, k = TrajectorySINDy(None, STEPS, varying=True).fit(x, T[::2]), int(firsts.argmin())
    own = model.forecast([8, 9], record=k).mean
    np.testing.assert_allclose(own[:, 1], chain(firsts[k], t=[8, 9])[:, 1], rtol=0.05)
    _, lower, upper = model.forecast([0, 1], x0=[4, 0])
    ends = 4 * np.exp(-firsts)
    assert np.mean((lower[1, 0] < ends) & (ends < upper[1, 0])) >= 0.8
    assert upper[1, 0] - lower[1, 0] < 3 * np.ptp(ends)


@pytest.mark.parametrize("seed", range(3))
def test_records_that_are_alike_get_the_pooled_answer(seed):
    x = specimens(0, seed)[1]
    pooled, free = (TrajectorySINDy(varying=own).fit(x, T[::2]) for own in (False, True))
    np.testing.assert_allclose(free.record_coefficients_, pooled.record_coefficients_, rtol=1e-2)


def test_a_gain_may_differ_between_records():
    gains = [200.0, 260, 330, 420, 300]
    x = [noisy(chain(), 0.02, seed) * [1, gain] for seed, gain in enumerate(gains)]
    model = glowing(varying=["s"])[0].fit(x, T, x0={"B": 0})
    assert [own["s"] for own in model.record_constants_] == pytest.approx(gains, rel=0.03)


@pytest.mark.parametrize(("varying", "message"), [(["nothing"], "varying: "), (3, "must be True")])
def test_bad_varying(varying, message):
    with pytest.raises(ValueError, match=message):
        TrajectorySINDy(None, STEPS, varying=varying).fit(specimens(0)[1], T[::2])


@pytest.mark.parametrize("varying", [True, ["x0^2"]])
def test_a_search_may_pass_models_in_which_nothing_varies(varying):
    rng = np.random.default_rng(0)
    rates = [0.1, 0.2, 0.3, 0.4] if varying is True else [0.3] * 4
    x = [2 * np.exp(-k * T) + rng.normal(0, 0.03, len(T)) for k in rates]
    model = TrajectorySINDy(varying=varying).fit(x, [T] * 4)
    np.testing.assert_allclose(model.record_coefficients_[:, 0], np.outer(rates, [0, -1, 0]), 0.1)


def test_a_gain_beside_an_offset():
    x = chain() * [1, 300] + [0, 100] + np.random.default_rng(0).normal(0, [0.03, 8], (len(T), 2))
    outputs = Outputs({"assay": "A", "glow": "s*B + b"}, ["s", "b"])
    model = TrajectorySINDy(None, STEPS, outputs=outputs).fit(x, T, x0={"B": 0})
    assert model.constants_ == pytest.approx({"s": 300, "b": 100}, abs=12)
    with pytest.raises(ValueError, match="not outputs"):
        model.score(pd.DataFrame(x, columns=["assay", "glow"]), T)
    with pytest.raises(ValueError, match="'glow' has no values"):
        model.fit(x * [1, np.nan], T)


@pytest.mark.parametrize("decades", [-6, 6])
def test_logarithms_in_any_units(decades):
    x = np.log10(chain(t=T + 0.2)) + np.random.default_rng(0).normal(0, 0.02, (len(T), 2))
    model = TrajectorySINDy(None, STEPS, outputs=Outputs({"a": "log10(A)", "b": "log10(B)"}))
    assert rates(model.fit(x + decades, T).coefficients()) == pytest.approx([1.2, 0, 0.4], rel=0.05)
