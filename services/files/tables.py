"""Finds the table in a file, and tells its data from the titles, totals and footers around it."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import Literal, NamedTuple

from compledger.events.fields import excerpt
from compledger.rules.cells import words
from compledger.services.files.grids import Grid, Row, Unreadable

# "figures" is a row of amounts alone, which is a total only if it adds up.
RowSort = Literal["data", "total", "note", "figures"]

_MOST_TITLE_ROWS = 200
_MOST_CELLS_IN_A_NOTE = 4
_TOTAL = re.compile(r"(grand |sub ?)?totals?( .*)?|.* (sub ?)?totals?|sum")
_FOOTER = re.compile(
    r"page [0-9].*|end of .*|(report |run )?(generated|printed|prepared|exported)( .*)?|confidential.*|"
    r"[0-9 ]+ (rows?|records?|claims?|members?|policies)( .*)?"
)
_FIGURE = re.compile(r"[-($ ]*[0-9][0-9., ]*[-)]?")


class Table(NamedTuple):
    """A header in a grid, and the rows under it."""

    grid: Grid
    header_row: int
    header: list[str]
    # The header as the file has it on that row, which differs if it takes two.
    as_written: list[str]

    def rows(self) -> Iterator[Row]:
        """The rows under the header that are not blank."""
        under_header = islice(self.grid.rows(), self.header_row, None)
        return (row for row in under_header if any(row.cells))

    def padded(self, cells: list[str]) -> list[str]:
        """A row's cells, with an empty one for each of the header's columns that the row does not reach."""
        return cells + [""] * (len(self.header) - len(cells))

    def misfit(self, cells: Sequence[str], last_used: int) -> str | None:
        """Why a row's cells may be in the wrong columns, if they may. `last_used` is the last column that is read."""
        if not self.grid.delimiter:
            # Only in a text file can a cell too many or too few shift the rest.
            return None
        width = len(self.header)
        if len(cells) <= last_used or any(cells[width:]):
            return (
                f"it has {len(cells)} cells and the header has {width}. "
                "Look for a missing cell, or a delimiter or quotation mark inside one"
            )
        return None


class _Fit(NamedTuple):
    """How well a row would do as the header. The greatest is the best."""

    is_enough: bool
    known_headers: int
    # Counted only where no header is known, so that the fullest row is the one whose faults are named.
    filled_cells: int = 0


def find_table(
    grids: Sequence[Grid],
    known: Callable[[str], object],
    enough: Callable[[Table], bool],
    sheet: str | None = None,
    *,
    enough_first: bool = False,
    can_name_sheet: bool = False,
) -> Table:
    """The table under the row with the most `known` headers. If none is `enough`, the nearest, to name its faults.

    `known` gives what a header stands for, or None. `enough_first` is for headers that are numbers, which `known`
    cannot tell from figures. `can_name_sheet` says that the user has a way to give `sheet`.
    """
    if sheet is not None:
        grids = _only_sheet(grids, sheet)

    def fit(table: Table) -> _Fit:
        meanings = {known(header) for header in table.header}
        known_headers = len([meaning for meaning in meanings if meaning])
        if enough_first and enough(table):
            return _Fit(is_enough=True, known_headers=known_headers)
        if known_headers:
            return _Fit(is_enough=False, known_headers=known_headers)
        return _Fit(is_enough=False, known_headers=0, filled_cells=_count_filled(table.header))

    best_of_each_grid = []
    for grid in grids:
        if best := max(_possible_tables(grid, known), key=fit, default=None):
            best_of_each_grid.append(best)
    if not best_of_each_grid:
        for grid in grids:
            # If a fault kept the first row from being read, this raises it.
            next(grid.rows(), None)
        raise Unreadable("the file has no rows")

    in_sheets = [table for table in best_of_each_grid if table.grid.sheet and enough(table) and _has_rows(table)]
    if len(in_sheets) > 1:
        names = ", ".join(repr(table.grid.sheet) for table in in_sheets)
        advice = "Name one with --sheet, or keep only one" if can_name_sheet else "Keep only one"
        raise Unreadable(f"more than one sheet has such a table: {names}. {advice}")
    if in_sheets:
        [table] = in_sheets
        return table
    return max(best_of_each_grid, key=fit)


def _only_sheet(grids: Sequence[Grid], sheet: str) -> Sequence[Grid]:
    """A workbook's sheet of that name. A text file has no sheets, and keeps all of its grids."""
    names = ", ".join(repr(grid.sheet) for grid in grids if grid.sheet)
    if not names:
        return grids
    matching = [grid for grid in grids if (grid.sheet or "").casefold() == sheet.casefold()]
    if not matching:
        raise Unreadable(f"the workbook has no sheet {excerpt(sheet)}. It has {names}")
    return matching


def _has_rows(table: Table) -> bool:
    return next(table.rows(), None) is not None


def _count_filled(cells: Sequence[str]) -> int:
    return len([cell for cell in cells if cell])


def _possible_tables(grid: Grid, known: Callable[[str], object]) -> Iterator[Table]:
    """A table for each of the first rows, as if that row were the header, alone or with the row above it."""
    above: list[str] = []
    try:
        for row_number, cells in islice(grid.rows(), _MOST_TITLE_ROWS):
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Table(grid, row_number, header=cells, as_written=cells)
            if cells and _count_filled(above) > 1:
                joined = _two_row_header(above, cells, known)
                if joined:
                    yield Table(grid, row_number, header=joined, as_written=cells)
            above = cells
    except Unreadable:
        # With the wrong delimiter, quotation marks make no sense. With the right one, reading the rows raises again.
        if not grid.delimiter:
            raise


def _two_row_header(above: list[str], below: list[str], known: Callable[[str], object]) -> list[str] | None:
    """A header on two rows, with Paid, say, merged over Medical and Indemnity. None if no two cells join."""
    header = []
    merged_over = ""
    any_joined = False
    for upper, lower in zip_longest(above, below, fillvalue=""):
        merged_over = upper or merged_over
        joined = f"{merged_over} {lower}"
        if lower and known(joined):
            header.append(joined)
            any_joined = True
        else:
            header.append(lower or upper)
    return header if any_joined else None


@dataclass(frozen=True)
class RowSorter:
    """Tells a table's data from its totals and notes. In doubt a row is data, so that it is refused and not dropped.

    Each field but `table` holds column numbers.
    """

    table: Table
    # What a row is about, such as a claim's id.
    key: int
    # Columns that a data row fills, and of them the ones whose text could be anything.
    identifying: Collection[int]
    ids: Collection[int]
    amounts: Collection[int]
    # Where "Permanent Total" is no total.
    choices: Collection[int] = ()

    def sort(self, cells: Sequence[str]) -> RowSort:
        """What a row is. It must be as wide as the header, and not blank."""
        if self._repeats_header(cells):
            return "note"
        if all(cells[index] for index in self.identifying):
            return self._sort_identified(cells)
        return self._sort_unidentified(cells)

    @cached_property
    def _key_headers(self) -> tuple[str, ...]:
        headers = (self.table.header, self.table.as_written)
        return tuple(header[self.key].casefold() for header in headers if self.key < len(header))

    def _repeats_header(self, cells: Sequence[str]) -> bool:
        if cells[self.key].casefold() not in self._key_headers:
            return False
        as_written = self.table.as_written
        return list(cells[: len(as_written)]) == as_written

    def _sort_identified(self, cells: Sequence[str]) -> RowSort:
        """Sorts a row that fills every identifying column."""
        if any(_says_total(cells[index]) for index in self.identifying if index not in self.ids):
            return "total"
        if len(self.identifying) != 1:
            return "data"
        # Any line of text fills a lone identifying column.
        if words(cells[self.key]) in ("total", "totals"):
            return "note"
        first_text, *other_texts = [cell for cell in cells if cell]
        if not other_texts and _is_footer(first_text):
            return "note"
        return "data"

    def _sort_unidentified(self, cells: Sequence[str]) -> RowSort:
        """Sorts a row that leaves an identifying column empty."""
        if any(_says_total(cells[index]) for index in self.identifying):
            return "total"
        filled_columns = [index for index, cell in enumerate(cells) if cell]
        first_column, *later_columns = filled_columns
        first_text = cells[first_column]

        has_total_label = any(_says_total(cells[index]) for index in filled_columns if index not in self.choices)
        has_the_other_ids = all(cells[index] for index in self.identifying if index != self.key)
        if has_total_label and not cells[self.key] and not has_the_other_ids:
            return "total"

        if any(_FIGURE.fullmatch(cells[index]) for index in self.amounts):
            if _is_footer(first_text):
                return "total"
            if any(cells[index] for index in self.identifying):
                return "data"
            return "figures"

        if len(filled_columns) > _MOST_CELLS_IN_A_NOTE:
            return "data"
        if _is_footer(first_text) or first_text.endswith(":"):
            return "note"
        starts_with_prose = " " in first_text or first_column not in self.identifying
        has_an_id_later = any(index in self.identifying for index in later_columns)
        if starts_with_prose and not has_an_id_later:
            return "note"
        return "data"


def _is_footer(cell: str) -> bool:
    return bool(_FOOTER.fullmatch(words(cell)))


def _says_total(cell: str) -> bool:
    lower = cell.lower()
    if "total" not in lower and lower != "sum":
        # Nearly every cell stops here, which spares it the patterns.
        return False
    return bool(_TOTAL.fullmatch(words(cell)))
