"""A small table with known columns, such as one of a plan's, read whole."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.rules.cells import DecimalMark, MarkEvidence, number, words
from compledger.services.files.grids import Unreadable, grids
from compledger.services.files.tables import RowSorter, Table, find_table

MAX_BYTES = 2_000_000
# Given a row's cells and the name of a column, whether that cell holds a number.
NumberTest = Callable[[dict[str, str], str], bool]


class TableRow(NamedTuple):
    """A row's cells by column name, and its number in the file."""

    number: int
    cells: dict[str, str]


def read_table(path: Path, required: Collection[str], is_number: NumberTest) -> list[TableRow]:
    """A file's rows of data, with their numbers in plain digits. The first required column says what a row is about."""

    def required_name(header: str) -> str | None:
        name = _column_name(header)
        return name if name in required else None

    def missing_columns(table: Table) -> list[str]:
        names = [_column_name(header) for header in table.header]
        return [name for name in required if name not in names]

    try:
        if path.stat().st_size > MAX_BYTES:
            raise Unreadable(f"it is larger than {MAX_BYTES:,} bytes")
        with grids(path) as file_grids:
            table = find_table(file_grids, required_name, lambda candidate: not missing_columns(candidate))
            if missing := missing_columns(table):
                raise Unreadable(f"the header has no column {', '.join(missing)}")
            rows = _data_rows(table, required)
            _make_numbers_plain(rows, is_number, table.grid.delimiter)
            return rows
    except Unreadable as error:
        raise LedgerError(f"{error.place(path.name)}: {error.reason}") from None


def _column_name(header: str) -> str:
    return words(header).replace(" ", "_")


def _data_rows(table: Table, required: Collection[str]) -> list[TableRow]:
    names = [_column_name(header) for header in table.header]
    for name in names:
        if name and names.count(name) > 1:
            raise Unreadable(f"the header has column {excerpt(name)} twice")
    required_columns = [names.index(name) for name in required]
    key_column, *other_columns = required_columns
    sorter = RowSorter(table, key=key_column, identifying=required_columns, ids=(), amounts=other_columns)
    rows = []
    for row in table.rows():
        cells = table.padded(row.cells)
        if sorter.sort(cells) not in ("data", "figures"):
            continue
        if misfit := table.misfit(row.cells, last_used=len(names) - 1):
            raise Unreadable(misfit, row.number)
        rows.append(TableRow(row.number, dict(zip(names, cells, strict=False))))
    return rows


def _make_numbers_plain(rows: list[TableRow], is_number: NumberTest, delimiter: str | None) -> None:
    """Rewrites the rows' numbers in plain digits, by the decimal mark that they show together."""
    number_cells = [
        (row, name) for row in rows for name, text in row.cells.items() if text and is_number(row.cells, name)
    ]
    evidence = MarkEvidence()
    for row, name in number_cells:
        evidence.see(row.number, row.cells[name])
    mark = evidence.shown()
    # Rates and factors often have three decimals, so 1,250 is in doubt where a decimal comma is usual.
    commas_are_doubtful = mark is None and delimiter in (";", "\t")
    for row, name in number_cells:
        text = row.cells[name]
        if commas_are_doubtful and "," in text:
            reason = f"{excerpt(text)} could hold a decimal comma or a thousands separator: use a point"
            raise Unreadable(reason, row.number)
        # A rate is per $100 already, so 1.03% would be read a hundred times too small.
        is_rate_in_percent = name.endswith("_rate") and "%" in text
        if not is_rate_in_percent:
            row.cells[name] = plain_number(text, mark or "point")


def plain_number(cell: str, mark: DecimalMark = "point") -> str:
    """`$12,500.00` as 12500.00 and `35%` as 0.35. Anything else comes back as it is, for validation to name."""
    try:
        if cell.endswith("%"):
            # A workbook's number keeps its class, so that no decimal comma applies to it.
            percent = type(cell)(cell.removesuffix("%").strip())
            return f"{number(percent, mark):f}e-2"
        return f"{number(cell, mark):f}"
    except ValueError:
        return str(cell)
