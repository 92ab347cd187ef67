"""When a bar shows itself."""

import io
import sys
from types import SimpleNamespace

import pytest
from tqdm import auto  # noqa: F401 - It must choose its kind of bar before IPython is faked.

from pysindy_csmio._common import progress


@pytest.mark.parametrize(
    ("verbose", "is_terminal", "shell", "patience", "is_shown"),
    [
        (False, False, None, -1, False),
        (False, False, SimpleNamespace(), -1, False),
        (False, False, SimpleNamespace(kernel=object()), -1, True),
        (False, True, None, -1, True),
        (False, True, None, 1e9, False),
        (True, False, None, 1e9, True),
    ],
    ids=["file", "IPython into a file", "notebook", "terminal", "too soon", "asked"],
)
def test_an_unasked_bar_needs_a_watcher(
    monkeypatch, verbose, is_terminal, shell, patience, is_shown
):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(progress, "PATIENCE", patience)
    with progress.Progress(verbose) as bar:
        bar.tick("working")
    assert ("working" in stream.getvalue()) == is_shown
