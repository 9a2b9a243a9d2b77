"""An import from start to end. It is one transaction: a file is in the ledger whole, or not at all."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import localcontext
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.errors import UsageError
from compledger.events.fields import EXACT, excerpt
from compledger.events.own import FileImported, ImportUndone
from compledger.journal.database import Database
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import carry_over_warning
from compledger.rules.money import cents
from compledger.rules.words import counted, some_of
from compledger.services.files.grids import Unreadable, grids
from compledger.services.imports import implied, reconciliation
from compledger.services.imports.employers import Payroll, Policies, Roster
from compledger.services.imports.kind import IN_FILE, LEFT_OUT, ZERO, Kind
from compledger.services.imports.layout import find_layout
from compledger.services.imports.loss_run import LossRun
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.reading import Reader
from compledger.services.imports.report import FIRST_ROWS, Fault, ImportReport, Record, Remarks
from compledger.services.imports.revisions import Imports
from compledger.services.imports.shared_ids import warn_of_shared_ids
from compledger.services.imports.staging import Staging, staging

KINDS: dict[str, type[Kind]] = {kind.name: kind for kind in (LossRun, Payroll, Roster, Policies)}


class Order(NamedTuple):
    kind: str
    path: Path
    name: str
    mapping: ImportMapping
    dry_run: bool
    good_rows: bool
    actor: str


@dataclass(frozen=True)
class Undoing:
    number: int
    retracted: int
    restored: int


def run_import(database: Database, order: Order, progress: engine.Progress) -> ImportReport:
    if order.kind not in KINDS:
        raise UsageError(f"{excerpt(order.kind)} is not a kind of import: {', '.join(KINDS)}")
    report = ImportReport(kind=order.kind, file=order.name, dry_run=order.dry_run)
    kind = KINDS[order.kind](order.mapping, Remarks(report))
    with staging() as staged, localcontext(EXACT):
        try:
            _stage(order.path, kind, staged, progress)
        except Unreadable as error:
            report.refuse(error.place(order.name), error.column, error.reason)
            report.outcome = "Nothing was imported."
            return report
        if report.rejected and not (order.good_rows and staged.count()):
            report.outcome = f"Nothing was imported: {counted(report.rejected, 'row has', 'rows have')} errors."
            return report
        engine.catch_up(database, None, progress, stages=engine.FACTS)
        with database.read() if order.dry_run else database.write_views() as connection:
            _send(connection, order, kind, staged, progress)
        if report.number is not None and not order.dry_run:
            engine.catch_up(database, None, progress, stages=engine.FACTS)
            with database.read() as connection:
                _reconcile(connection, report, staged, report.number)
    return report


def _stage(path: Path, kind: Kind, staged: Staging, progress: engine.Progress) -> None:
    remarks, report, mapping = kind.remarks, kind.remarks.report, kind.mapping

    def leave_out(record: Record) -> None:
        remarks.refuse(record)
        kind.count(record, LEFT_OUT, -1)

    with grids(path, mapping.encoding) as found:
        layout = find_layout(found, kind)
        kind.given, remarks.headers = layout.given, {name: layout.label(name) for name in kind.fields}
        report.notes.append(f"Read as {layout.table.grid.form}, with the header on row {layout.table.header_row}.")
        report.unused_columns = layout.unused()
        report.mapping = mapping.changed(columns={name: layout.headers(name) for name in layout.columns}).toml()
        if money := layout.unread_money(mapping):
            report.warnings.append(f"Columns that may hold money are not read: {some_of(money)}. Map or ignore them.")
        reader = Reader(layout, kind, progress)
        for record in reader.records():
            report.rows += 1
            kind.count(record, IN_FILE, 1)
            if not record.faults and len(report.first_rows) < FIRST_ROWS:
                report.first_rows.append({"row": record.row} | kind.shown(record.values))
            try:
                staged.add_record(kind.unit(record.values), record)
            except KeyError:
                leave_out(record)
        report.columns = list(reader.columns())
        if not report.rows:
            raise Unreadable("there are no rows of data under the header", layout.table.header_row)
    for number, records in enumerate(staged.units(), 1):
        for record in _faulty(kind, records):
            leave_out(record)
        if good := [record for record in records if not record.faults]:
            _stage_unit(kind, staged, good)
        if number % 1000 == 0:
            progress("fact", 1000)
    report.totals = list(kind.totals.rows())
    kind.finish()
    remarks.finish()


def _faulty(kind: Kind, records: list[Record]) -> Iterator[Record]:
    if good := [record for record in records if not record.faults]:
        kind.check_together(good)
    first = next((record.row for record in records if record.faults), None)
    for record in records if first else ():
        if kind.whole_units and not record.faults:
            record.faults.append(Fault("", f"it belongs with row {first}, which has an error"))
        if record.faults:
            yield record


def _stage_unit(kind: Kind, staged: Staging, records: list[Record]) -> None:
    statements = list(kind.statements(records))
    staged.add_facts(statements, records[0].row)
    for record in records:
        staged.name_policy(record.values, kind.first_day(record.values))
    if isinstance(kind, LossRun):
        valued, is_open = statements[-1].data, all(one.data.get("status", "open") == "open" for one in statements)
        paid, outstanding = (
            sum(cents(amount) for category, amount in valued[name].items() if category != "expense")
            for name in ("paid", "outstanding")
        )
        claim = str(valued["valued_on"]), records[0].values["policy_id"], valued["claim_id"]
        figures = paid, outstanding * is_open, cents(valued.get("recovered", ZERO))
        staged.sql.execute("INSERT INTO claims VALUES (?, ?, ?, ?, ?, ?)", (*claim, *figures))


def _send(connection: Connection, order: Order, kind: Kind, staged: Staging, progress: engine.Progress) -> None:
    report, imports = kind.remarks.report, Imports(connection)
    valued_on = [day for (day,) in staged.sql.execute("SELECT DISTINCT day FROM claims ORDER BY day")]
    digest, rivals = staged.digest(bool(report.rejected)), imports.rivals(kind.name, valued_on)
    if same := next((one for one in rivals if one.digest == digest), None):
        report.number, report.events, report.duplicates = same.number, same.events, same.events
        report.outcome = f"Nothing changed: this is the same as import {same.number}, of {same.file}."
        imports.load(staged, [one for one in rivals if one.number > same.number])
        if later := imports.corrected_by(staged):
            report.warnings.append(f"Import {later[-1]} has corrected it since. To go back to this file, undo that.")
        return
    if not isinstance(kind, Policies):
        implied.register_policies(connection, staged, report)
    if isinstance(kind, LossRun):
        implied.start_histories(connection, staged, report)
    imports.load(staged, rivals)
    if earlier := imports.corrected_by(staged):
        report.notes.append(f"It replaces what it states again from import {some_of(earlier)}.")
    dropped = imports.dropped(staged) if kind.drops and not report.rejected else iter(())
    if earlier and kind.drops and report.rejected:
        report.warnings.append("Since some rows are left out, nothing that an earlier file had is retracted.")
    report.events, left_out = staged.count(), f", leaving out {report.rejected:,}" if report.rejected else ""
    rows = counted(report.rows - report.rejected, "row") + left_out
    if order.dry_run:
        report.retracted = sum(1 for _ in dropped)
        report.outcome = f"A dry run. It would import {rows}."
    else:
        number, origin = len(imports.all) + 1, f"import by {order.actor}"
        report.retracted = imports.send(dropped, origin, progress)
        report.accepted = report.retracted + imports.send(imports.messages(staged, number, kind.name), origin, progress)
        counts = {"rows": report.rows, "left_out": report.rejected, "events": report.events}
        about = {"kind": kind.name, "file": order.name, "digest": digest, "valued_on": valued_on, **counts}
        terms = {"retracted": report.retracted, "imported_by": order.actor, "mapping": report.mapping}
        imports.record(FileImported.model_validate({"number": number, **about, **terms}), origin)
        report.number, report.outcome = number, f"Import {number}: {rows}."
    warn_of_shared_ids(connection, staged, report)
    if report.retracted:
        report.notes.append(f"It retracts {counted(report.retracted, 'event')}, for rows that it no longer has.")


def _reconcile(connection: Connection, report: ImportReport, staged: Staging, number: int) -> None:
    if report.kind == LossRun.name:
        report.reconciliation = reconciliation.reconcile_losses(connection, staged)
    elif overruled := sorted(set(reconciliation.overruled(connection, staged, number))):
        report.warnings.append(
            f"For {some_of(overruled)}, an event with a later time says otherwise, and stands. "
            "`compledger events` shows it. Correct that one, or undo its import."
        )
    if report.kind in (LossRun.name, Policies.name) and (
        keys := list(reconciliation.not_carried_over(connection, staged))
    ):
        report.warnings.append(carry_over_warning(keys))


def undo(database: Database, number: int, actor: str, progress: engine.Progress) -> Undoing:
    origin = f"import undo by {actor}"
    with staging() as staged, database.write_views() as connection:
        imports = Imports(connection)
        retractions, again = imports.undoing(staged, number, KINDS[imports.one(number).kind].drops)
        done = Undoing(number, imports.send(retractions, origin, progress), imports.send(again, origin, progress))
        imports.record(ImportUndone(number=number, undone_by=actor), origin)
    return done
