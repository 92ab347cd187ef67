"""Spreading small per-equation problems through joblib."""

from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from .threads import one_blas_thread

Result = TypeVar("Result")


def _parallel(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # The multiprocessing backend cannot stream results.
        return Parallel(n_jobs=n_jobs, prefer="threads")


def run_all(
    function: Callable[[Any], Result], tasks: Iterable[Any], n_jobs: int | None
) -> Generator[Result, None, None]:
    """Results in the order of the tasks. Threads, unless `joblib.parallel_config` says otherwise.

    Tasks are made a wave at a time, in the calling thread and with all of BLAS's threads. They
    run with one BLAS thread each, so the result does not depend on `n_jobs`.
    """
    tasks = iter(tasks)
    while wave := list(islice(tasks, max(8, 4 * effective_n_jobs(n_jobs)))):
        with one_blas_thread():
            if effective_n_jobs(n_jobs) == 1:
                yield from map(function, wave)
                continue
            yield from _parallel(n_jobs)(delayed(function)(task) for task in wave)
