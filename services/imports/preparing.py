"""The first half of an import, which needs no ledger: a file's rows are checked, and the good ones become facts."""

from pathlib import Path

from compledger.events.codes import Code
from compledger.events.models import ClaimStatusChanged, ClaimValued
from compledger.events.notices import Notice
from compledger.projections.processing.engine import Progress
from compledger.rules.money import cents
from compledger.rules.words import some_of
from compledger.services.files.grids import Unreadable, grids
from compledger.services.imports.file_types import FileType, StatedFact
from compledger.services.imports.layout import Layout, find_layout
from compledger.services.imports.loss_run import LossRun
from compledger.services.imports.reading import Reader
from compledger.services.imports.report import FIRST_ROWS, Record, without_faults
from compledger.services.imports.staging import Staging, ValuedClaim
from compledger.services.imports.totals import ZERO, Line

_UNITS_BETWEEN_PROGRESS = 1_000


def stage_file(path: Path, file_type: FileType, staging: Staging, progress: Progress) -> None:
    """Stages a file's facts, and fills in what its report says of the file. A fault of the whole file is Unreadable."""
    with grids(path, file_type.mapping.encoding) as file_grids:
        layout = find_layout(file_grids, file_type)
        file_type.supplied = layout.supplied
        _report_layout(layout, file_type)
        _stage_records(layout, file_type, staging, progress)
    for units_done, records in enumerate(staging.units(), 1):
        _stage_unit(records, file_type, staging)
        if units_done % _UNITS_BETWEEN_PROGRESS == 0:
            progress("fact", _UNITS_BETWEEN_PROGRESS)
    file_type.remarks.report.totals = list(file_type.totals.rows())
    file_type.finish()
    file_type.remarks.finish()


def _report_layout(layout: Layout, file_type: FileType) -> None:
    report = file_type.remarks.report
    file_type.remarks.column_labels = {name: layout.label(name) for name in file_type.fields}
    report.notes.append(f"Read as {layout.table.grid.form}, with the header on row {layout.table.header_row}.")
    report.unused_columns = layout.unused_headers()
    headers_by_field = {name: layout.headers(name) for name in layout.columns}
    report.mapping = file_type.mapping.changed(columns=headers_by_field).toml()
    if headers := layout.unread_money(file_type.mapping):
        sentence = f"Columns that may hold money are not read: {some_of(headers)}. Map or ignore them."
        report.warnings.append(Notice(Code.COLUMN_NOT_READ, sentence))


def _stage_records(layout: Layout, file_type: FileType, staging: Staging, progress: Progress) -> None:
    """Faulty rows are staged too, if their unit is known, since they may take the rest of it with them."""
    report = file_type.remarks.report
    reader = Reader(layout, file_type, progress)
    for record in reader.records():
        report.rows += 1
        file_type.count(record, Line.IN_FILE, sign=1)
        if not record.faults and len(report.first_rows) < FIRST_ROWS:
            report.first_rows.append({"row": record.row} | file_type.preview(record.values))
        unit_key = file_type.unit_key(record.values)
        if unit_key is None:
            _leave_out(record, file_type)
        else:
            staging.add_record(unit_key, record)
    report.columns = list(reader.column_uses())
    if not report.rows:
        raise Unreadable("there are no rows of data under the header", layout.table.header_row)


def _leave_out(record: Record, file_type: FileType) -> None:
    file_type.remarks.refuse(record)
    file_type.count(record, Line.LEFT_OUT, sign=-1)


def _stage_unit(records: list[Record], file_type: FileType, staging: Staging) -> None:
    _check_unit(records, file_type)
    for record in records:
        if record.faults:
            _leave_out(record, file_type)
    good_records = without_faults(records)
    if not good_records:
        return
    first = good_records[0]
    facts = list(file_type.facts(good_records))
    staging.add_facts(facts, first.row)
    for record in good_records:
        staging.name_policy(record.values, file_type.day_in_force(record.values))
    if isinstance(file_type, LossRun):
        staging.add_file_claim(_valued_claim(first.values["policy_id"], facts))


def _check_unit(records: list[Record], file_type: FileType) -> None:
    """Adds faults to the rows that contradict each other, and to those that cannot do without a faulty row."""
    if good_records := without_faults(records):
        file_type.check_together(good_records)
    faulty_rows = [record.row for record in records if record.faults]
    if faulty_rows and file_type.needs_whole_units:
        first_faulty_row = min(faulty_rows)
        for record in without_faults(records):
            record.add_fault("", f"it belongs with row {first_faulty_row}, which has an error")


def _valued_claim(policy_id: str, facts: list[StatedFact]) -> ValuedClaim:
    """One claim's facts as the ledger's loss run should show them: without expense, and with no reserve unless open."""
    data_by_type = {fact.event_type: fact.data for fact in facts}
    valuation = data_by_type[ClaimValued.event_type]
    status_change = data_by_type.get(ClaimStatusChanged.event_type)
    is_open = status_change is None or status_change["status"] == "open"

    def losses(measure: str) -> int:
        return sum(cents(amount) for category, amount in valuation[measure].items() if category != "expense")

    return ValuedClaim(
        day=str(valuation["valued_on"]),
        policy_id=policy_id,
        claim_id=valuation["claim_id"],
        paid=losses("paid"),
        outstanding=losses("outstanding") if is_open else 0,
        recovered=cents(valuation.get("recovered", ZERO)),
    )
