"""The benchmark machinery: fair peers, resuming, and checked downloads."""

import hashlib
from importlib import import_module

import numpy as np
import pysindy as ps
import pytest

from benchmarks.harness import peers, scoring
from benchmarks.harness.runner import Job, run_jobs
from benchmarks.problems import datasets, noise, systems
from benchmarks.problems.chaotic_flows import flow
from benchmarks.trial import __main__ as trial
from benchmarks.trial.constants import overridden
from pysindy_csmio._trajectory.model import prior


@pytest.mark.filterwarnings("ignore:Sparsity parameter")
@pytest.mark.parametrize("threshold", [0.01, 0.1, 0.5, 5])
def test_gram_stlsq_is_pysindys(threshold):
    problem = noise.noisy_derivative(systems.lorenz(3000, 0.01, 3), 20, 0)
    x, y = problem.library, problem.targets
    expected = ps.STLSQ(threshold).fit(x, y).coef_
    assert expected.any()
    np.testing.assert_allclose(
        peers.GramSTLSQ(x.T @ x, x.T @ y).fit(threshold), expected, rtol=1e-5
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: systems.lorenz(500),
        lambda: systems.lorenz96(300, 6),
        lambda: systems.hopf(500),
        lambda: flow("Rossler", 300),
    ],
)
def test_true_coefficients_give_the_slope_of_the_trajectories(make):
    system = make()
    problem = noise.differentiate(system, system.trajectories, ps.FiniteDifference(order=8))
    np.testing.assert_allclose(problem.library @ system.coef.T, problem.targets, atol=1e-2)


def test_coefficients_survive_the_csv_cell():
    coef = np.array([[0, -1.5e-7, 0], [28.0, 0, 1]])
    np.testing.assert_array_equal(scoring.decode(scoring.encode(coef), (2, 3)), coef)


def test_an_interrupted_run_resumes(tmp_path):
    calls = []

    def square(n):
        calls.append(n)
        if calls == [0, 1]:
            raise KeyboardInterrupt
        return [{"square": n * n}]

    jobs, path = [Job(square, (n,)) for n in range(3)], tmp_path / "squares.csv"
    with pytest.raises(KeyboardInterrupt):
        run_jobs(jobs, path, 1, fresh=False)
    assert run_jobs(jobs, path, 1, fresh=False)["square"].tolist() == [0, 1, 4]
    assert run_jobs(jobs[2:], path, 1, fresh=True)["square"].tolist() == [4]
    assert calls == [0, 1, 1, 2, 2]


def test_downloads_are_checked(tmp_path, monkeypatch):
    source = tmp_path / "mirror" / "file.txt"
    source.parent.mkdir()
    monkeypatch.delenv(datasets.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(datasets, "HOST", tmp_path.as_uri())
    monkeypatch.setattr(datasets, "CACHE_FOLDER", tmp_path / "cache")
    monkeypatch.setitem(datasets.SOURCES, "set", "mirror")
    monkeypatch.setitem(datasets.SHA256, "set/file.txt", hashlib.sha256(b"right").hexdigest())
    with pytest.raises(datasets.MissingData, match="download failed"):
        datasets.locate("set/file.txt")
    source.write_bytes(b"wrong")
    with pytest.raises(ValueError, match="must have SHA-256"):
        datasets.locate("set/file.txt")
    source.write_bytes(b"right")
    assert datasets.locate("set/file.txt").read_bytes() == b"right"


def test_redone_rows_keep_their_places(tmp_path):
    def compare(n, ours_only):
        yield {"method": "ours", "value": n + 10 * ours_only}
        yield from [] if ours_only else [{"method": "peer", "value": n}]

    jobs, path = [Job(compare, (n,)) for n in range(2)], tmp_path / "rows.csv"
    run_jobs(jobs, path, 1, fresh=False)
    assert run_jobs(jobs, path, 1, fresh=False, ours_only=True)["value"].tolist() == [10, 0, 11, 1]


def test_a_trial_shows_what_a_constant_does(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(trial, "FOLDER", tmp_path)
    trial.main(["positions", "--jobs", "1", "--save", "before"])
    settings = ["--each", "--set", "OWN_STATE_DISCOUNT=-1e6", "MAP_NOISE=1"]
    trial.main(["positions", "--jobs", "1", "--against", "before", *settings])
    said = capsys.readouterr().out
    assert "| positions | 8 | 8 -> 0 |" in said and prior.OWN_STATE_DISCOUNT > 0
    assert "| OWN_STATE_DISCOUNT=-1e6 | +0 -8 |" in said and "| MAP_NOISE=1 | +0 -0 |" in said


def test_a_trial_sets_one_constant_of_a_name_wherever_that_is_imported():
    names = ["_structure.products", "_structure.formulas", "_fields.refit"]
    modules = [import_module(f"pysindy_csmio.{name}") for name in names]
    other = modules[2].TOLERANCE
    with overridden(["products.TOLERANCE=7"]):
        assert [module.TOLERANCE for module in modules] == [7, 7, other]
    with pytest.raises(SystemExit, match="one of .*_fields.refit"), overridden(["TOLERANCE=7"]):
        pass
