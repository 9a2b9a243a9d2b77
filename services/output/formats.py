"""Reports as JSON, CSV and XLSX, for the command line and the server alike. Users' text stays text in each."""

import csv
import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from decimal import Decimal
from functools import cache
from itertools import chain
from typing import IO, Any

# Characters that could move the cursor, recolour the terminal or reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ROWS_PER_SHEET = 1_000_000


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def columns_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind.model_fields)


_columns: Callable[[type], list[str]] = cache(columns_of)


def as_record(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {name: getattr(value, name) for name in _columns(type(value))}


def dumps(value: Any) -> str:
    from pydantic_core import to_json

    return to_json(value).decode()


def show(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:,f}"
    return ("yes" if value else "no") if isinstance(value, bool) else printable(str(value))


def heading(column: str) -> str:
    if column.startswith("months_"):
        return f"{column.removeprefix('months_')} months"
    words = [
        "EM" if word == "em" else "IBNR" if word == "ibnr" else word for word in column.removesuffix("_id").split("_")
    ]
    text = " ".join(words)
    return text[0].upper() + text[1:]


def json_lines(records: Iterable[Any]) -> Iterator[str]:
    previous = None
    for record in records:
        yield "[" if previous is None else f"{previous},"
        previous = dumps(record)
    yield "[]" if previous is None else f"{previous}\n]"


def _flat(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return dumps(value) if isinstance(value, list | dict) or is_dataclass(value) else value


def csv_lines(records: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Iterator[str]:
    from compledger.rules.cells import as_text

    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else value

    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in chain([columns], ([cell(_flat(record[name])) for name in columns] for record in records)):
        writer.writerow(row)
        yield buffer.getvalue().removesuffix("\r\n")
        buffer.seek(0)
        buffer.truncate()


class Sheets:
    """A workbook that is written a row at a time."""

    def __init__(self) -> None:
        from openpyxl import Workbook

        self._book = Workbook(write_only=True)
        self._sheets: dict[str, Any] = {}
        self._counts: dict[str, int] = {}

    def append(self, name: str, headings: Sequence[str], values: Iterable[Any] | None) -> None:
        from openpyxl.utils import get_column_letter

        sheets = self._sheets
        if name not in sheets or self._counts[name] == _ROWS_PER_SHEET:
            sheets[name], self._counts[name] = self._book.create_sheet(name), 0
            sheets[name].freeze_panes = "A2"
            for index, text in enumerate(headings, 1):
                sheets[name].column_dimensions[get_column_letter(index)].width = max(len(text) + 2, 16)
            sheets[name].append(list(headings))
        if values is not None:
            sheets[name].append(list(_cells(sheets[name], map(_flat, values))))
            self._counts[name] += 1

    def save(self, out: IO[bytes]) -> None:
        # A zip file is written by seeking, which a pipe cannot do.
        with tempfile.TemporaryFile() as spool:
            self._book.save(spool)
            spool.seek(0)
            shutil.copyfileobj(spool, out)


def _cells(sheet: Any, values: Iterable[Any]) -> Iterator[Any]:
    from openpyxl.cell import WriteOnlyCell

    for value in values:
        made = WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"
        elif isinstance(value, Decimal):
            made.number_format = "#,##0." + "0" * max(-int(value.as_tuple().exponent), 2)
        yield made


def write_workbook(records: Iterable[Mapping[str, Any]], columns: Sequence[str], out: IO[bytes]) -> None:
    """A nested list, such as an invoice's lines, gets a sheet of its own, led by its parent's first column."""
    sheets = Sheets()
    sheets.append("report", columns, None)
    for record in records:
        nested = {
            name: v for name in columns if isinstance(v := record[name], list) and v and not isinstance(v[0], str)
        }
        sheets.append("report", columns, (f"see sheet {name}" if name in nested else record[name] for name in columns))
        for name, children in nested.items():
            for child in map(as_record, children):
                sheets.append(name, [columns[0], *child], [record[columns[0]], *child.values()])
    sheets.save(out)
