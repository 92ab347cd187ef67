"""The shapes and containers in which records arrive, and the limits on their size."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pysindy as ps
import pytest
import xarray as xr
from numba.core import event
from sklearn.exceptions import NotFittedError

from pysindy_csmio import CSMIOOptimizer, CSMIOWarning, TrajectorySINDy
from pysindy_csmio._common import compile as compiling

from ..helpers import PREY, assert_model, doubts_allowed, integrate, named_terms, noisy, prey

T = np.arange(300) * 0.1
X = noisy(integrate(prey, [4.0, 1.0], T), 0.03)
FRAME = pd.DataFrame(X, columns=["hare", "lynx"])


@pytest.fixture(scope="module", params=[None, ["a", "b"]], ids=["own names", "renamed"])
def model(request):
    return TrajectorySINDy().fit(FRAME, T, feature_names=request.param)


@pytest.mark.parametrize(
    "given",
    [
        FRAME[["lynx", "hare"]],
        FRAME.assign(year=T)[["year", "lynx", "hare"]],
        pl.DataFrame({"lynx": X[:, 1], "hare": X[:, 0]}),
        X.tolist(),
        list(X),
    ],
    ids=["swapped", "wider", "polars", "lists", "rows"],
)
def test_predict_and_score_read_what_fit_reads(model, given):
    np.testing.assert_array_equal(model.predict(given), model.predict(X))
    assert model.score(given, T) == model.score(X, T) > 0.95


def test_a_frame_that_lacks_a_state_is_refused():
    with pytest.raises(ValueError, match=r"lacks \['hare'\]"):
        TrajectorySINDy().fit(FRAME, T).predict(FRAME.rename(columns={"hare": "fox"}))


def test_records_are_matched_by_name_and_may_share_their_times():
    model = TrajectorySINDy().fit([FRAME, FRAME[["lynx", "hare"]]], T)
    np.testing.assert_array_equal(*model.measurements_)
    assert set(named_terms(model)[0]) == {"hare", "hare lynx"}


def test_a_list_of_rows_is_one_record_or_a_question():
    assert_model(TrajectorySINDy().fit(list(X), T), PREY, rel=0.03)
    with pytest.raises(ValueError, match="rows of one record, or records of one state"):
        TrajectorySINDy().fit(list(X), 0.1)


def test_many_short_records_of_one_state_are_not_rows():
    x = [
        noisy(x0 * np.exp(-T[:18:3]), 0.01, k)
        for k, x0 in enumerate(np.random.default_rng(0).uniform(1, 9, 30))
    ]
    assert_model(TrajectorySINDy().fit(x, 0.3), [{"x0": -1}])


def test_a_short_input_is_no_set_of_parameters():
    with pytest.raises(ValueError, match="must have 300 samples, as x has, got 10"):
        TrajectorySINDy().fit(X, T, u=np.arange(10.0))


def test_named_arrays_and_series(tmp_path):
    with h5py.File(tmp_path / "records.h5", "w") as file:
        for named in (
            xr.DataArray(X, dims=["time", "species"], name="counts"),
            file.create_dataset("counts", data=X),
        ):
            assert_model(TrajectorySINDy().fit(named, T), PREY, rel=0.03)
    runs = pd.DataFrame(noisy(np.exp(-0.2 * T)[:, None] * [1, 3], 0.01), columns=["run1", "run2"])
    assert_model(TrajectorySINDy().fit([runs["run1"], runs["run2"]], T), [{"x0": -0.2}])


def test_one_input_for_each_record():
    rates = [1.0, 2.0, 3.5]
    x = [noisy(integrate(lambda _, s, r=r: r - s, [0.2], T[:60]), 0.01) for r in rates]
    model = TrajectorySINDy().fit(x, 0.1, u=rates)
    for slopes, own, rate in zip(model.predict(x, rates), x, rates, strict=True):
        np.testing.assert_allclose(np.asarray(slopes), rate - own, atol=0.02)
    assert model.score(x, 0.1, u=rates) > 0.95


def test_score_before_a_fit_and_dates_with_a_zone():
    with pytest.raises(NotFittedError):
        TrajectorySINDy().score(X, T)
    dates = pd.date_range("2024", periods=300, tz="UTC")
    for t in (dates, pd.Series(dates)):
        with pytest.raises(ValueError, match="convert dates"):
            TrajectorySINDy().fit(X, t)


def test_a_custom_column_in_a_generalised_library_is_evaluated_alone():
    calls = []

    def counted(x):
        calls.append(len(x))
        return np.exp(-x)

    def count(combine):
        calls.clear()
        library = combine([ps.PolynomialLibrary(2), ps.CustomLibrary([counted], [str])])
        assert_model(TrajectorySINDy(None, library).fit(X, T), PREY, rel=0.03)
        return sum(calls)

    assert count(ps.GeneralizedLibrary) == count(ps.ConcatLibrary)


def test_compiling_does_not_count_towards_the_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(compiling.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(compiling._stopwatch, "seconds", 0.0)
    with event.trigger_event("numba:compiler_lock"):
        now[0] += 20
        assert compiling.clock() == 0
    now[0] += 1
    assert compiling.clock() == 1


def test_a_time_limit_ends_a_fit_with_the_best_model_so_far():
    with pytest.warns(CSMIOWarning, match="reached time_limit"):
        model = TrajectorySINDy(CSMIOOptimizer(time_limit=0)).fit(X, T)
    assert_model(model, PREY, rel=0.1)
    assert "adequate" not in [own.verdict for own in model.optimizer.results_]


def peak_megabytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_huge_library_is_refused_before_it_is_built():
    def refuse():
        with pytest.raises(ValueError, match="its limit is"):
            TrajectorySINDy(None, ps.PolynomialLibrary(4)).fit(np.tile(X, 48), T)

    assert peak_megabytes(refuse) < 100


def test_a_wide_library_on_a_million_rows_is_never_held_whole():
    t = np.linspace(0, 30, 1_000_000)
    x = noisy(np.exp(-np.outer(t, [0.1, 0.27, 0.62])), 0.05)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(10))
    with doubts_allowed():
        assert peak_megabytes(lambda: model.fit(x, t)) < 1000  # The library has 2,288.
    assert_model(model, [{"x0": -0.1}, {"x1": -0.27}, {"x2": -0.62}])
