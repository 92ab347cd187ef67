"""Wide libraries, memory, parallel backends, progress and interruption."""

import _thread
import pickle
import signal
import sys
import threading
import time
import tracemalloc

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

from benchmarks.problems import noise, systems
from pysindy_csmio import CSMIOOptimizer
from pysindy_csmio._regression import rounds

from ..helpers import assert_same_terms, may_be_ambiguous, planted


@pytest.fixture(scope="module")
def lorenz96():
    return systems.lorenz96(12_000, n_states=48)


@pytest.fixture(scope="module", params=["derivative", "states"])
def wide(request, lorenz96):
    if request.param == "derivative":
        return noise.noisy_derivative(lorenz96, 10, 0)
    return noise.differentiate(lorenz96, noise.measure(lorenz96, 0.5, 0))


def test_a_memory_mapped_float32_library_is_never_copied(wide, tmp_path):
    np.save(tmp_path / "library.npy", wide.library.astype(np.float32))
    library = np.load(tmp_path / "library.npy", mmap_mode="r")
    CSMIOOptimizer().fit(*planted(0)[:2])  # Compiling is not counted.
    tracemalloc.start()
    optimizer = CSMIOOptimizer().fit(library, wide.targets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same_terms(optimizer.coef_, wide.system.coef)
    assert peak < library.nbytes


def test_rescreening_brings_back_a_term_that_the_first_screen_lost():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 300))
    # Column 1 is uncorrelated with the target, and matters only once column 0 is in.
    x[:, 0] = x[:, 1] * 3 + rng.normal(size=500)
    x[:, 2:40] += (x[:, 0] - 3 * x[:, 1])[:, None] * 0.3
    y = x[:, 0] * 1.1 - 3 * x[:, 1] + 0.05 * rng.normal(size=500)
    once = CSMIOOptimizer(2, max_candidates=6, rescreen=False, screening_alpha=0.1).fit(x, y)
    again = CSMIOOptimizer(2, max_candidates=6, screening_alpha=0.1).fit(x, y)
    assert 1 not in once.results_[0].candidates
    assert again.results_[0].terms == (0, 1)
    assert len(again.results_[0].candidates) == 6


def test_very_wide_library():
    x = np.random.default_rng(0).normal(size=(80, 10_000))
    assert CSMIOOptimizer().fit(x, x[:, 5] - 2 * x[:, 9000]).results_[0].terms == (5, 9000)


def test_work_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(
        "os.sysconf", lambda name: {"SC_PAGE_SIZE": 1, "SC_PHYS_PAGES": 10**8}[name]
    )
    x = np.random.default_rng(0).normal(size=(50, 3000))
    with pytest.raises(MemoryError, match="lower max_candidates"):
        CSMIOOptimizer(max_candidates=3000).fit(x, x[:, 0])
    with pytest.raises(MemoryError, match="use rescreen=True"):
        CSMIOOptimizer.paper().fit(x, x[:, 0])


@pytest.mark.parametrize("limit", ["max_terms", "max_candidates"])
def test_a_limit_that_the_data_cannot_reach_costs_nothing(limit):
    x, y, _ = planted(0, n_columns=30)
    huge, reached = (CSMIOOptimizer(**{limit: n}).fit(x, y) for n in (10**9, 30))
    assert huge.results_ == reached.results_
    assert huge.rivals(0) == reached.rivals(0)


@may_be_ambiguous
def test_two_jobs_give_the_same_result(wide):
    one, two = (CSMIOOptimizer(n_jobs=n).fit(wide.library, wide.targets[:, :12]) for n in (1, 2))
    np.testing.assert_array_equal(one.coef_, two.coef_)
    assert one.results_ == two.results_


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as local, Client(local) as client:
        yield client


@may_be_ambiguous
def test_dask_workers_get_small_problems(wide, cluster, monkeypatch):
    sizes, run_all = [], rounds.run_all

    def measured(function, tasks, n_jobs):
        tasks = list(tasks)
        sizes.extend(len(pickle.dumps(task)) for task in tasks)
        return run_all(function, tasks, n_jobs)

    def tasks_run():
        return sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())

    targets, before = wide.targets[:, :12], tasks_run()
    expected = CSMIOOptimizer().fit(wide.library, targets)
    monkeypatch.setattr(rounds, "run_all", measured)
    with joblib.parallel_config(backend="dask"):
        found = CSMIOOptimizer(n_jobs=-1).fit(wide.library, targets)
    np.testing.assert_allclose(found.coef_, expected.coef_, rtol=1e-9)
    assert tasks_run() > before
    assert max(sizes) < wide.library.nbytes / 30


def test_progress_bar_only_when_asked(capsys):
    CSMIOOptimizer().fit(*planted(0)[:2])
    assert capsys.readouterr() == ("", "")
    CSMIOOptimizer(verbose=True).fit(*planted(0)[:2])
    assert "searching: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_an_endless_search_and_its_threads(n_jobs, request):
    # A process started in the background ignores SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    rng = np.random.default_rng(0)
    CSMIOOptimizer().fit(*planted(0)[:2])
    optimizer = CSMIOOptimizer(40, max_nodes=None, time_limit=30, n_jobs=n_jobs)
    threading.Timer(1.0, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        optimizer.fit(rng.normal(size=(300, 100)), rng.normal(size=(300, 2)))
    assert not hasattr(optimizer, "coef_")
    time.sleep(0.5)
    assert not any(is_searching(frame) for frame in sys._current_frames().values())


def is_searching(frame):
    return frame is not None and (
        frame.f_code.co_name == "solve_native" or is_searching(frame.f_back)
    )
