"""numba's cache in awkward installs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pysindy_csmio

# The smallest kernel stands for all, since they are compiled alike.
SCRIPT = """
import numpy as np
from pysindy_csmio._structure import products
columns = np.array([[1.0, 0.5], [1.0, -0.5], [1.0, 0.5]])
print(products._find_twins(columns, np.zeros(3), np.zeros(3, int)))
print(sum(products._find_twins.stats.cache_hits.values()), products.__file__)
"""


def test_compiling_twice_at_once_and_with_nowhere_to_cache(tmp_path):
    def start(folder, **settings):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        )

    # A file where each cache folder should be stops even root from writing there.
    locked = tmp_path / "locked" / "pysindy_csmio"
    shutil.copytree(Path(pysindy_csmio.__file__).parent, locked, ignore=lambda *_: ["__pycache__"])
    blocker = locked / "__pycache__"
    for folder in [locked, *filter(Path.is_dir, locked.iterdir())]:
        (folder / blocker.name).touch()
    shared = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    processes = [start(tmp_path, **shared), start(tmp_path, **shared)]
    processes.append(start(locked.parent, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)))
    outputs = [process.communicate()[0] for process in processes]
    outputs.append(start(tmp_path, **shared).communicate()[0])
    assert all(output.startswith("[0 1 0]\n") for output in outputs)
    assert f"\n0 {locked}" in outputs[2]
    assert "\n1 " in outputs[3]
