"""Stored optimizers, and numba's cache in awkward installs."""

import io
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pysindy_csmio
from pysindy_csmio import CSMIOOptimizer, summary

from .helpers import planted

# Made by the release in its name, and never to be made again.
STORED = Path(__file__).parent / "fixtures" / "optimizer-0.1.0.pickle"
FIT = """
import numpy as np
from pysindy_csmio import CSMIOOptimizer, _kernels
x = np.random.default_rng(0).normal(size=(50, 8))
print(CSMIOOptimizer(3).fit(x, x[:, 2:5].sum(axis=1)).results_[0].terms)
print(sum(_kernels.advance.stats.cache_hits.values()), _kernels.__file__)
"""


def test_an_optimizer_stored_by_the_first_release_opens_whole():
    optimizer = pickle.loads(STORED.read_bytes())
    x, y, coef = planted(0, n_columns=6, sizes=(2, 3, 2))
    np.testing.assert_allclose(optimizer.coef_, coef, atol=0.03)
    np.testing.assert_allclose(optimizer.predict(x), y, atol=0.5)
    np.testing.assert_allclose(optimizer.inclusion_probabilities_, coef != 0, atol=0.3)
    np.testing.assert_array_equal(optimizer.standard_errors_ > 0, coef != 0)
    assert [result.status for result in optimizer.results_] == ["optimal"] * 3
    assert (optimizer.max_terms, optimizer.constraints.upper) == (5, 10)
    assert str(summary(optimizer)).count("Rival") == 6


def test_a_pickle_names_only_public_classes():
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    optimizer = CSMIOOptimizer().fit(*planted(0)[:2])
    assert optimizer.rivals(0)
    for stored in pickle.dumps(optimizer), STORED.read_bytes():
        Recording(io.BytesIO(stored)).load()
    ours = {(module, name) for module, name in named if not module.startswith("numpy")}
    assert ours == {("pysindy_csmio", "CSMIOOptimizer"), ("pysindy_csmio", "Constraints")}


def test_a_pickle_from_a_newer_release_is_refused():
    optimizer = CSMIOOptimizer().fit(*planted(0)[:2])
    optimizer._fitted["format"] += 1
    with pytest.raises(ValueError, match="saved by a newer"):
        pickle.loads(pickle.dumps(optimizer))


def test_compiling_twice_at_once_and_with_nowhere_to_cache(tmp_path):
    def start(folder, **settings):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
        command = [sys.executable, "-c", FIT]
        return subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        )

    # A file where each cache folder should be stops even root from writing there.
    locked = tmp_path / "locked" / "pysindy_csmio"
    shutil.copytree(Path(pysindy_csmio.__file__).parent, locked, ignore=lambda *_: ["__pycache__"])
    blocker = locked / "__pycache__"
    blocker.touch()
    shared = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    processes = [start(tmp_path, **shared), start(tmp_path, **shared)]
    processes.append(start(locked.parent, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)))
    outputs = [process.communicate()[0] for process in processes]
    outputs.append(start(tmp_path, **shared).communicate()[0])
    assert all(output.startswith("(2, 3, 4)\n") for output in outputs)
    assert f"\n0 {locked}" in outputs[2]
    assert "\n1 " in outputs[3]
