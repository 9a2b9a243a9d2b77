"""The cells of a triangle in a file: long, with a row for each cell, or wide, with a column for each age."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from compledger.events.fields import excerpt
from compledger.rules.cells import words
from compledger.services.files.grids import Unreadable, grids
from compledger.services.files.tables import RowSorter, Table, find_table

MAX_CELLS = 200_000
# Each field, and the headers that people give it. The first that matches wins.
_HEADERS = {
    "origin": "origin|(accident|policy|origin|injury)? ?(year|quarter|period)|ay|py",
    "months": "age( in)?( months)?|(development )?months|maturity",
    "development": "(development|dev) ?(lag|period|age)?|lag",
    "valued": "(development|calendar|valuation|evaluation) year|valuation",
    "value": "values?|amount|loss(es)?|cumulative|incremental",
    "paid": "(cum(ulative)? |incremental )?paid( loss(es)?| claims| thousands)?",
    "incurred": "(cum(ulative)? )?(incur(red)?( loss(es)?)?|reported (claims|loss(es)?))",
    "reported": "(reported )?(claim )?counts?",
    "closed": "closed( claim)? counts?",
    "exposure": "payroll|exposure|(earned )?premium|earned prem net",
}
_FIGURE_FIELDS = {"value", "paid", "incurred", "reported", "closed"}
# The fields that say when a row was valued, best first.
_TIMING_FIELDS = ("months", "valued", "development")
_ORIGIN = re.compile(r"(?P<year>[12][0-9]{3})(?:[.,]0+)?(?:[ -]?Q(?P<quarter>[1-4]))?", re.IGNORECASE)
_TIMING = re.compile(r"(?:months |age |dev |lag )?(?P<number>[0-9]{1,4})(?: 0)?(?: ?(?:months?|mos?|m))?")


class OriginPeriod(NamedTuple):
    """A year, or one of its quarters from 1 to 4."""

    year: int
    quarter: int | None


class Cell(NamedTuple):
    """One figure as a file has it. `timing` may be an age in months, a lag or a calendar year."""

    row_number: int
    header: str
    origin: OriginPeriod
    timing: int
    figure: str
    text: str


class FileCells(NamedTuple):
    """A file's cells, whether its header speaks of months, and its delimiter if it is text."""

    cells: list[Cell]
    in_months: bool
    delimiter: str | None


class _Layout(NamedTuple):
    """What a file's columns hold. Columns are numbered from 0."""

    is_wide: bool
    origin_column: int
    timing_column: int | None
    # The columns whose header is an age, with that age.
    timing_by_column: dict[int, int]
    figure_by_column: dict[int, str]
    # A row is read only if it has these cells.
    wanted_by_column: dict[int, str]


def read_cells(path: Path, unnamed_figure: str, where: Mapping[str, str]) -> FileCells:
    """Every cell that is not empty, in the rows that `where` keeps. A fault raises Unreadable."""
    with grids(path) as candidates:
        table = find_table(candidates, _field_of, _is_header, enough_first=True)
        column_by_field = _column_by_field(table)
        layout = _layout(table, column_by_field, unnamed_figure, where)
        cells = list(_cells(table, layout))
    in_months = "months" in column_by_field or any("mo" in header.lower() for header in table.header)
    return FileCells(cells, in_months, table.grid.delimiter)


# The header


@lru_cache(4096)
def _field_of(header: str) -> str | None:
    plain_header = words(header)
    for field, pattern in _HEADERS.items():
        if re.fullmatch(pattern, plain_header):
            return field
    return None


def _timing_of(text: str) -> int | None:
    match = _TIMING.fullmatch(words(text))
    return int(match["number"]) if match else None


def _is_header(table: Table) -> bool:
    fields = {_field_of(header) for header in table.header}
    is_age = [_timing_of(header) is not None for header in table.header]
    if "origin" in fields:
        is_long = not fields.isdisjoint(_FIGURE_FIELDS) and not fields.isdisjoint(_TIMING_FIELDS)
        return is_long or any(is_age)
    if len(table.header) <= 2:
        return False
    # A wide file may leave its corner unnamed. A row of figures can look the same, but it starts with an origin.
    corner = table.header[0]
    return all(is_age[1:]) and not _ORIGIN.match(corner)


def _column_by_field(table: Table) -> dict[str, int]:
    column_by_field: dict[str, int] = {}
    for column, header in enumerate(table.header):
        field = _field_of(header)
        if field is None:
            continue
        if field not in column_by_field:
            column_by_field[field] = column
        elif field != "origin":
            earlier_header = table.header[column_by_field[field]]
            reason = f"{excerpt(earlier_header)} and {excerpt(header)} could each be the {field}. Keep one"
            raise Unreadable(reason, table.header_row)
        elif words(header) == "origin":
            # Our own output has the year, and then a label that may be a quarter.
            column_by_field[field] = column
    return column_by_field


def _layout(table: Table, column_by_field: dict[str, int], unnamed_figure: str, where: Mapping[str, str]) -> _Layout:
    timing_column = next((column_by_field[field] for field in _TIMING_FIELDS if field in column_by_field), None)
    timing_by_column = _timing_by_column(table)
    figure_by_column = {
        column: unnamed_figure if field == "value" else field
        for field, column in column_by_field.items()
        if field in _FIGURE_FIELDS
    }
    origin_column = column_by_field.get("origin")
    if origin_column is None and timing_by_column and 0 not in timing_by_column:
        origin_column = 0

    is_wide = timing_column is None or not figure_by_column
    repeats_a_figure = len(set(figure_by_column.values())) < len(figure_by_column)
    if origin_column is None or (is_wide and not timing_by_column) or repeats_a_figure:
        reason = "it needs columns accident_year, age_months and value, or accident_year and one for each age"
        raise Unreadable(reason, table.header_row)

    if is_wide:
        figure_by_column = dict.fromkeys(timing_by_column, unnamed_figure)
    if "exposure" in column_by_field:
        figure_by_column[column_by_field["exposure"]] = "exposure"
    layout = _Layout(
        is_wide=is_wide,
        origin_column=origin_column,
        timing_column=timing_column,
        timing_by_column=timing_by_column,
        figure_by_column=figure_by_column,
        wanted_by_column=_wanted_by_column(table, where),
    )
    if is_wide:
        _check_for_mistyped_ages(table, layout, column_by_field)
    return layout


def _timing_by_column(table: Table) -> dict[int, int]:
    timing_by_column = {}
    for column, header in enumerate(table.header):
        timing = _timing_of(header)
        if timing is not None:
            timing_by_column[column] = timing
    return timing_by_column


def _wanted_by_column(table: Table, where: Mapping[str, str]) -> dict[int, str]:
    plain_headers = [words(header) for header in table.header]
    wanted_by_column = {}
    for header, text in where.items():
        if words(header) not in plain_headers:
            raise Unreadable(f"the header has no column {excerpt(header)}", table.header_row)
        wanted_by_column[plain_headers.index(words(header))] = text
    return wanted_by_column


def _check_for_mistyped_ages(table: Table, layout: _Layout, column_by_field: dict[str, int]) -> None:
    """Refuses an unknown header that lies among the ages or has a digit, rather than drop a column of figures."""
    understood = {layout.origin_column, *layout.timing_by_column, *layout.wanted_by_column, *column_by_field.values()}
    for column, header in enumerate(table.header):
        if not header or column in understood:
            continue
        is_among_ages = layout.origin_column < column < max(layout.timing_by_column)
        if is_among_ages or any(character.isdigit() for character in header):
            reason = f"the header {excerpt(header)} is not an age. Correct it, or remove its column"
            raise Unreadable(reason, table.header_row)


# The rows


def _cells(table: Table, layout: _Layout) -> Iterator[Cell]:
    figure_columns = list(layout.figure_by_column)
    # With the origin, this column tells a row of data from a total or a note.
    telling_column = min(figure_columns) if layout.timing_column is None else layout.timing_column
    sorter = RowSorter(
        table,
        key=layout.origin_column,
        identifying=[layout.origin_column, telling_column],
        ids=(),
        amounts=figure_columns,
    )
    # A wide row stops at its latest age, so it may be short.
    last_needed_column = layout.origin_column if layout.is_wide else max(figure_columns)
    wanted = layout.wanted_by_column.items()
    for rows_before, (row_number, as_written) in enumerate(table.rows()):
        texts = as_written + [""] * (len(table.header) - len(as_written))
        if any(texts[column] != text for column, text in wanted):
            continue
        if sorter.sort(texts) in ("total", "note"):
            continue
        if misfit := table.misfit(as_written, last_needed_column):
            raise Unreadable(misfit, row_number)
        if rows_before * len(figure_columns) > MAX_CELLS:
            raise Unreadable(f"a triangle can have at most {MAX_CELLS:,} cells", row_number)
        yield from _cells_of_row(table, layout, row_number, texts)


def _cells_of_row(table: Table, layout: _Layout, row_number: int, texts: list[str]) -> Iterator[Cell]:
    def unreadable(column: int, expected: str) -> Unreadable:
        reason = f"{excerpt(texts[column])} is not {expected}"
        return Unreadable(reason, row_number, f"column {excerpt(table.header[column])}")

    origin = _origin_of(texts[layout.origin_column])
    if origin is None:
        raise unreadable(layout.origin_column, "a year or a quarter, such as 2011 or 2011Q3")
    row_timing = None
    if not layout.is_wide and layout.timing_column is not None:
        row_timing = _timing_of(texts[layout.timing_column])
        if row_timing is None:
            raise unreadable(layout.timing_column, "a whole age")
    for column, figure in layout.figure_by_column.items():
        if not texts[column]:
            continue
        # A wide file's exposure has no timing of its own.
        timing = layout.timing_by_column.get(column, 0) if row_timing is None else row_timing
        yield Cell(
            row_number=row_number,
            header=table.header[column],
            origin=origin,
            timing=timing,
            figure=figure,
            text=texts[column],
        )


def _origin_of(text: str) -> OriginPeriod | None:
    match = _ORIGIN.fullmatch(text)
    if match is None:
        return None
    quarter = int(match["quarter"]) if match["quarter"] else None
    return OriginPeriod(int(match["year"]), quarter)
