"""What a search may spend: time, work and threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from joblib import effective_n_jobs

from ..._common import Progress, clock
from ..._inputs import Settings
from ..._search import Limits

# Work is counted in Runge-Kutta substeps, so that it ends a search alike on any machine. Most
# fits need a tenth of this; those that need more are lost in a model that does not hold.
MIN_WORK = 2e6
WORK_PER_NODE = 400

Item = TypeVar("Item")
Result = TypeVar("Result")


class OutOfTime(Exception):
    pass


class Effort:
    def __init__(self, settings: Settings, progress: Progress) -> None:
        self.limits = Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_choosing)
        self._deadline = clock() + settings.time_limit
        self._work_left = MIN_WORK
        self._n_threads = effective_n_jobs(settings.n_jobs)
        self._progress = progress

    def renew(self, n_nodes: int) -> None:
        """Allow the work of one search. The clock runs on."""
        self._work_left = max(MIN_WORK, WORK_PER_NODE * n_nodes)

    @property
    def is_spent(self) -> bool:
        return self._work_left < 0

    def spend(self, work: int) -> None:
        self._work_left -= work
        self._progress.tick("fitting the trajectory")

    def check(self) -> None:
        if self.limits.cancelled:
            raise KeyboardInterrupt
        if clock() >= self._deadline:
            raise OutOfTime

    def in_order(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        """Spare threads work ahead, so what the caller takes does not depend on their number."""
        if self._n_threads == 1:
            yield from ((item, function(item)) for item in items)
            return
        ahead: deque[tuple[Item, Future[Result]]] = deque()
        with ThreadPoolExecutor(self._n_threads) as pool:
            try:
                for item in items:
                    ahead.append((item, pool.submit(function, item)))
                    if len(ahead) == self._n_threads:
                        item, future = ahead.popleft()
                        yield item, future.result()
                yield from ((item, future.result()) for item, future in ahead)
            except KeyboardInterrupt:
                self.limits.cancel()
                raise
