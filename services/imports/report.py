"""What an import says: how it read the file, what is wrong with it, and totals to tick."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from compledger.events.codes import Code
from compledger.events.marks import Look
from compledger.events.notices import Notice, Notices
from compledger.rules.words import counted
from compledger.services.operations.intake import Intake, Refusal

MOST_FAULTS = 1_000
FIRST_ROWS = 5
_MOST_SKIPPED = 20
_SKIPPED_ROW_LENGTH = 80

# The rows of a report's tables are dicts, so the marks of their columns are here.
ROW_LOOKS = {
    "row": Look.YEAR,
    "name": Look.PROSE,
    "class_code": Look.ID,
    "kind": Look.WORD,
    "status": Look.WORD,
    "employer_type": Look.WORD,
    "program": Look.WORD,
}


@dataclass(frozen=True)
class ColumnUse:
    """Where an import took a field from. `total` adds up the column's readable amounts, on every row of data."""

    field: str
    read_from: str
    total: Decimal | None


@dataclass
class ImportReport(Intake):
    """How a file was read, and what came of importing it.

    `kind` is the type of file, such as loss-run. `rejected` counts rows, and `accepted` events. `number` is None
    unless the file is in the ledger.
    """

    kind: str = ""
    file: str = ""
    number: int | None = None
    dry_run: bool = False
    outcome: str = ""
    rows: int = 0
    events: int = 0
    retracted: int = 0
    columns: list[ColumnUse] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    first_rows: list[dict[str, Any]] = field(default_factory=list)
    totals: list[dict[str, Any]] = field(default_factory=list)
    # What the ledger then holds, and why that differs from `totals`. A dry run has none.
    reconciliation: list[dict[str, Any]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: Notices = field(default_factory=list)
    # As TOML, to keep for the next file of this layout.
    mapping: str = ""


class Fault(NamedTuple):
    """Why a row cannot be imported. `field` is empty if the fault is the whole row's."""

    field: str
    reason: str


@dataclass
class Record:
    """One row as it was understood. An empty cell, or one that could not be read, is not among the `values`."""

    row: int
    values: dict[str, Any]
    faults: list[Fault]

    def add_fault(self, field_name: str, reason: str) -> None:
        self.faults.append(Fault(field_name, reason))


def without_faults(records: Iterable[Record]) -> list[Record]:
    """The rows in which nothing has been found wrong so far."""
    return [record for record in records if not record.faults]


class _RowFault(NamedTuple):
    row: int
    fault: Fault


@dataclass
class _RowTally:
    """The rows that one remark is made of."""

    count: int = 0
    first_row: int = 0
    latest_row: int = 0

    def add(self, row: int) -> None:
        if row == self.latest_row:
            return
        if not self.count or row < self.first_row:
            self.first_row = row
        self.count += 1
        self.latest_row = row

    def sentence(self, remark: str) -> str:
        if self.count == 1:
            return f"{remark} (row {self.first_row})."
        return f"{remark} ({counted(self.count, 'row')}, the first being row {self.first_row})."


class Remarks:
    """Gathers what is said of rows, in bounded memory: a remark that many rows share is made once, with a count."""

    def __init__(self, report: ImportReport) -> None:
        self.report = report
        # How a rejection names each field's column.
        self.column_labels: dict[str, str] = {}
        self._notes: dict[str, _RowTally] = defaultdict(_RowTally)
        self._warnings: dict[Notice, _RowTally] = defaultdict(_RowTally)
        self._faults: list[_RowFault] = []
        self._skipped_rows = 0

    def note(self, row: int, text: str) -> None:
        """Says how a row was read."""
        self._notes[text].add(row)

    def warn(self, row: int, warning: Notice) -> None:
        """Says what a person should check in a row that is imported all the same."""
        self._warnings[warning].add(row)

    def refuse(self, record: Record) -> None:
        """Counts a row as rejected. Only the faults of the file's earliest rows are kept."""
        self.report.rejected += 1
        self._faults += [_RowFault(record.row, fault) for fault in record.faults]
        if len(self._faults) > 2 * MOST_FAULTS:
            self._faults = sorted(self._faults)[:MOST_FAULTS]

    def skip(self, row: int, why: str, cells: Sequence[str]) -> None:
        """Lists a row that is not data, such as a total."""
        self._skipped_rows += 1
        if self._skipped_rows <= _MOST_SKIPPED:
            text = " | ".join(cell for cell in cells if cell)
            self.report.skipped.append(f"Row {row}, {why}: {text[:_SKIPPED_ROW_LENGTH]}")

    def finish(self) -> None:
        """Writes what was gathered into the report."""
        report = self.report
        in_row_order = sorted(self._faults, key=lambda row_fault: row_fault.row)
        for row, fault in in_row_order[:MOST_FAULTS]:
            column = self.column_labels.get(fault.field, fault.field)
            reason = Notice(Code.REJECTED_IN_IMPORT, fault.reason)
            report.rejections.append(Refusal(place=f"{report.file}, row {row}", field=column, reason=reason))
        for note, tally in self._notes.items():
            report.notes.append(tally.sentence(note))
        for warning, tally in self._warnings.items():
            report.warnings.append(warning.reworded(tally.sentence(warning)))
        if self._skipped_rows > _MOST_SKIPPED:
            report.skipped.append(f"and {self._skipped_rows - _MOST_SKIPPED:,} more")
