"""Trading BLAS's threads for our own."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = Lock()
_limits: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, which would be a tenth of a fit.
    return ThreadpoolController().select(user_api="blas")


def _numpy_threads() -> int:
    """Other packages may load a BLAS of their own, with another number of threads."""
    libraries = _blas().lib_controllers
    own = [library for library in libraries if "numpy" in Path(library.filepath).parent.name]
    return max((library.num_threads or 1 for library in own or libraries), default=1)


@contextmanager
def one_blas_thread() -> Iterator[int]:
    """Gives the number of threads that NumPy's BLAS had.

    The limit is global, so fits in several threads undo theirs last in, first out, whichever
    of them ends first.
    """
    with _lock:
        n_threads = _numpy_threads()
        _limits.append(_blas().limit(limits=1))
    try:
        yield n_threads
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


def map_in_blas_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """For products too narrow for BLAS to split well. Keeps to the user's limit on its threads."""
    if len(items) < 2:
        return list(map(function, items))
    waiting, results = iter(range(len(items))), [None] * len(items)

    def work() -> None:
        for place in waiting:
            results[place] = function(items[place])

    with one_blas_thread() as n_threads, ThreadPoolExecutor(n_threads) as pool:
        try:
            # The caller works too: starting a thread costs about as much as one item.
            helpers = [pool.submit(work) for _ in range(min(n_threads, len(items) // 2) - 1)]
            work()
        finally:
            list(waiting)  # After an error or Ctrl-C, this leaves the helpers nothing to do.
        for helper in helpers:
            helper.result()
    return results
