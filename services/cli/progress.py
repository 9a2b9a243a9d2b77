"""The progress bar for long work."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, TypeVar

_T = TypeVar("_T")


class ProgressBar:
    """Appears on a terminal once the work has taken a second, with a line for each kind of thing being done."""

    _showing: ClassVar[list["ProgressBar"]] = []

    def __init__(self) -> None:
        self._quiet_until = time.monotonic() + 1
        self._bar: Any = None
        self._done: dict[str, int] = {}
        self._tasks: dict[str, Any] = {}

    def __call__(self, kind: str, count: int) -> None:
        self._done[kind] = self._done.get(kind, 0) + count
        if self._bar is None and sys.stderr.isatty() and time.monotonic() > self._quiet_until:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TimeElapsedColumn

            columns = "{task.description:<14}", BarColumn(), "{task.completed:>12,.0f}", TimeElapsedColumn()
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.start()
            self._showing.append(self)
        if self._bar is not None:
            if kind not in self._tasks:
                self._tasks[kind] = self._bar.add_task("policies" if kind == "policy" else f"{kind}s", total=None)
            self._bar.update(self._tasks[kind], completed=self._done[kind])

    def counting(self, kind: str, items: Iterable[_T]) -> Iterator[_T]:
        for number, item in enumerate(items, 1):
            if number % 1000 == 0:
                self(kind, 1000)
            yield item

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._showing.remove(self)
        self._bar, self._tasks, self._quiet_until = None, {}, time.monotonic() + 1

    @classmethod
    def make_way(cls) -> None:
        """Takes the bar off the screen, for something that is about to be printed there."""
        while cls._showing:
            cls._showing[0].close()
