"""What an import says: how it read the file, what is wrong with it, and totals to tick."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from compledger.rules.words import counted
from compledger.services.operations.intake import Intake, Refusal

MOST_FAULTS = 1_000
FIRST_ROWS = 5
_MOST_SKIPPED = 20


@dataclass(frozen=True)
class ColumnUse:
    """`total` adds up the column's readable amounts, on every row of data."""

    field: str
    read_from: str
    total: Decimal | None


@dataclass
class ImportReport(Intake):
    """`rejected` counts rows, and `accepted` events. `number` is None unless the file is in the ledger."""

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
    warnings: list[str] = field(default_factory=list)
    # As TOML, to keep for the next file of this layout.
    mapping: str = ""


class Fault(NamedTuple):
    field: str
    reason: str


@dataclass
class Record:
    """One row as it was understood. An empty cell, or one that could not be read, is not among the `values`."""

    row: int
    values: dict[str, Any]
    faults: list[Fault]


class Remarks:
    """Gathers what is said of rows, in bounded memory."""

    def __init__(self, report: ImportReport) -> None:
        self.report = report
        self.headers: dict[str, str] = {}
        self._counts: dict[tuple[str, bool], tuple[int, int, int]] = {}
        self._faults: list[tuple[int, Fault]] = []
        self._skipped = 0

    def note(self, row: int, text: str, *, warning: bool = False) -> None:
        count, first, last = self._counts.get((text, warning), (0, row, 0))
        self._counts[text, warning] = count + (row != last), min(first, row), row

    def refuse(self, record: Record) -> None:
        self.report.rejected += 1
        self._faults += [(record.row, fault) for fault in record.faults]
        if len(self._faults) > 2 * MOST_FAULTS:
            self._faults = sorted(self._faults)[:MOST_FAULTS]

    def skip(self, row: int, why: str, cells: Sequence[str]) -> None:
        self._skipped += 1
        if self._skipped <= _MOST_SKIPPED:
            self.report.skipped.append(f"Row {row}, {why}: {' | '.join(filter(None, cells))[:80]}")

    def finish(self) -> None:
        report = self.report
        for row, (name, reason) in sorted(self._faults, key=lambda pair: pair[0])[:MOST_FAULTS]:
            report.rejections.append(Refusal(f"{report.file}, row {row}", self.headers.get(name, name), reason))
        for (text, warning), (count, first, _) in self._counts.items():
            where = f"row {first}" if count == 1 else f"{counted(count, 'row')}, the first being row {first}"
            (report.warnings if warning else report.notes).append(f"{text} ({where}).")
        if self._skipped > _MOST_SKIPPED:
            report.skipped.append(f"and {self._skipped - _MOST_SKIPPED:,} more")
