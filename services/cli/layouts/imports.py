"""The layout of an import's report."""

from collections.abc import Iterator, Sequence
from typing import Any

from compledger.services.cli.text.blocks import Block, records_table
from compledger.services.imports.report import ROW_LOOKS, ColumnUse, ImportReport
from compledger.services.output.columns import Column, chosen_columns, plain_columns
from compledger.services.output.formats import printable


def import_layout(report: ImportReport) -> Iterator[Block]:
    yield from _section("Columns", report.columns, chosen_columns(ColumnUse, ["field", "total", "read_from"]))
    if report.unused_columns:
        yield printable(f"Not read: {', '.join(report.unused_columns)}")
        yield ""
    if report.dry_run:
        yield from _section("First rows, as understood", report.first_rows)
    yield from _section("Totals", report.totals)
    yield from _section("Against the ledger", report.reconciliation)
    yield from map(printable, [*report.skipped, *report.notes, report.outcome])
    if not report.dry_run:
        yield f"Accepted {report.accepted:,}, duplicates {report.duplicates:,}, rejected {report.rejected:,}."


def _section(title: str, rows: Sequence[Any], columns: list[Column] | None = None) -> Iterator[Block]:
    """A table under a title, or nothing if it has no rows. By default it has all the columns of its first row."""
    if rows:
        yield title
        yield from records_table(rows, columns or plain_columns(rows[0], ROW_LOOKS))
        yield ""
