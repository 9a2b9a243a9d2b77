"""The options that commands share, and opening the ledger that they name."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from compledger.events.errors import UsageError
from compledger.services.cli.output import Format, note
from compledger.services.cli.progress import ProgressBar

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger
    from compledger.services.settings import Settings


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
NextYear = Annotated[int | None, Option("--year", help="The policy year. [default: the first still projected]")]
Files = Annotated[
    list[str], Argument(metavar="FILE...", help="JSON Lines, one CloudEvent to a line. - is standard input.")
]

# Options given before the command's name.
leading: dict[str, str | None] = {}


def pairs(
    option: str, texts: list[str] | None, split: Callable[[str, str], tuple[str, str, str]] = str.rpartition
) -> Iterator[tuple[str, str]]:
    for text in texts or ():
        key, equals, value = split(text, "=")
        if not equals:
            raise UsageError(f"{option}: {text!r} is not an id, an equals sign and a value")
        yield key, value


def settings(db: str | None = None, **given: Any) -> "Settings":
    from compledger.services.settings import Settings

    return Settings.load(db=leading.get("db") if db is None else db, **given)


class _Notes(logging.Handler):
    """Prints what the database logs at once, since it is about a wait that is still going on."""

    def emit(self, record: logging.LogRecord) -> None:
        note(f"Warning: {record.getMessage()}")


@contextmanager
def opened(db: str | None, *, create: bool = False, kafka: str | None = None) -> Iterator["Ledger"]:
    """Warnings are printed last, under the report that they are about."""
    from compledger.services.ledger import Ledger

    warnings: list[str] = []
    database_log = logging.getLogger("compledger.journal")
    notes = _Notes(logging.WARNING)
    database_log.addHandler(notes)
    try:
        with closing(ProgressBar()) as bar:
            target = leading.get("db") if db is None else db
            with Ledger(target, create=create, on_warning=warnings.append, on_progress=bar, kafka=kafka) as ledger:
                yield ledger
    finally:
        database_log.removeHandler(notes)
        for message in dict.fromkeys(warnings):
            note(f"Warning: {message}")
