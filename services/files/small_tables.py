"""A small table with known columns, such as one of a plan's, read whole."""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.rules.cells import DecimalMark, MarkEvidence, number, words
from compledger.services.files.grids import Unreadable, grids
from compledger.services.files.tables import RowSorter, Table, find_table

MAX_BYTES = 2_000_000
Numbered = list[tuple[int, dict[str, str]]]


def column_name(header: str) -> str:
    return words(header).replace(" ", "_")


def read_table(path: Path, required: Collection[str], is_number: Callable[[dict[str, str], str], bool]) -> Numbered:
    """Cells by column name, with each row's number. The first required column says what a row is about."""

    def known(header: str) -> str | None:
        return name if (name := column_name(header)) in required else None

    def lacking(table: Table) -> list[str]:
        return [name for name in required if name not in map(column_name, table.header)]

    try:
        if path.stat().st_size > MAX_BYTES:
            raise Unreadable(f"it is larger than {MAX_BYTES:,} bytes")
        with grids(path) as found:
            table = find_table(found, known, lambda one: not lacking(one))
            if lacking(table):
                raise Unreadable(f"the header has no column {', '.join(lacking(table))}")
            return with_plain_numbers(_rows(table, required), is_number, table.grid.delimiter)
    except Unreadable as error:
        raise LedgerError(f"{error.place(path.name)}: {error.reason}") from None


def _rows(table: Table, required: Collection[str]) -> Numbered:
    header = list(map(column_name, table.header))
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise Unreadable(f"the header has column {excerpt(repeated[0])} twice")
    key, *others = map(header.index, required)
    sorter, rows = RowSorter(table, key, [key, *others], (), others), []
    for row, given in table.rows():
        cells = given + [""] * (len(header) - len(given))
        if sorter.sort(cells) in ("data", "figures"):
            if misfit := table.misfit(given, len(header) - 1):
                raise Unreadable(misfit, row)
            rows.append((row, dict(zip(header, cells, strict=False))))
    return rows


def with_plain_numbers(
    rows: Numbered, is_number: Callable[[dict[str, str], str], bool], delimiter: str | None
) -> Numbered:
    numeric = [(row, cells, name) for row, cells in rows for name in cells if cells[name] and is_number(cells, name)]
    evidence = MarkEvidence()
    for row, cells, name in numeric:
        evidence.see(row, cells[name])
    if not evidence.shown() and delimiter in (";", "\t"):
        # Rates and factors often have three decimals.
        for row, cell in ((row, cells[name]) for row, cells, name in numeric if "," in cells[name]):
            raise Unreadable(f"{excerpt(cell)} could hold a decimal comma or a thousands separator: use a point", row)
    for _, cells, name in numeric:
        # A rate is per $100 already, so 1.03% would be read a hundred times too small.
        if not (name.endswith("_rate") and "%" in cells[name]):
            cells[name] = plain_number(cells[name], evidence.shown() or "point")
    return rows


def plain_number(cell: str, mark: DecimalMark = "point") -> str:
    """`$12,500.00` as 12500.00 and `35%` as 0.35. Anything else comes back as it is, for validation to name."""
    with suppress(ValueError):
        if cell.endswith("%"):
            return f"{number(type(cell)(cell[:-1].strip()), mark):f}e-2"
        return f"{number(cell, mark):f}"
    return str(cell)
