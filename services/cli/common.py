"""The options that commands share, and opening the ledger that they name."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from compledger.services.cli.output import Format, note

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger
    from compledger.services.settings import Settings

_T = TypeVar("_T")

Db = Annotated[
    str | None,
    Option("--db", metavar="DB", help="A SQLite path or a database URL. [default: $COMPLEDGER_DB, or compledger.db]"),
]
Kafka = Annotated[str | None, Option("--kafka", metavar="HOST:PORT", help="Brokers. [default: $COMPLEDGER_KAFKA]")]
As = Annotated[Format, Option("--format", help="How to write the answer.")]
To = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write to this file.")]
AsOf = Annotated[str | None, Option("--as-of", metavar="DATE", help="YYYY-MM-DD. [default: the business date]")]
KnownAt = Annotated[
    str | None,
    Option(
        "--known-at", metavar="TIMESTAMP", help="Use only the events recorded by then, such as 2011-03-04T15:00:00Z."
    ),
]
OnePolicy = Annotated[str, Argument(metavar="POLICY", help="A policy id.")]
AnyPolicy = Annotated[str | None, Argument(metavar="[POLICY]", help="A policy id. [default: all]")]
Files = Annotated[
    list[str], Argument(metavar="FILE...", help="JSON Lines, one CloudEvent to a line. - is standard input.")
]

# Options given before the command's name.
leading: dict[str, str | None] = {}


def settings(db: str | None = None, **given: Any) -> "Settings":
    from compledger.services.settings import Settings

    return Settings.load(db=leading.get("db") if db is None else db, **given)


class ProgressBar:
    """Appears on a terminal once the work has taken a second, with a line for each kind of thing being done."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._bar: Any = None
        self._done: dict[str, int] = {}
        self._tasks: dict[str, Any] = {}

    def __call__(self, kind: str, count: int) -> None:
        self._done[kind] = self._done.get(kind, 0) + count
        if self._bar is None and sys.stderr.isatty() and time.monotonic() - self._started > 1:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TimeElapsedColumn

            columns = "{task.description:<14}", BarColumn(), "{task.completed:>12,.0f}", TimeElapsedColumn()
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.start()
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


@contextmanager
def opened(db: str | None, *, create: bool = False) -> Iterator["Ledger"]:
    """Warnings are printed last, under the report that they are about."""
    from compledger.services.ledger import Ledger

    warnings: list[str] = []
    try:
        with closing(ProgressBar()) as bar:
            target = leading.get("db") if db is None else db
            with Ledger(target, create=create, on_warning=warnings.append, on_progress=bar) as ledger:
                yield ledger
    finally:
        for message in dict.fromkeys(warnings):
            note(f"Warning: {message}")
