"""Finds the table in a file, and tells its data from the titles, totals and footers around it."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import Literal, NamedTuple

from compledger.events.fields import excerpt
from compledger.rules.cells import words
from compledger.services.files.grids import Grid, Row, Unreadable

_MOST_TITLE_ROWS = 200
_TOTAL = re.compile(r"(grand |sub ?)?totals?( .*)?|.* (sub ?)?totals?|sum")
_FOOTER = re.compile(
    r"page [0-9].*|end of .*|(report |run )?(generated|printed|prepared|exported)( .*)?|confidential.*|"
    r"[0-9 ]+ (rows?|records?|claims?|members?|policies)( .*)?"
)
_FIGURE = re.compile(r"[-($ ]*[0-9][0-9., ]*[-)]?")


class Table(NamedTuple):
    grid: Grid
    header_row: int
    header: list[str]
    # The header as the file has it on that row, which differs if it takes two.
    as_written: list[str]

    def rows(self) -> Iterator[Row]:
        return (row for row in islice(self.grid.rows(), self.header_row, None) if any(row[1]))

    def misfit(self, cells: Sequence[str], last_used: int) -> str | None:
        """Only in a text file can a cell too many or too few shift the rest."""
        if self.grid.delimiter and (len(cells) <= last_used or any(cells[len(self.header) :])):
            return (
                f"it has {len(cells)} cells and the header has {len(self.header)}. "
                "Look for a missing cell, or a delimiter or quotation mark inside one"
            )
        return None


def find_table(
    grids: Sequence[Grid],
    known: Callable[[str], object],
    enough: Callable[[Table], bool],
    sheet: str | None = None,
    *,
    enough_first: bool = False,
) -> Table:
    """Under the row with the most `known` headers. If none is `enough`, the nearest, to name its faults.

    `enough_first` is for headers that are numbers, which `known` cannot tell from figures.
    """
    names = ", ".join(repr(grid.sheet) for grid in grids if grid.sheet)
    if sheet is not None and names:
        grids = [grid for grid in grids if (grid.sheet or "").casefold() == sheet.casefold()]
        if not grids:
            raise Unreadable(f"the workbook has no sheet {excerpt(sheet)}. It has {names}")

    def fit(table: Table) -> tuple[bool, int, int]:
        count = len(set(filter(None, map(known, table.header))))
        if enough_first and enough(table):
            return True, count, 0
        return False, count, 0 if count else sum(map(bool, table.header))

    found = [best for grid in grids if (best := max(_headers(grid, known), key=fit, default=None))]
    if not found:
        for grid in grids:
            next(grid.rows(), None)
        raise Unreadable("the file has no rows")
    sheets = [table for table in found if table.grid.sheet and enough(table) and next(table.rows(), None)]
    if len(sheets) > 1:
        names = ", ".join(repr(table.grid.sheet) for table in sheets)
        raise Unreadable(f"more than one sheet has such a table: {names}. Name one with --sheet, or keep only one")
    return sheets[0] if sheets else max(found, key=fit)


def _headers(grid: Grid, known: Callable[[str], object]) -> Iterator[Table]:
    above: list[str] = []
    # With the wrong delimiter, quotation marks make no sense. With the right one, reading the rows raises this again.
    with suppress(*([Unreadable] if grid.delimiter else [])):
        for number, cells in islice(grid.rows(), _MOST_TITLE_ROWS):
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Table(grid, number, cells, cells)
                if sum(map(bool, above)) > 1 and (joined := _joined(above, cells, known)):
                    yield Table(grid, number, joined, cells)
            above = cells


def _joined(above: list[str], below: list[str], known: Callable[[str], object]) -> list[str] | None:
    """A header on two rows, with Paid, say, merged over Medical and Indemnity."""
    header, over = [], ""
    for upper, lower in zip_longest(above, below, fillvalue=""):
        over = upper or over
        header.append(f"{over} {lower}" if lower and known(f"{over} {lower}") else lower or upper)
    return header if any(lower and name != lower for name, lower in zip(header, below, strict=False)) else None


@dataclass(frozen=True)
class RowSorter:
    """In doubt a row is data, so that it is refused and not dropped. Each field holds column numbers."""

    table: Table
    # What a row is about, such as a claim's id.
    key: int
    # Columns that a data row fills, and of them the ones whose text could be anything.
    identifying: Collection[int]
    ids: Collection[int]
    amounts: Collection[int]
    # Where "Permanent Total" is no total.
    choices: Collection[int] = ()

    @cached_property
    def _headers(self) -> tuple[str, ...]:
        return tuple(header[self.key].casefold() for header in self.table[2:] if self.key < len(header))

    def sort(self, cells: Sequence[str]) -> Literal["data", "total", "note", "figures"]:
        """`figures` is a row of amounts alone, which is a total only if it adds up."""
        key = cells[self.key]
        if key.casefold() in self._headers and list(cells[: len(self.table.as_written)]) == self.table.as_written:
            return "note"
        complete = all(cells[index] for index in self.identifying)
        telling = (index for index in self.identifying if not complete or index not in self.ids)
        if any(_is_total(cells[index]) for index in telling):
            return "total"
        alone = len(self.identifying) == 1
        if complete and not alone:
            return "data"
        filled = [index for index, cell in enumerate(cells) if cell]
        first, others = cells[filled[0]], [index for index in filled[1:] if index in self.identifying]
        footer = bool(_FOOTER.fullmatch(words(first)))
        if complete:
            return "note" if words(key) in ("total", "totals") or (len(filled) == 1 and footer) else "data"
        labelled = any(_is_total(cells[index]) for index in filled if index not in self.choices)
        if labelled and not key and not all(cells[index] for index in self.identifying if index != self.key):
            return "total"
        if any(_FIGURE.fullmatch(cells[index]) for index in self.amounts):
            return "total" if footer else "data" if any(cells[index] for index in self.identifying) else "figures"
        prose = " " in first or filled[0] not in self.identifying
        return "note" if len(filled) <= 4 and (footer or first.endswith(":") or (prose and not others)) else "data"


def _is_total(cell: str) -> bool:
    lower = cell.lower()
    return ("total" in lower or lower == "sum") and bool(_TOTAL.fullmatch(words(cell)))
