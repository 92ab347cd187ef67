"""What a search may spend: time, work, threads and memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from joblib import effective_n_jobs

from ..._common import Progress, clock
from ..._inputs import Settings
from ..._search import Limits

# Work is counted in Runge-Kutta substeps, so that it ends a search alike on any machine. Most
# fits need a tenth of this; those that need more are lost in a model that does not hold.
MIN_WORK = 2e6
WORK_PER_NODE = 400
# The share of the time limit in which a start may be refitted. Its climb needs the rest.
FIRST_ANSWER_SHARE = 0.25

Item = TypeVar("Item")
Result = TypeVar("Result")


class OutOfTime(Exception):
    """Ends a search wherever it is. The budget has its best answer so far."""


class Budget:
    def __init__(self, settings: Settings, progress: Progress, n_cores: int) -> None:
        self.limits = Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_choosing)
        began = clock() - progress.seconds
        self._deadline, self.was_late = began + settings.time_limit, False
        self._hurry = began + FIRST_ANSWER_SHARE * settings.time_limit
        self.answer: Any = None
        self._is_searching = True
        self._work_left = MIN_WORK
        self._n_threads = effective_n_jobs(settings.n_jobs)
        self._progress, self._n_cores = progress, n_cores
        self._slot = threading.local()

    def renew(self, n_nodes: int) -> None:
        """Allow the work of one search. The clock runs on."""
        self._work_left = max(MIN_WORK, WORK_PER_NODE * n_nodes)

    def offer(self, answer: Any) -> None:
        """Keep an optimum to fall back on, if it has the best score so far."""
        if self._is_searching and (self.answer is None or answer.score < self.answer.score):
            self.answer = answer

    def end_search(self) -> None:
        """What follows runs to its end, and asks `is_late` before anything long."""
        self._is_searching, self.answer = False, None

    @property
    def is_late(self) -> bool:
        self.was_late |= clock() >= self._deadline
        return self.was_late

    @property
    def is_hurried(self) -> bool:
        """Whether a refit must end with what it has, so that there is an answer in time."""
        lacks_answer = self._is_searching and self.answer is None
        return self.is_late or (lacks_answer and clock() > self._hurry)

    @property
    def is_spent(self) -> bool:
        return self._work_left < 0 or self.is_late

    def spend(self, work: int) -> None:
        self._work_left -= work

    def grant(self, work: int) -> None:
        self._work_left += work

    def begin_iteration(self) -> None:
        self.check()
        self._progress.tick("fitting the trajectory")

    def check(self) -> None:
        if self.limits.cancelled:
            raise KeyboardInterrupt
        self.limits.seconds = max(self._deadline - clock(), 0.0)
        if self.answer is not None and self.is_late:
            raise OutOfTime

    def held(self, make: Callable[[], Result]) -> Result:
        """What `make` gives, kept while `make` lives and until this thread asks for another."""
        kept = vars(self._slot).setdefault("kept", WeakKeyDictionary())
        if make not in kept:
            kept.clear()
            kept[make] = make()
        return cast(Result, kept[make])

    def in_order(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        """Spare threads work ahead, so what the caller takes does not depend on their number."""
        return self._working_ahead(
            lambda item: (item, function(item)), items, self._n_threads, self._n_threads
        )

    def ahead(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """A stage of a pipeline. It takes a thread of its own if BLAS was allowed more than one."""
        return self._working_ahead(function, items, 1, min(self._n_cores, 2))

    def _working_ahead(
        self, function: Callable[[Item], Result], items: Iterable[Item], n_threads: int, depth: int
    ) -> Iterator[Result]:
        def checked(item: Item) -> Result:
            self.check()
            with np.errstate(all="ignore"):
                return function(item)

        if depth == 1:
            yield from map(checked, items)
            return
        waiting: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            try:
                for item in items:
                    waiting.append(pool.submit(checked, item))
                    if len(waiting) == depth:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            except KeyboardInterrupt:
                self.limits.cancel()
                raise
