"""A table's lines, fitted to a terminal with nothing dropped and no number, date or id cut.

A table takes the first of these shapes that fits:

1. As it is, a line for each row.
2. With its headings and its text wrapped.
3. As several tables, each with some of the columns, that all repeat the columns which say what a row is about.
4. As a block of "label: value" lines for each row. One row, or rows of prose, read better so than split.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import zip_longest

from rich.cells import cell_len

from compledger.services.cli.text.blocks import Table
from compledger.services.cli.text.wrapping import indented, narrowest_width, wrapped
from compledger.services.output.formats import show

_GAP = "  "
_LONGEST_RULE = 60
# Text is squeezed to a third of its width, within these bounds. Any narrower, and it would be a word to a line.
_NARROWEST_TEXT = 16
_NARROWEST_PROSE = 32
# A column whose cells are wider than this on average is prose.
_PROSE_WIDTH = 30
# A split table is shown this many rows at a time, so that the parts of a row are never far apart.
_ROWS_PER_PAGE = 40


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: Sequence[str]
    # Numbers are aligned to the right. Amounts are the numbers with decimals, which unlike a year never name a row.
    has_numbers: bool
    has_amounts: bool
    holds_ids: bool
    is_headline: bool

    @cached_property
    def cells_width(self) -> int:
        return max(map(cell_len, self.cells), default=0)

    @property
    def full_width(self) -> int:
        return max(self.cells_width, cell_len(self.heading))

    @cached_property
    def least_width(self) -> int:
        """The narrowest that the column can be and still read well."""
        heading_width = narrowest_width(self.heading)
        if self.holds_ids or self.cells_width <= _NARROWEST_TEXT:
            return max(heading_width, self.cells_width)
        longest_word = max(map(narrowest_width, set(self.cells)))
        squeezed = min(max(self.cells_width // 3, _NARROWEST_TEXT), _NARROWEST_PROSE)
        return max(heading_width, longest_word, squeezed)

    @property
    def is_prose(self) -> bool:
        return sum(map(cell_len, self.cells)) > _PROSE_WIDTH * len(self.cells)

    def aligned(self, text: str, width: int) -> str:
        padding = " " * (width - cell_len(text))
        return padding + text if self.has_numbers else text + padding


def table_lines(table: Table, width: int | None) -> Iterator[str]:
    """A table's lines, in the shape that suits this width. With no width, each row is one line."""
    columns = _columns_of(table)
    full_widths = [column.full_width for column in columns]
    if width is None or _line_width(full_widths) <= width:
        return _grid(columns, full_widths)
    if _can_fit(columns, width):
        return _grid(columns, _shared_out(columns, width))
    if len(table.rows) > 1 and (parts := _split(columns, width)):
        return _pages(parts, len(table.rows), width)
    return _row_blocks(columns, width)


def _columns_of(table: Table) -> list[_Column]:
    columns = []
    for heading, *values in zip(table.headings, *table.rows, strict=True):
        types = set(map(type, values))
        column = _Column(
            heading=heading,
            cells=[show(value) for value in values],
            has_numbers=Decimal in types or int in types,
            has_amounts=Decimal in types,
            holds_ids=heading in table.id_headings,
            is_headline=heading in table.headlines,
        )
        columns.append(column)
    return columns


def _rows_of(columns: Sequence[_Column]) -> Iterator[tuple[str, ...]]:
    return zip(*(column.cells for column in columns), strict=True)


def _line_width(column_widths: Sequence[int]) -> int:
    return sum(column_widths) + len(_GAP) * (len(column_widths) - 1)


def _can_fit(columns: Sequence[_Column], width: int) -> bool:
    return _line_width([column.least_width for column in columns]) <= width


def _shared_out(columns: Sequence[_Column], width: int) -> list[int]:
    """Each column's width: its least, and a share of the rest. Cells are served before headings."""
    widths = [column.least_width for column in columns]
    spare = width - _line_width(widths)
    places = range(len(columns))
    while spare and (squeezed := [place for place in places if widths[place] < columns[place].cells_width]):
        most_squeezed = max(squeezed, key=lambda place: columns[place].cells_width / widths[place])
        widths[most_squeezed] += 1
        spare -= 1
    for place, column in enumerate(columns):
        lacking = column.full_width - widths[place]
        if lacking <= spare:
            widths[place] += lacking
            spare -= lacking
    return widths


def _grid(columns: Sequence[_Column], widths: Sequence[int]) -> Iterator[str]:
    """Headings, a rule and rows, in columns of these widths."""

    def line(texts: Sequence[str]) -> str:
        return _GAP.join(map(_Column.aligned, columns, texts, widths)).rstrip()

    headings = [wrapped(column.heading, width) for column, width in zip(columns, widths, strict=True)]
    # Built from the bottom up, so that each heading ends just above the rule.
    heading_lines = list(zip_longest(*map(reversed, headings), fillvalue=""))
    yield from map(line, reversed(heading_lines))
    yield line(["-" * min(width, _LONGEST_RULE) for width in widths])

    cells_fit = all(column.cells_width <= width for column, width in zip(columns, widths, strict=True))
    for row in _rows_of(columns):
        if cells_fit:
            yield line(row)
        else:
            wrapped_cells = map(wrapped, row, widths)
            yield from map(line, zip_longest(*wrapped_cells, fillvalue=""))


def _key_columns(columns: Sequence[_Column]) -> Sequence[_Column]:
    """The fewest leading columns that tell every row from the others. None do if it takes an amount."""
    for count, column in enumerate(columns, 1):
        if column.has_amounts:
            break
        keys = list(_rows_of(columns[:count]))
        if len(set(keys)) == len(keys) and all(map(any, keys)):
            return columns[:count]
    return []


def _split(columns: Sequence[_Column], width: int) -> list[list[_Column]]:
    """The columns as several tables that each start with the key. Empty if the table does not lend itself to that."""
    key = _key_columns(columns)
    others = sorted(columns[len(key) :], key=lambda column: not column.is_headline)
    if not key or any(column.is_prose for column in others) or not _can_fit(key, width * 2 // 3):
        return []
    if not all(_can_fit([*key, column], width) for column in others):
        return []
    parts = _packed(key, others, width)
    # The narrowest packing into as many parts is the most even: it leaves no column alone in the last.
    for narrower in range(width - 1, 0, -1):
        evener = _packed(key, others, narrower)
        if len(evener) > len(parts) or _headlines_in_first(evener) < _headlines_in_first(parts):
            break
        parts = evener
    return parts


def _headlines_in_first(parts: Sequence[Sequence[_Column]]) -> int:
    first_part, *_later_parts = parts
    return sum(column.is_headline for column in first_part)


def _packed(key: Sequence[_Column], others: Sequence[_Column], width: int) -> list[list[_Column]]:
    """The columns in order, with a new part started whenever the next does not fit."""
    parts: list[list[_Column]] = []
    for column in others:
        if parts and _can_fit([*parts[-1], column], width):
            parts[-1].append(column)
        else:
            parts.append([*key, column])
    return parts


def _pages(parts: Sequence[Sequence[_Column]], row_count: int, width: int) -> Iterator[str]:
    """Every part of the first rows, then every part of the next. A part keeps its widths from page to page."""
    widths_of_parts = [_shared_out(part, width) for part in parts]
    is_first = True
    for start in range(0, row_count, _ROWS_PER_PAGE):
        page = slice(start, start + _ROWS_PER_PAGE)
        for part, widths in zip(parts, widths_of_parts, strict=True):
            if not is_first:
                yield ""
            is_first = False
            yield from _grid([replace(column, cells=column.cells[page]) for column in part], widths)


def _row_blocks(columns: Sequence[_Column], width: int) -> Iterator[str]:
    """A block of "label: value" lines for each row. A blank cell, as in a row of totals, has no line."""
    longest_label = max(cell_len(f"{column.heading}: ") for column in columns)
    values_start = min(longest_label, width // 2)
    for number, row in enumerate(_rows_of(columns)):
        if number > 0:
            yield ""
        for column, cell in zip(columns, row, strict=True):
            if cell:
                yield from _labelled(column, cell, values_start, width)


def _labelled(column: _Column, cell: str, values_start: int, width: int) -> Iterator[str]:
    """A value beside its label, or under it if there is no room."""
    label = f"{column.heading}: "
    start = max(values_start, cell_len(label))
    needed = cell_len(cell) if column.holds_ids else narrowest_width(cell)
    if start + needed <= width:
        first_line, *later_lines = wrapped(cell, width - start)
        yield label + " " * (start - cell_len(label)) + first_line
        for line in later_lines:
            yield " " * start + line
        return
    yield from wrapped(label.rstrip(), width)
    lines = [cell] if column.holds_ids else wrapped(cell, width - len(_GAP))
    for line in lines:
        yield indented(line, _GAP, width)
