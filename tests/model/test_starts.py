"""Records on which a plain climb from a spline goes wrong: the law, or else the true cause."""

import numpy as np
import pysindy as ps
import pytest

from benchmarks.problems.lab import DIRECT, FIRST_DEVELOPMENT_SEED, outcome, setup
from pysindy_csmio import CSMIOOptimizer, FormulaLibrary, ReactionLibrary, TrajectorySINDy
from pysindy_csmio._trajectory.model import budget

from ..helpers import assert_model, integrate, lorenz, noisy, verdicts, warnings_of

PREDATORS = [{"x": 1.5, "x y": -1}, {"y": -3, "x y": 1}]
STEPS = ["x -> 2 x", "x + y -> y", "x + y -> x + 2 y", "y ->"]
MODELS = {
    "reactions": lambda: TrajectorySINDy(None, ReactionLibrary(STEPS, ["x", "y"])),
    "quadratics": TrajectorySINDy,
    "bare rows": lambda: ps.SINDy(CSMIOOptimizer()),
}


@pytest.fixture
def ticks(monkeypatch):
    """The clock counts iterations, so the machine's speed does not matter."""
    ticks, begin = [], budget.Budget.begin_iteration
    monkeypatch.setattr(budget.Budget, "begin_iteration", lambda b: ticks.append(begin(b)))
    for module in ("_trajectory.model.budget", "_common.progress"):
        monkeypatch.setattr(f"pysindy_csmio.{module}.clock", lambda: len(ticks))
    return ticks


def predators(t, seed=0):
    x = integrate(lambda _, s: [1.5 * s[0] - s[0] * s[1], s[0] * s[1] - 3 * s[1]], [1, 1], t)
    return x + 0.01 * np.random.default_rng(seed).normal(size=x.shape)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", MODELS)
def test_three_samples_to_a_period_give_the_law(kind, seed):
    t = np.arange(11.0)
    model = MODELS[kind]().fit(predators(t, seed), t, feature_names=["x", "y"])
    rates = np.sort(model.coefficients()[model.coefficients() != 0])
    assert rates == pytest.approx([-3, -1, 1, 1.5], rel=0.02)
    if kind != "reactions":
        assert_model(model, PREDATORS, rel=0.02)


def test_a_long_sparse_record_is_not_pooled_into_noise():
    t = np.arange(700.0)
    assert_model(TrajectorySINDy().fit(predators(t), t, feature_names=["x", "y"]), PREDATORS)


@pytest.mark.parametrize("kind", ["quadratics", "bare rows"])
def test_samples_that_are_too_sparse_after_all_blame_no_library(kind):
    t, model = np.arange(80) * 0.7, MODELS[kind]()
    said = warnings_of(model.fit, noisy(integrate(lorenz, [-8, 8, 27], t), 0.01), t)
    assert "too sparse" in said and "library" not in said


def test_bursts_between_the_samples_are_named(ticks):
    def law(_, s):
        x, y = s
        first, second = 1 + 2 * x + 3 * y + y**2 / 80, -(3 * x + 3 * y + x * y / 80)
        return [first / (1 - 0.992 * np.cos(x - 1)), second / (1 - 0.992 * np.cos(x + 1))]

    terms = [f"{top}/(1 - 0.992*cos(x - 1))" for top in ["1", "x", "y", "y^2"]]
    terms += [f"{top}/(1 - 0.992*cos(x + 1))" for top in ["x", "y", "x*y"]]
    t = np.arange(0, 25, 0.2)
    model = TrajectorySINDy(CSMIOOptimizer(time_limit=120), FormulaLibrary(terms, ["x", "y"]))
    said = warnings_of(model.fit, integrate(law, [1, 1], t), t)
    assert "too fast for its samples" in said and "library" not in said


@pytest.mark.parametrize("wave", [np.sin(2.2 * np.arange(20)), np.sin(np.arange(20) ** 2 / 5)])
@pytest.mark.parametrize("kind", ["quadratics", "bare rows"])
def test_an_empty_equation_of_a_state_that_moves_is_never_adequate(kind, wave):
    model = MODELS[kind]().set_params(feature_library=ps.PolynomialLibrary(1))
    said = warnings_of(model.fit, noisy(wave[:, None], 0.01), np.arange(20.0))
    assert not model.complexity and verdicts(model) != ["adequate"] and "too sparse" in said


def test_a_state_that_moves_within_its_known_noise_is_at_rest():
    model, x = TrajectorySINDy(), np.random.default_rng(0).normal(5, 0.1, 200)
    assert "too sparse" not in warnings_of(model.fit, x, 1.0, sigma=0.1)
    assert not model.complexity and verdicts(model) == ["adequate"]


def test_reciprocals_do_not_hide_the_degrees_of_a_wide_library():
    def law(_, s):
        return [1 / (1 + s[1]) - 1.3 * s[0], 2 / (1 + s[0]) - 0.5 * s[1]]

    t, library = (
        np.arange(1001) * 0.005,
        ps.PolynomialLibrary(4) + FormulaLibrary.common(["a", "b"]),
    )
    model = TrajectorySINDy(None, library).fit(integrate(law, [20, 12], t), t)
    far = np.array([[0.1, 40, 3], [30, 0.2, 1]])
    np.testing.assert_allclose(
        model.predict(far.T), np.transpose(law(0, far)), rtol=2e-3, atol=1e-3
    )


@pytest.mark.parametrize("starts", [(4, 4), (4, 2)])
def test_records_that_differ_always_get_that_advice(starts):
    t = np.linspace(0, 10, 15)
    clean = [
        integrate(lambda _, s, k=rate: [-k * s[0], k * s[0] - 0.2 * s[1]], [start, 0], t)
        for rate, start in zip((0.5, 1), starts, strict=True)
    ]
    for seed in range(5):
        x = [noisy(record, 0.02, 2 * seed + k) for k, record in enumerate(clean)]
        assert "varying=True" in warnings_of(TrajectorySINDy().fit, x, t)


@pytest.mark.parametrize(("n_samples", "switch"), [(60, 10), (150, 30)])
def test_a_single_late_step_is_named_with_its_delay(n_samples, switch):
    t = np.arange(float(n_samples))
    x = noisy(1 - np.exp(-np.maximum(t - switch - 10, 0) / 5), 0.04)
    said = warnings_of(
        TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit, x, t, u=1 * (t >= switch)
    )
    assert "delay of about 10." in said


def test_random_forces_on_many_states_get_advice_that_works():
    rng, x, rows = np.random.default_rng(0), np.zeros(116), []
    for _ in range(4800):
        rows.append(x := x + 0.05 * (0.6 * np.roll(x, -1) - x) + rng.normal(0, 0.2, 116))
    x, t = np.array(rows[::4]), np.arange(1200) * 0.2
    model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(1))
    assert "forward differences" in warnings_of(model.fit, x, t)
    assert "adequate" not in verdicts(model)
    warnings_of(model.set_params(differentiation_method=ps.FiniteDifference(order=1)).fit, x, t)
    true = np.eye(116, 117, 1) + np.roll(np.eye(116), 1, axis=1) @ np.eye(116, 117, 1) > 0
    assert np.mean(((model.coefficients() != 0) == true).all(axis=1)) > 0.9


def test_a_search_ends_at_its_time_limit(ticks):
    t = np.arange(300) * 0.02
    x = noisy(np.tanh(integrate(lorenz, [-8, 8, 27], t) / 10), 0.01)
    library = ps.PolynomialLibrary(2) + FormulaLibrary.common(["a", "b", "c"])
    model = TrajectorySINDy(CSMIOOptimizer(time_limit=30), library)
    assert "reached time_limit" in warnings_of(model.fit, x, t)
    assert len(ticks) == 30 and 0 < model.complexity < 30


@pytest.mark.parametrize(
    ("kind", "count"),
    [("records differ", 8), ("records alike", 5), ("sparse samples", 5), ("mixed features", 6)],
)
def test_no_answer_is_beaten_by_the_true_terms_and_knowing_more_does_not_hurt(kind, count):
    seeds = range(FIRST_DEVELOPMENT_SEED + 3000, FIRST_DEVELOPMENT_SEED + 3000 + count)
    rows = [outcome(setup(kind, seed), DIRECT, seed) for seed in seeds]
    assert [row for row in rows if row["culprit"] not in ("", "score")] == []
    assert sum(not row["right"] or row["lost"] for row in rows) <= 1
    if kind.startswith("records"):
        assert {row["differ"] for row in rows} == {kind == "records differ"}


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_circle_is_not_taken_for_a_limit_cycle(seed):
    t = np.arange(80) * 2 * np.pi / 2.55
    x = noisy(np.c_[3 - 2 * np.cos(t), 2 * np.sin(t)], 0.01, seed)
    assert_model(TrajectorySINDy().fit(x, t), [{"x1": 1}, {"1": 3, "x0": -1}], rel=0.02)
