"""The part of `Ledger` that takes in spreadsheets."""

from os import fspath
from pathlib import Path

from compledger.events.errors import UsageError
from compledger.journal.sql import storable
from compledger.projections.processing import engine
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import ImportReport
from compledger.services.imports.revisions import Import, Imports
from compledger.services.imports.run import Order, Undoing, run_import, undo
from compledger.services.ledger.base import LedgerBase
from compledger.services.operations.intake import FileName, rereadable


class Importing(LedgerBase):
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
