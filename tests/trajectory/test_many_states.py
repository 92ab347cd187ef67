"""The fit of many states: its filter against that of few, its recovery, and its limits."""

import weakref
from importlib import import_module

import numpy as np
import pysindy as ps
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.problems import systems
from benchmarks.problems.large_networks import network
from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy, summary
from pysindy_csmio._trajectory.estimate.narrow import linearise_narrow
from pysindy_csmio._trajectory.estimate.unknowns import unknowns_of
from pysindy_csmio._trajectory.estimate.wide import linearise_wide
from pysindy_csmio._trajectory.model import budget

from ..helpers import (
    LORENZ,
    assert_model,
    assert_same_terms,
    doubts_allowed,
    integrate,
    lorenz,
    noisy,
    times,
)


def ring(n_states, level, n_samples=300, dt=0.05):
    system = systems.lorenz96_on_attractor(n_samples, n_states, dt)
    return noisy(system.trajectories[0], level), times(range(n_samples), dt), system.coef


@pytest.mark.parametrize("kept", [0, np.inf], ids=["in blocks", "whole"])
def test_both_filters_solve_the_same_problem(kept, monkeypatch):
    stage, starts = import_module("pysindy_csmio._trajectory.search.search"), []
    real = stage.climb
    monkeypatch.setattr(stage, "climb", lambda own, *rest: starts.append(own) or real(own, *rest))
    x, t, _ = ring(5, 0.1, 200, 0.02)
    x[::7, 1] = np.nan
    with doubts_allowed():
        TrajectorySINDy().fit([x[:120], x[120:]], 0.02)
    monkeypatch.setattr(
        import_module("pysindy_csmio._trajectory.estimate.narrow"), "KEPT_ENTRIES", kept
    )
    model, guess = starts[0].model, starts[0].guess
    unknowns, last = unknowns_of(model, guess), np.flatnonzero(model.grid.last)
    narrow, wide = linearise_narrow(model, guess), linearise_wide(model, guess)
    linearise_wide(model, starts[0].linearised.guess)  # This one's filter displaces the other's.
    assert wide.log_variances == pytest.approx(narrow.log_variances)
    assert wide.worth(0.01 * guess.path) == pytest.approx(narrow.worth(0.01 * guess.path))
    (gram, solve, *_), (expected, solve_exactly, *_) = (
        o.whitened(unknowns) for o in (wide, narrow)
    )
    norms = np.sqrt(expected.diagonal())
    np.testing.assert_allclose(
        gram / norms / norms[:, None], expected / norms / norms[:, None], atol=2e-3
    )
    change = np.append(1e-4 * unknowns.widths, 1)
    (innovations, smoothed), (exact, smoothed_exactly) = solve(change), solve_exactly(change)
    pairs = [(innovations, exact), *zip(smoothed, smoothed_exactly, strict=True)]
    for found, truth in pairs + [
        *zip(wide.ends(unknowns, last), narrow.ends(unknowns, last), strict=True)
    ]:
        np.testing.assert_allclose(found, truth, atol=2e-3 * np.abs(truth).max())


@pytest.mark.parametrize("shape", [(20, 0.05, 200, 0.1), (20, 0.3)], ids=["coarse", "noisy"])
def test_lorenz_96_through_the_optimizer(shape):
    x, t, truth = ring(*shape)
    with doubts_allowed():
        model = ps.SINDy(CSMIOOptimizer()).fit(x, t=t)
    assert model.optimizer.refined_
    assert_same_terms(model.coefficients(), truth)
    scores = (model.coefficients() - truth)[truth != 0] / model.optimizer.standard_errors_[
        truth != 0
    ]
    assert 0.7 < scores.std() < 1.4


def test_gaps_uneven_times_and_outliers_among_many_states():
    x, t, truth = ring(14, 0.05, 600, 0.025)
    rng = np.random.default_rng(0)
    rows = np.sort(rng.choice(600, 400, replace=False))
    x, t = np.where(rng.random(x.shape) < 0.1, np.nan, x)[rows], t[rows]
    x[200, 3] = 60
    model = TrajectorySINDy().fit(x, t)
    np.testing.assert_allclose(model.coefficients(), truth, rtol=0.15)
    assert model.outliers_[0][200, 3] and model.outliers_[0].sum() < 4
    ahead = model.forecast(t[-1] + [0, 0.2])
    assert np.nanmax(np.abs(ahead.mean[0] - x[-1])) < 1 and (ahead.upper - ahead.lower).max() < 1


def test_a_chain_of_masses_from_positions():
    runs = network("masses 12")
    x = [own[:, :6] for own in runs.measured(0.1, False, 100)]
    np.testing.assert_allclose(
        TrajectorySINDy(order=2).fit(x, runs.t).coefficients(), runs.coef, rtol=0.15
    )


def test_a_wide_library_on_few_states():
    x = noisy(integrate(lorenz, [-8, 8, 27], np.arange(1000) * 0.01), 0.05)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(12)).fit(x, 0.01)
    assert_model(model, LORENZ, rel=0.1)
    assert max(len(result.candidates) for result in model.optimizer.results_) < 200


def test_a_second_thread_does_not_change_the_answer():
    x, t, _ = ring(12, 0.1, 150)
    with doubts_allowed():
        both = TrajectorySINDy().fit(x, t).coefficients()
        with threadpool_limits(1):
            np.testing.assert_array_equal(TrajectorySINDy().fit(x, t).coefficients(), both)


def test_one_filter_is_held_at_a_time_and_none_after_the_fit(monkeypatch):
    wide, made, n_alive = import_module("pysindy_csmio._trajectory.estimate.wide"), [], []
    real = wide._filter

    def watched(*arguments):
        n_alive.append(sum(own() is not None for own in made))
        made.append(weakref.ref((result := real(*arguments)).predicted))
        return result

    monkeypatch.setattr(wide, "_filter", watched)
    with doubts_allowed():
        TrajectorySINDy().fit(*ring(12, 0.1, 150)[:2])
    assert len(made) > 5 and not any(n_alive) and not any(own() is not None for own in made)


def test_progress_shows_before_the_first_refit_ends(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(import_module("pysindy_csmio._common.progress"), "PATIENCE", 0.0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(
        import_module("pysindy_csmio._trajectory.search.search"), "climb", interrupt
    )
    with pytest.raises(KeyboardInterrupt):
        TrajectorySINDy().fit(*ring(12, 0.1, 150)[:2])
    assert "fitting the trajectory" in capsys.readouterr().err


def test_ctrl_c_inside_the_pipeline_leaves_the_model_unfitted(monkeypatch):
    calls = iter(range(9))

    def interrupt(_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(budget.Budget, "check", interrupt)
    model = TrajectorySINDy()
    with pytest.raises(KeyboardInterrupt):
        model.fit(*ring(12, 0.1, 150)[:2])
    assert not hasattr(model, "states_")


def test_what_the_regression_has_settled_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(import_module("pysindy_csmio._refine.task"), "SLOW_SIZE", 1e4)
    x, t, truth = ring(12, 0.01, 2000, 0.01)
    model = ps.SINDy(CSMIOOptimizer()).fit(x, t=t)
    assert_same_terms(model.coefficients(), truth)
    assert "has settled every equation" in str(summary(model))


def test_very_many_rows_are_refined_only_on_request(monkeypatch):
    monkeypatch.setattr(import_module("pysindy_csmio._refine.task"), "MAX_UNASKED_SIZE", 1e4)
    x, t, truth = ring(12, 0.2)
    with doubts_allowed():
        unasked, asked = (
            ps.SINDy(CSMIOOptimizer(refine=own)).fit(x, t=t) for own in ("auto", True)
        )
    assert not unasked.optimizer.refined_ and "refine=True asks for it" in str(summary(unasked))
    assert asked.optimizer.refined_
    assert_same_terms(asked.coefficients(), truth)


def test_too_many_steps_are_refused_with_the_limit():
    x = np.sin(np.outer(np.arange(3100), np.linspace(0.5, 1, 100)))
    with pytest.raises(ValueError, match="3,100 steps times 100 states.*limit of 3e"):
        TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(x, 1.0)
