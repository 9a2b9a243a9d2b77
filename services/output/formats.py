"""Reports as JSON, CSV and XLSX, for the command line and the server alike. Users' text stays text in each."""

import csv
import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from decimal import Decimal
from functools import cache
from typing import IO, Any

# Characters that could move the cursor, recolour the terminal or reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ACRONYMS = {"em": "EM", "ibnr": "IBNR"}
_REPORT_SHEET = "report"
_ROWS_PER_SHEET = 1_000_000
_NARROWEST_SHEET_COLUMN = 16
_FEWEST_DECIMAL_PLACES = 2


def printable(text: str) -> str:
    """Text that is safe to show, with each control character as an escape such as \\x1b."""
    return _UNPRINTABLE.sub(_escaped, text)


def _escaped(character: re.Match[str]) -> str:
    return ascii(character.group()).strip("'")


def field_names(row_type: Any) -> list[str]:
    """The names of the fields of a dataclass or a pydantic model, in order."""
    if is_dataclass(row_type):
        return [field.name for field in fields(row_type)]
    return list(row_type.model_fields)


_cached_field_names: Callable[[type], list[str]] = cache(field_names)


def as_record(value: Any) -> Mapping[str, Any]:
    """A report's row as a mapping from column to value. Nested rows are left as they are."""
    if isinstance(value, Mapping):
        return value
    return {name: getattr(value, name) for name in _cached_field_names(type(value))}


def dumps(value: Any) -> str:
    """A value as JSON on one line, with decimals as strings."""
    from pydantic_core import to_json

    return to_json(value).decode()


def show(value: object) -> str:
    """A value as a person reads it in a table."""
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:,f}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return printable(str(value))


def with_dollar_sign(amount: Decimal) -> str:
    """An amount as a sentence or a total gives it: -$1,200.50."""
    sign = "-" if amount < 0 else ""
    return f"{sign}${amount.copy_abs():,}"


def heading(column: str) -> str:
    """A column's name as a person reads it: `group_em` is "Group EM", and `months_12` is "12 months"."""
    if column.startswith("months_"):
        return f"{column.removeprefix('months_')} months"
    words = column.removesuffix("_id").split("_")
    text = " ".join(_ACRONYMS.get(word, word) for word in words)
    # `capitalize` would lower the acronyms.
    return text[0].upper() + text[1:]


def json_lines(records: Iterable[Any]) -> Iterator[str]:
    """A JSON array with a record on each line. Each is held back until it is known whether a comma follows."""
    held_line = None
    for record in records:
        if held_line is None:
            yield "["
        else:
            yield f"{held_line},"
        held_line = dumps(record)
    if held_line is None:
        yield "[]"
    else:
        yield f"{held_line}\n]"


def _flattened(value: Any) -> Any:
    """A value that fits one cell: a list of sentences is joined, and anything else that is nested becomes JSON."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    if isinstance(value, list | dict) or is_dataclass(value):
        return dumps(value)
    return value


def csv_lines(records: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Iterator[str]:
    """A header and a line for each record, without line ends. No text in them can run as a formula."""
    from compledger.rules.cells import as_text

    buffer = io.StringIO()
    writer = csv.writer(buffer)

    def cell(value: Any) -> Any:
        value = _flattened(value)
        if isinstance(value, str):
            return as_text(value)
        if isinstance(value, bool):
            return "true" if value else "false"
        return value

    def line(cells: Sequence[Any]) -> str:
        buffer.seek(0)
        buffer.truncate()
        writer.writerow(cells)
        return buffer.getvalue().removesuffix("\r\n")

    yield line(columns)
    for record in records:
        yield line([cell(record[name]) for name in columns])


@dataclass
class _OpenSheet:
    worksheet: Any
    row_count: int = 0


class Sheets:
    """A workbook that is written a row at a time."""

    def __init__(self) -> None:
        from openpyxl import Workbook

        self._workbook = Workbook(write_only=True)
        self._sheets: dict[str, _OpenSheet] = {}

    def append(self, name: str, headings: Sequence[str], values: Iterable[Any] | None) -> None:
        """Adds a row to the named sheet, or with no `values` only starts it. A full sheet goes on in another."""
        sheet = self._sheets.get(name)
        if sheet is None or sheet.row_count == _ROWS_PER_SHEET:
            sheet = self._start_sheet(name, headings)
            self._sheets[name] = sheet
        if values is not None:
            sheet.worksheet.append(_workbook_cells(sheet.worksheet, values))
            sheet.row_count += 1

    def _start_sheet(self, name: str, headings: Sequence[str]) -> _OpenSheet:
        from openpyxl.utils import get_column_letter

        worksheet = self._workbook.create_sheet(name)
        worksheet.freeze_panes = "A2"
        for number, text in enumerate(headings, 1):
            column = worksheet.column_dimensions[get_column_letter(number)]
            column.width = max(len(text) + 2, _NARROWEST_SHEET_COLUMN)
        worksheet.append(list(headings))
        return _OpenSheet(worksheet)

    def save(self, out: IO[bytes]) -> None:
        """Writes the workbook, after which no row can be added."""
        # A zip file is written by seeking, which a pipe cannot do.
        with tempfile.TemporaryFile() as spool:
            self._workbook.save(spool)
            spool.seek(0)
            shutil.copyfileobj(spool, out)


def _workbook_cells(worksheet: Any, values: Iterable[Any]) -> list[Any]:
    from openpyxl.cell import WriteOnlyCell

    cells = []
    for value in map(_flattened, values):
        if isinstance(value, str):
            cell = WriteOnlyCell(worksheet, printable(value))
            # Text that starts with an equals sign would otherwise be stored as a formula.
            cell.data_type = "s"
        else:
            cell = WriteOnlyCell(worksheet, value)
        if isinstance(value, Decimal):
            decimal_places = -int(value.as_tuple().exponent)
            cell.number_format = "#,##0." + "0" * max(decimal_places, _FEWEST_DECIMAL_PLACES)
        cells.append(cell)
    return cells


def write_workbook(records: Iterable[Mapping[str, Any]], columns: Sequence[str], out: IO[bytes]) -> None:
    """Writes records as XLSX. A nested list, such as an invoice's lines, gets a sheet of its own."""
    sheets = Sheets()
    sheets.append(_REPORT_SHEET, columns, None)
    for record in records:
        nested_columns = [name for name in columns if _is_list_of_records(record[name])]
        values = [f"see sheet {name}" if name in nested_columns else record[name] for name in columns]
        sheets.append(_REPORT_SHEET, columns, values)
        for name in nested_columns:
            # A nested row is tied to its parent by the parent's first column.
            parent_column = columns[0]
            for child in map(as_record, record[name]):
                sheets.append(name, [parent_column, *child], [record[parent_column], *child.values()])
    sheets.save(out)


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], str)
