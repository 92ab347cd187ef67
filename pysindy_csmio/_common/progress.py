"""One progress bar for all the stages of a fit."""

from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

Item = TypeVar("Item")


class Progress:
    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def counted(self, stage: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        if not self._verbose:
            yield from items
            return
        if self._bar is None:
            # In a notebook without ipywidgets this import warns, so it waits until it is needed.
            from tqdm import auto

            self._bar = auto.tqdm(unit="equation")
        self._bar.reset(total)
        self._bar.set_description(stage)
        for item in items:
            self._bar.update()
            yield item
