"""A table on a page. Each one sorts, pages and downloads by query parameters that start with its name."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from starlette.datastructures import QueryParams

from compledger.events.errors import UsageError
from compledger.events.marks import Look
from compledger.services.output.columns import Column, chosen_columns, detail_columns, plain_columns, table_columns
from compledger.services.output.formats import show

UNKNOWN = "\N{EN DASH}"

# Enough to be past any last page. Python refuses to convert a number of thousands of digits.
_PAGE_DIGITS_READ = 9

SortState = Literal["ascending", "descending"]


def value_of(row: Any, column: str) -> Any:
    """A row's field. A row is a result of the ledger's, or a dict where a page adds fields of its own."""
    if isinstance(row, Mapping):
        return row[column]
    return getattr(row, column)


def no_link(row: Any) -> None:
    """For a table's `links`, where a column would otherwise link to the page of what it names."""


def to_the_second(instant: str) -> str:
    """An ISO instant without its fraction or its zone: 2011-03-04 15:00:00."""
    return instant[: len("YYYY-MM-DDTHH:MM:SS")].replace("T", " ")


@dataclass(kw_only=True)
class Table:
    """All of a table's rows, and how to show them. A list of columns is the rows' fields, with spaces between."""

    # Its anchor on the page, and the start of its query parameters and of its download's name.
    name: str
    title: str
    rows: Sequence[Any]
    # The result's class, whose fields give the columns their labels and looks. None if the rows are plain dicts.
    row_type: type | None
    # By default, those of the class's usual table.
    columns: str | None = None
    # The looks of columns that are no fields of `row_type`: those of plain dicts, and those that a page adds.
    looks: Mapping[str, Look | None] = field(default_factory=dict)
    # Shown in place of a table with no rows.
    empty: str = "None."
    note: str | None = None
    # For a column, a heading that suits only this page.
    labels: Mapping[str, str] = field(default_factory=dict)
    # For a column, the address that a row's cell leads to. `links.usual_link` says which have one already.
    links: Mapping[str, Callable[[Any], str | None]] = field(default_factory=dict)
    # A CSS class for a row's cell.
    style: Callable[[Any, str], str | None] = lambda row, column: None
    # For a column, the field that opens beneath its cell.
    folded_under: Mapping[str, str] = field(default_factory=dict)
    # For a column, the words for a row that has no value in it, where a dash would mislead.
    if_blank: Mapping[str, Callable[[Any], str]] = field(default_factory=dict)
    # The columns to add up.
    totals: str = ""
    # The columns that only a download has. By default, the details that the usual table leaves out.
    downloaded: str | None = None
    # A column, after a minus sign if it descends.
    sort: str | None = None
    per_page: int = 25

    def shown_columns(self) -> list[Column]:
        """The columns on the page."""
        names = (self.columns or "").split()
        if self.row_type is None:
            columns = plain_columns(names, self.looks)
        elif names:
            columns = chosen_columns(self.row_type, names, added=self.looks)
        else:
            columns = table_columns(self.row_type)
        return [replace(column, label=self.labels.get(column.name, column.label)) for column in columns]

    def downloaded_names(self) -> list[str]:
        """The names of a download's columns."""
        shown = [column.name for column in self.shown_columns()]
        if self.downloaded is not None:
            return shown + self.downloaded.split()
        if self.row_type is not None and self.columns is None:
            return shown + [column.name for column in detail_columns(self.row_type)]
        return shown

    def requested_sort(self, query: QueryParams) -> str | None:
        """The order that a request asks for, or else the table's own."""
        return query.get(f"{self.name}_sort", self.sort)

    def sorted_by(self, sort: str | None) -> Sequence[Any]:
        """The rows in that order. Those with a blank in the column come last, whichever way it runs."""
        if sort is None:
            return self.rows
        column = sort.removeprefix("-")
        if column not in [shown.name for shown in self.shown_columns()]:
            raise UsageError(f"The table has no column {column!r} to sort by")

        def sort_value(row: Any) -> Any:
            value = value_of(row, column)
            return value.casefold() if isinstance(value, str) else value

        filled_rows = []
        blank_rows = []
        for row in self.rows:
            if _is_blank(value_of(row, column)):
                blank_rows.append(row)
            else:
                filled_rows.append(row)
        filled_rows.sort(key=sort_value, reverse=sort.startswith("-"))
        return filled_rows + blank_rows


class Heading(NamedTuple):
    text: str
    css: str
    # The address that sorts by this column.
    link: str
    sort_state: SortState | None


class Cell(NamedTuple):
    text: str
    css: str
    link: str | None = None
    folded: str | None = None


class TablePage:
    """The page of a table that a request asks for, ready for its template.

    `here` gives this page's address with some parameters changed, and `usual_link` that of what a cell names.
    """

    def __init__(
        self, table: Table, query: QueryParams, here: Callable[..., str], usual_link: Callable[[Any, str], str | None]
    ) -> None:
        self.table = table
        self._here = here
        self._usual_link = usual_link
        self._columns = {column.name: column for column in table.shown_columns()}
        self._sort = table.requested_sort(query)
        self._page_parameter = f"{table.name}_page"

        per_page = max(len(table.rows), 1) if "print" in query else table.per_page
        last_page = max(math.ceil(len(table.rows) / per_page), 1)
        page_number = _page_number(query.get(self._page_parameter, "1"), last_page)
        skipped = (page_number - 1) * per_page
        page_rows = table.sorted_by(self._sort)[skipped : skipped + per_page]
        self._column_css = {name: _column_css(page_rows, column) for name, column in self._columns.items()}

        self.headings = [self._heading(column) for column in self._columns]
        self.rows = [[self._cell(row, column) for column in self._columns] for row in page_rows]
        self.totals = [self._total(column) for column in self._columns] if table.totals else []
        self.first_row_number = skipped + 1
        self.last_row_number = skipped + len(page_rows)
        self.pager = self._pager(page_number, last_page)

    def _heading(self, column: str) -> Heading:
        css = self._column_css[column]
        sort_state: SortState | None
        if self._sort == column:
            sort_state = "ascending"
            next_sort = f"-{column}"
        elif self._sort == f"-{column}":
            sort_state = "descending"
            next_sort = column
        else:
            sort_state = None
            # Of figures, people want the largest first.
            next_sort = f"-{column}" if css == "number" else column
        link = self._address({f"{self.table.name}_sort": next_sort, self._page_parameter: None})
        return Heading(text=self._columns[column].label, css=css, link=link, sort_state=sort_state)

    def _cell(self, row: Any, column: str) -> Cell:
        value = value_of(row, column)
        link = None if value is None else self._link(row, column)
        folded = None
        if column in self.table.folded_under:
            folded = value_of(row, self.table.folded_under[column])
        cell_css = self.table.style(row, column) or ""
        css = f"{self._column_css[column]} {cell_css}".strip()
        text = cell_text(value, self._columns[column].look)
        if value is None and column in self.table.if_blank:
            text = self.table.if_blank[column](row)
        return Cell(text=text, css=css, link=link, folded=folded)

    def _link(self, row: Any, column: str) -> str | None:
        if column in self.table.links:
            return self.table.links[column](row)
        return self._usual_link(row, column)

    def _total(self, column: str) -> Cell:
        """A total is of every page's rows, and is unknown if any of them is."""
        if column in self.table.totals.split():
            values = [value_of(row, column) for row in self.table.rows]
            total = None if None in values else sum(values)
            return Cell(text=cell_text(total, self._columns[column].look), css="number")
        if column == next(iter(self._columns)):
            return Cell(text="Total", css="")
        return Cell(text="", css="")

    def _pager(self, page_number: int, last_page: int) -> dict[str, str]:
        """The address of each other page that can be reached in one step, by its label."""
        targets = {"First": 1, "Previous": page_number - 1, "Next": page_number + 1, "Last": last_page}
        return {
            label: self._address({self._page_parameter: target})
            for label, target in targets.items()
            if 1 <= target <= last_page and target != page_number
        }

    def _address(self, changes: Mapping[str, object]) -> str:
        return f"{self._here(**changes)}#{self.table.name}"


def _is_blank(value: Any) -> bool:
    return value in (None, "")


def _page_number(text: str, last_page: int) -> int:
    """The nearest page that exists, or the first if the text is no number."""
    if not text.isdecimal():
        return 1
    requested = int(text[:_PAGE_DIGITS_READ])
    return min(max(requested, 1), last_page)


def _column_css(rows: Sequence[Any], column: Column) -> str:
    values = [value_of(row, column.name) for row in rows]
    if column.look is Look.PROSE:
        return "prose"
    # By exact type, since a bool is an int too.
    is_numeric = all(_is_blank(value) or type(value) in (int, Decimal) for value in values)
    if is_numeric and column.look is not Look.YEAR:
        return "number"
    return ""


def cell_text(value: Any, look: Look | None = None) -> str:
    """A value as a page shows it, in a table or out of one."""
    if value is None:
        return UNKNOWN
    if look is Look.WORD:
        return str(value).replace("_", " ")
    if look is Look.MOMENT:
        return to_the_second(str(value))
    if look is Look.SIGNED and value > 0:
        return f"+{show(value)}"
    if type(value) is int and look is not Look.YEAR:
        return f"{value:,}"
    return show(value)
