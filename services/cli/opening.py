"""Opens the ledger that a command's options name, and prints what it warns of."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from compledger.services.cli.progress import ProgressBar
from compledger.services.cli.terminal import warn

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger
    from compledger.services.settings import Settings


@dataclass
class LeadingOptions:
    """The options given before the command's name, as in `compledger --db book.db claims`."""

    db: str | None = None


leading_options = LeadingOptions()


def named_db(db: str | None) -> str | None:
    """The command's own --db, or else the one given before its name. None leaves it to the settings."""
    return leading_options.db if db is None else db


def load_settings(db: str | None = None, **overrides: Any) -> "Settings":
    from compledger.services.settings import Settings

    return Settings.load(db=named_db(db), **overrides)


class _WarnAtOnce(logging.Handler):
    """Prints what the database logs at once, since it is about a wait that is still going on."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def open_ledger(db: str | None, *, create: bool = False, kafka: str | None = None) -> Iterator["Ledger"]:
    """The ledger, with a progress bar. Its warnings are printed last, under the report that they are about."""
    from compledger.services.ledger import Ledger

    warnings: list[str] = []
    database_log = logging.getLogger("compledger.journal")
    handler = _WarnAtOnce(logging.WARNING)
    database_log.addHandler(handler)
    try:
        with (
            closing(ProgressBar()) as bar,
            Ledger(named_db(db), create=create, on_warning=warnings.append, on_progress=bar, kafka=kafka) as ledger,
        ):
            yield ledger
    finally:
        database_log.removeHandler(handler)
        for warning in dict.fromkeys(warnings):
            warn(warning)
