"""One progress bar for all the stages of a fit."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

from .compile import clock

Item = TypeVar("Item")
# Work of unknown length shows itself after this many seconds, even unasked, if someone watches.
PATIENCE = 20.0


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's cell. In a log, a bar is hundreds of lines."""
    # A notebook has imported IPython already, and its shell alone has a kernel.
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # No stderr, a bare writer, or a closed file.
        return False


class Progress:
    def __init__(self, verbose: bool) -> None:
        self._verbose, self._began = verbose, clock()
        self._is_watched = _is_watched()
        self._bar: Any = None
        self._stage = ""
        self._first_tick: float | None = None
        self._lock = threading.Lock()

    @property
    def seconds(self) -> float:
        """Since the fit began."""
        return clock() - self._began

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def _begin(self, stage: str, unit: str, total: int | None) -> None:
        if self._bar is None:
            # In a notebook without ipywidgets this import warns, so it waits until it is needed.
            from tqdm import auto

            self._bar = auto.tqdm(desc=stage, total=total, unit=unit)
        self._stage, self._bar.unit, self._bar.total = stage, unit, total
        self._bar.set_description_str(stage, refresh=False)
        self._bar.reset(total)

    def counted(self, stage: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        if not self._verbose:
            yield from items
            return
        self._begin(stage, "equation", total)
        for item in items:
            self._bar.update()
            yield item

    def tick(self, stage: str) -> None:
        """Count one of an unknown number of iterations, from any thread."""
        with self._lock:
            self._first_tick = self._first_tick or clock()
            if self._verbose or (self._is_watched and clock() - self._first_tick > PATIENCE):
                if stage != self._stage:
                    self._begin(stage, " iterations", None)
                self._bar.update()
