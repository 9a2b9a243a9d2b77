"""The progress bar for long work."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, ClassVar, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_Item = TypeVar("_Item")

_QUIET_SECONDS = 1
_IRREGULAR_PLURALS = {"policy": "policies", "study": "studies"}
_ITEMS_PER_UPDATE = 1000


class ProgressBar:
    """A bar that appears on a terminal once the work has taken a second, with a line for each noun being counted."""

    _showing: ClassVar[list["ProgressBar"]] = []

    def __init__(self) -> None:
        self._quiet_until = time.monotonic() + _QUIET_SECONDS
        self._display: Progress | None = None
        self._counts: dict[str, int] = {}
        self._lines: dict[str, TaskID] = {}

    def __call__(self, noun: str, count: int) -> None:
        """Counts that many more as done. The noun is singular, such as "event"."""
        self._counts[noun] = self._counts.get(noun, 0) + count
        if self._display is None and sys.stderr.isatty() and time.monotonic() > self._quiet_until:
            self._display = _started_display()
            self._showing.append(self)
        if self._display is None:
            return
        if noun not in self._lines:
            plural = _IRREGULAR_PLURALS.get(noun, f"{noun}s")
            self._lines[noun] = self._display.add_task(plural, total=None)
        self._display.update(self._lines[noun], completed=self._counts[noun])

    def counting(self, noun: str, items: Iterable[_Item]) -> Iterator[_Item]:
        """The same items, counted as they go by."""
        for number, item in enumerate(items, 1):
            if number % _ITEMS_PER_UPDATE == 0:
                self(noun, _ITEMS_PER_UPDATE)
            yield item

    def close(self) -> None:
        """Takes the bar off the screen. It comes back if the work goes on for another second."""
        if self._display is not None:
            self._display.stop()
            self._showing.remove(self)
        self._display = None
        self._lines = {}
        self._quiet_until = time.monotonic() + _QUIET_SECONDS

    @classmethod
    def make_way(cls) -> None:
        """Takes every bar off the screen, for something that is about to be printed there."""
        for bar in cls._showing.copy():
            bar.close()


def _started_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    display = Progress(
        "{task.description:<14}",
        BarColumn(),
        "{task.completed:>12,.0f}",
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.start()
    return display
