"""A stopwatch, and a gauge for memory."""

import gc
import time
import tracemalloc
from collections.abc import Callable
from typing import Any


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of one call, and the seconds that it took.

    As in `timeit`, garbage is not collected meanwhile: a full collection outlasts a small fit.
    """
    gc.disable()
    try:
        start = time.perf_counter()
        return function(*arguments), time.perf_counter() - start
    finally:
        gc.enable()


def peak_bytes(function: Callable[..., Any], *arguments: Any) -> int:
    """The most memory that one call holds. Tracing is slow, so this is no call to time."""
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
