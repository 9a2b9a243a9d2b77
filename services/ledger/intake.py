"""The part of `Ledger` that takes in events and spreadsheets."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from os import fspath
from pathlib import Path

from compledger.events.codes import Code
from compledger.events.envelope import Event, Message
from compledger.events.errors import UsageError
from compledger.events.notices import Notice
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

_LONGEST_FILE_NAME = 200

_LARGEST_STORED_NUMBER = 2**63 - 1


class IntakeMethods(LedgerBase):
    """The ways into a ledger, and the record of what they imported and refused."""

    def ingest(self, events: Iterable[Sendable]) -> Intake:
        """Takes events, as `Event`s, dicts or JSON text. Returns once the views include those it accepted."""
        if isinstance(events, str | bytes | Mapping | Event):
            raise UsageError("ingest takes a list of events. For a file, use ingest_files")
        messages = (as_message(event, f"event {number}") for number, event in enumerate(events, 1))
        return self.ingest_messages(messages, "api")

    def ingest_files(self, *paths: FileName) -> Intake:
        """As `ingest`, from files of JSON Lines. `-` is standard input."""
        return self.ingest_messages(file_messages(paths), "ingest")

    def ingest_messages(self, messages: Iterable[Message], origin: str, *, listed: int = MOST_LISTED) -> Intake:
        """As `ingest`, from raw messages. `origin` names the way in, and `listed` is the most rejections to list."""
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
        """Imports a spreadsheet. What is wrong with the file is in the report, not raised.

        `kind` is the type of file: loss-run, payroll, roster or policies. With `good_rows`, rows that have errors are
        left out and the others imported. `name` is what the ledger calls the file, if not its own name.
        """
        if isinstance(mapping, str | Path):
            raise UsageError("Read a mapping file with ImportMapping.read")
        shown_name = storable(name or Path(fspath(path)).name)[:_LONGEST_FILE_NAME]
        with rereadable(path) as file:
            order = Order(
                kind=kind,
                path=file,
                name=shown_name,
                mapping=mapping or ImportMapping(),
                dry_run=dry_run,
                good_rows=good_rows,
                actor=self.actor,
            )
            report = run_import(self.database, order, self._count)
        self._note_future_valuation(report)
        if report.accepted:
            engine.catch_up(self.database, self.today, self._progress)
        return report

    def _note_future_valuation(self, report: ImportReport) -> None:
        valuation_dates = [row["valued_on"] for row in report.totals if row.get("valued_on")]
        future_dates = [day for day in valuation_dates if day > self.today]
        if future_dates:
            sentence = f"The valuation date {future_dates[-1]} is after the business date, {self.today}."
            report.warnings.append(Notice(Code.VALUATION_DATE_IN_FUTURE, sentence))

    def imports(self) -> list[Import]:
        """Every import of a spreadsheet, with those that were corrected or undone."""
        with self.database.read() as connection:
            return Imports(connection).listed()

    def undo_import(self, number: int) -> Undoing:
        """Retracts an import's events, and brings back what it replaced. Invoices stay: the next run corrects them."""
        undoing = undo(self.database, number, self.actor, self._count)
        engine.catch_up(self.database, self.today, self._progress)
        return undoing

    def rejections(self, after: int = 0, limit: int | None = None) -> Iterator[tuple[int, int, Rejection]]:
        """Each refused message numbered above `after`, with its number and when it was recorded, in nanoseconds."""
        if not isinstance(after, Integral):
            raise UsageError(f"after: {after!r} is not a whole number")
        if limit is not None and (not isinstance(limit, Integral) or limit < 0):
            raise UsageError(f"limit: {limit!r} is not a whole number from 0 up")
        if max(abs(after), limit or 0) > _LARGEST_STORED_NUMBER:
            raise UsageError(f"after and limit can be at most {_LARGEST_STORED_NUMBER:,}")

        def stream() -> Iterator[tuple[int, int, Rejection]]:
            with self.database.read() as connection:
                yield from rejections.listed(connection, after, limit)

        return stream()

    def latest_rejections(self, count: int) -> list[tuple[int, int, Rejection]]:
        """As `rejections`, newest first and without their bytes."""
        with self.database.read() as connection:
            return list(rejections.latest(connection, count))
