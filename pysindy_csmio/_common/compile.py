"""How every numba kernel is compiled."""

import sys
import time
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import register_jitable

# NumPy's error model drops the zero check on division, which would stop vectorisation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the one long wait. numba raises this event only when its cache has nothing."""

    was_given = False

    def on_start(self, compiling: event.Event) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.was_given and module.startswith("pysindy_csmio."):
            self.was_given = True
            print("pysindy_csmio is compiling, once per install: about 20 s.", file=sys.stderr)

    def on_end(self, compiling: event.Event) -> None:
        pass


class _Stopwatch(event.Listener):
    """Adds up the time in which numba compiles, or loads its cache."""

    depth, since, seconds = 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        self.since = self.since if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.monotonic() - self.since


_stopwatch = _Stopwatch()
event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _stopwatch)


def clock() -> float:
    """Seconds for time limits, in which compiling does not count."""
    return (_stopwatch.since if _stopwatch.depth else time.monotonic()) - _stopwatch.seconds


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache the result on disk if possible."""
    try:
        return njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:
        # numba raises at import when neither the package nor the user's cache is writable.
        return njit(function, nogil=True, **_OPTIONS)


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that only kernels call. A way in from Python is slow to compile."""
    return register_jitable(**_OPTIONS)(function)
