"""An import from start to end. It is one transaction: a file is in the ledger whole, or not at all."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import localcontext
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.envelope import Message
from compledger.events.errors import UsageError
from compledger.events.fields import EXACT, excerpt
from compledger.events.notices import Notice
from compledger.events.own import FileImported, ImportUndone
from compledger.journal.database import Database
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import carry_over_warning
from compledger.rules.words import counted, some_of
from compledger.services.files.grids import Unreadable
from compledger.services.imports import implied, reconciliation
from compledger.services.imports.file_types import FileType
from compledger.services.imports.loss_run import LossRun
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.payroll import Payroll
from compledger.services.imports.policies import Policies
from compledger.services.imports.preparing import stage_file
from compledger.services.imports.report import ImportReport, Remarks
from compledger.services.imports.revisions import Imports
from compledger.services.imports.rosters import Roster
from compledger.services.imports.shared_ids import warn_of_shared_ids
from compledger.services.imports.staging import Staging, open_staging
from compledger.services.operations.origins import origin_of

FILE_TYPES: dict[str, type[FileType]] = {
    file_type.name: file_type for file_type in (LossRun, Payroll, Roster, Policies)
}


class Order(NamedTuple):
    """A request to import one file."""

    # The type of file: a key of FILE_TYPES.
    kind: str
    path: Path
    # What the report and the list of imports call the file.
    name: str
    mapping: ImportMapping
    dry_run: bool
    # Whether to import the good rows of a file that has faulty ones.
    good_rows: bool
    actor: str


@dataclass(frozen=True)
class Undoing:
    """What undoing an import did: how many of its events it retracted, and how many of others it brought back."""

    number: int
    retracted: int
    restored: int


def run_import(database: Database, order: Order, progress: engine.Progress) -> ImportReport:
    """Imports a file, or for a dry run says what that would do. Faults of the file go in the report, unraised."""
    if order.kind not in FILE_TYPES:
        raise UsageError(f"{excerpt(order.kind)} is not a kind of import: {', '.join(FILE_TYPES)}")
    report = ImportReport(kind=order.kind, file=order.name, dry_run=order.dry_run)
    file_type = FILE_TYPES[order.kind](order.mapping, Remarks(report))
    with open_staging() as staging, localcontext(EXACT):
        try:
            stage_file(order.path, file_type, staging, progress)
        except Unreadable as error:
            report.refuse(error.place(order.name), error.column, Notice(Code.REJECTED_IN_IMPORT, error.reason))
            report.outcome = "Nothing was imported."
            return report
        if report.rejected and not (order.good_rows and staging.count_facts()):
            report.outcome = f"Nothing was imported: {counted(report.rejected, 'row has', 'rows have')} errors."
            return report

        engine.catch_up(database, None, progress, stages=engine.FACTS)
        transaction = database.read() if order.dry_run else database.write_views()
        with transaction as connection:
            _Sending(connection, order, file_type, staging, progress).run()

        if report.number is not None and not order.dry_run:
            engine.catch_up(database, None, progress, stages=engine.FACTS)
            with database.read() as connection:
                _reconcile(connection, file_type, staging, report.number)
    return report


class _Sending:
    """The second half of an import: a staged file is set against the imports before it, and goes to the journal."""

    def __init__(
        self, connection: Connection, order: Order, file_type: FileType, staging: Staging, progress: engine.Progress
    ) -> None:
        self._connection = connection
        self._order = order
        self._file_type = file_type
        self._staging = staging
        self._progress = progress
        self._report = file_type.remarks.report
        self._imports = Imports(connection)
        self._valuation_dates = staging.valuation_dates()
        self._overlapping_imports = self._imports.overlapping(file_type.name, self._valuation_dates)
        # Taken before the implied facts are staged, since those depend on the ledger as well as on the file.
        self._digest = staging.digest(has_rows_left_out=bool(self._report.rejected))

    def run(self) -> None:
        report = self._report
        for earlier in self._overlapping_imports:
            if earlier.digest == self._digest:
                self._report_same_as(earlier)
                return

        self._stage_implied_facts()
        retractions = self._compare_with_earlier_imports()
        report.events = self._staging.count_facts()
        rows = counted(report.rows - report.rejected, "row")
        if report.rejected:
            rows += f", leaving out {report.rejected:,}"
        if self._order.dry_run:
            report.retracted = sum(1 for _ in retractions)
            report.outcome = f"A dry run. It would import {rows}."
        else:
            report.number = self._journal(retractions)
            report.outcome = f"Import {report.number}: {rows}."

        warn_of_shared_ids(self._connection, self._staging, report)
        if report.retracted:
            report.notes.append(f"It retracts {counted(report.retracted, 'event')}, for rows that it no longer has.")

    def _report_same_as(self, same: FileImported) -> None:
        report = self._report
        report.number = same.number
        report.events = same.events
        report.duplicates = same.events
        report.outcome = f"Nothing changed: this is the same as import {same.number}, of {same.file}."
        later_imports = [other for other in self._overlapping_imports if other.number > same.number]
        self._imports.stage_events_of(later_imports, self._staging)
        if correcting := self._imports.stating_the_same_things(self._staging):
            sentence = f"Import {max(correcting)} has corrected it since. To go back to this file, undo that."
            report.warnings.append(Notice(Code.IMPORT_CORRECTED_SINCE, sentence))

    def _stage_implied_facts(self) -> None:
        if not isinstance(self._file_type, Policies):
            implied.register_policies(self._connection, self._staging, self._report)
        if isinstance(self._file_type, LossRun):
            implied.start_histories(self._connection, self._staging, self._report)

    def _compare_with_earlier_imports(self) -> Iterable[Message]:
        """Says which imports the file replaces, and gives retractions of what they state and it leaves out."""
        report = self._report
        self._imports.stage_events_of(self._overlapping_imports, self._staging)
        replaced = self._imports.stating_the_same_things(self._staging)
        if replaced:
            report.notes.append(f"It replaces what it states again from import {some_of(replaced)}.")
        if not self._file_type.can_retract:
            return ()
        if not report.rejected:
            return self._imports.retractions_of_dropped(self._staging)
        if replaced:
            sentence = "Since some rows are left out, nothing that an earlier file had is retracted."
            report.warnings.append(Notice(Code.NOTHING_RETRACTED, sentence))
        return ()

    def _journal(self, retractions: Iterable[Message]) -> int:
        """Appends the retractions, the file's events and the record of the import. It gives the import's number."""
        report = self._report
        imports = self._imports
        number = imports.next_number()
        origin = origin_of("import", self._order.actor)
        report.retracted = imports.send(retractions, origin, self._progress)
        messages = imports.messages(self._staging, number, self._file_type.name)
        report.accepted = report.retracted + imports.send(messages, origin, self._progress)
        imported = {
            "number": number,
            "kind": self._file_type.name,
            "file": self._order.name,
            "digest": self._digest,
            "valued_on": self._valuation_dates,
            "rows": report.rows,
            "left_out": report.rejected,
            "events": report.events,
            "retracted": report.retracted,
            "imported_by": self._order.actor,
            "mapping": report.mapping,
        }
        imports.record(FileImported.model_validate(imported), origin)
        return number


def _reconcile(connection: Connection, file_type: FileType, staging: Staging, number: int) -> None:
    """Adds to the report where the ledger, with the file in it, does not say what the file says."""
    report = file_type.remarks.report
    if isinstance(file_type, LossRun):
        report.reconciliation = reconciliation.reconcile_losses(connection, staging)
    elif overruled := sorted(set(reconciliation.overruled(connection, staging, number))):
        sentence = (
            f"For {some_of(overruled)}, an event with a later time says otherwise, and stands. "
            "`compledger events` shows it. Correct that one, or undo its import."
        )
        report.warnings.append(Notice(Code.IMPORT_OVERRULED, sentence))
    if isinstance(file_type, LossRun | Policies):
        policy_ids = list(reconciliation.not_carried_over(connection, staging))
        if policy_ids:
            report.warnings.append(carry_over_warning(policy_ids))


def undo(database: Database, number: int, actor: str, progress: engine.Progress) -> Undoing:
    """Retracts an import's events, and sends again what it had retracted, in one transaction."""
    origin = origin_of("import undo", actor)
    with open_staging() as staging, database.write_views() as connection:
        imports = Imports(connection)
        undone = imports.undoable(number)
        reversal = imports.reversal(undone, staging, can_retract=FILE_TYPES[undone.kind].can_retract)
        retracted = imports.send(reversal.retractions, origin, progress)
        restored = imports.send(reversal.restorations, origin, progress)
        imports.record(ImportUndone(number=number, undone_by=actor), origin)
    return Undoing(number=number, retracted=retracted, restored=restored)
