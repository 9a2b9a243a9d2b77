"""The part of `Ledger` that takes in events and spreadsheets."""

from collections.abc import Iterable, Iterator, Mapping
from os import fspath
from pathlib import Path

from compledger.events.envelope import Event, Message
from compledger.events.errors import UsageError
from compledger.journal import rejections
from compledger.journal.rejections import Rejection
from compledger.journal.sql import storable
from compledger.projections.processing import engine
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import ImportReport
from compledger.services.imports.revisions import Import, Imports
from compledger.services.imports.run import Order, Undoing, run_import, undo
from compledger.services.ledger.base import LedgerBase
from compledger.services.operations.intake import (
    MOST_LISTED,
    FileName,
    Intake,
    Sendable,
    as_message,
    file_messages,
    rereadable,
    take_in,
)


class IntakeMethods(LedgerBase):
    def ingest(self, events: Iterable[Sendable]) -> Intake:
        """Takes events, as `Event`s, dicts or JSON text. Returns once the views include those it accepted."""
        if isinstance(events, str | bytes | Mapping | Event):
            raise UsageError("ingest takes a list of events. For a file, use ingest_files")
        messages = (as_message(event, f"event {number}") for number, event in enumerate(events, 1))
        return self.ingest_messages(messages, "api")

    def ingest_files(self, *paths: FileName) -> Intake:
        return self.ingest_messages(file_messages(paths), "ingest")

    def ingest_messages(self, messages: Iterable[Message], origin: str, *, listed: int = MOST_LISTED) -> Intake:
        drop_unknown = self._settings.drop_unknown_fields
        intake = take_in(
            self.database, messages, self._origin(origin), self._progress, listed, drop_unknown=drop_unknown
        )
        engine.catch_up(self.database, self.today, self._progress)
        return intake

    def import_file(
        self,
        kind: str,
        path: FileName,
        mapping: ImportMapping | None = None,
        *,
        dry_run: bool = False,
        good_rows: bool = False,
        name: str | None = None,
    ) -> ImportReport:
        """`kind` is loss-run, payroll, roster or policies. What is wrong with the file is in the report, not raised."""
        if isinstance(mapping, str | Path):
            raise UsageError("Read a mapping file with ImportMapping.read")
        shown = storable(name or Path(fspath(path)).name)[:200]
        with rereadable(path) as whole:
            order = Order(kind, whole, shown, mapping or ImportMapping(), dry_run, good_rows, self.actor)
            report = run_import(self.database, order, self._count)
        if late := [day for row in report.totals if (day := row.get("valued_on")) and day > self.today]:
            report.warnings.append(f"The valuation date {late[-1]} is after the business date, {self.today}.")
        if report.accepted:
            engine.catch_up(self.database, self.today, self._progress)
        return report

    def imports(self) -> list[Import]:
        with self.database.read() as connection:
            return Imports(connection).listed()

    def undo_import(self, number: int) -> Undoing:
        """Retracts its events, and brings back what it had replaced. Invoices stay: the next run corrects them."""
        done = undo(self.database, number, self.actor, self._count)
        engine.catch_up(self.database, self.today, self._progress)
        return done

    def rejections(self, after: int = 0, limit: int | None = None) -> Iterator[tuple[int, int, Rejection]]:
        """Each refused message numbered above `after`, with its number and when it was recorded, in nanoseconds."""
        with self.database.read() as connection:
            yield from rejections.listed(connection, after, limit)

    def latest_rejections(self, count: int) -> list[tuple[int, int, Rejection]]:
        """As `rejections`, newest first and without their bytes."""
        with self.database.read() as connection:
            return rejections.latest(connection, count)
