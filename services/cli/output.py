"""Writes a report as a table, JSON, CSV or XLSX. Users' text stays text in each."""

import csv
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from decimal import Decimal
from enum import StrEnum
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from compledger.events.errors import UsageError
from compledger.services.cli.progress import ProgressBar

# Characters that could move the cursor, recolour the terminal or reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ROWS_PER_TABLE = 5_000
_ROWS_PER_SHEET = 1_000_000


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    xlsx = "xlsx"


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    ProgressBar.make_way()
    print(message, flush=True)


def note(message: str) -> None:
    """For a person, on standard error, so that standard output holds the report alone."""
    ProgressBar.make_way()
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def columns_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind.model_fields)


_columns: Callable[[type], list[str]] = cache(columns_of)


def _record(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {name: getattr(value, name) for name in _columns(type(value))}


def _dumps(value: Any) -> str:
    from pydantic_core import to_json

    return to_json(value).decode()


def show(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:,f}"
    return ("yes" if value else "no") if isinstance(value, bool) else printable(str(value))


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Aligned lines. Nothing is cut or wrapped to fit, since half a figure is a wrong figure."""
    from rich.cells import cell_len

    cells = [list(headings), *([show(value) for value in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(type(row[index]) in (Decimal, int) for row in rows) for index in range(len(headings))]
    cells.insert(1, ["-" * min(width, 60) for width in widths])
    for row in cells:
        pads = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        yield "  ".join(
            pad + c if right else c + pad for c, pad, right in zip(row, pads, numeric, strict=True)
        ).rstrip()


def heading(column: str) -> str:
    words = [
        "EM" if word == "em" else "IBNR" if word == "ibnr" else word for word in column.removesuffix("_id").split("_")
    ]
    text = " ".join(words)
    return text[0].upper() + text[1:]


def records_table(rows: Iterable[Any], columns: Sequence[str], empty: str = "None.") -> Iterator[str]:
    iterator, first = iter(rows), True
    while some := [[_record(row)[name] for name in columns] for row in islice(iterator, _ROWS_PER_TABLE)]:
        yield from chain([] if first else [""], table([heading(name) for name in columns], some))
        first = False
    if first:
        yield empty


@contextmanager
def whole_file(path: Path | None) -> Iterator[IO[bytes]]:
    """Standard output, or a file that appears only once it is complete and on disk."""
    if path is None:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif path.exists() and not path.is_file():
        with path.open("wb") as device:
            yield device
    else:
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def check_writable(path: Path | None) -> None:
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise UsageError(
            f"{path} cannot be written: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.is_file():
        with path.open("rb") as file:
            if file.read(16) == b"SQLite format 3\0":
                raise UsageError(f"{path} is a database, and writing there would destroy it")


@dataclass(frozen=True)
class Output:
    """Made before a command does its work, so that a wrong destination cannot fail it afterwards."""

    format: Format = Format.table
    path: Path | None = None

    def __post_init__(self) -> None:
        check_writable(self.path)
        if self.format is Format.xlsx and self.path is None and sys.stdout.isatty():
            raise UsageError("A workbook is not for a terminal: add --output FILE.xlsx")

    def report(self, rows: Iterable[Any], columns: Sequence[str], text: Iterable[str] | None = None) -> None:
        """`text` is what a person sees, if that is not simply the columns. Only one of it and `rows` is read."""
        if self.format is Format.table:
            self._lines(records_table(rows, columns) if text is None else text)
            return
        # An error in the query then comes before the first byte of output.
        iterator = iter(rows)
        begun = chain(list(islice(iterator, 1)), iterator)
        if self.format is Format.json:
            self._lines(_json_array(begun))
        elif self.format is Format.csv:
            self._lines(_csv(map(_record, begun), columns))
        else:
            with whole_file(self.path) as out:
                _workbook(map(_record, begun), columns, out)

    def one(self, value: Any, text: Iterable[str]) -> None:
        """The outcome of a command, which in JSON is one object."""
        if self.format is Format.json:
            self._lines([_dumps(value)])
        else:
            self.report([value], list(_record(value)), text)

    def _lines(self, lines: Iterable[str]) -> None:
        with whole_file(self.path) as out:
            on_screen = out.isatty()
            for line in lines:
                if on_screen:
                    ProgressBar.make_way()
                out.write(line.encode(errors="backslashreplace") + b"\n")
                if on_screen:
                    out.flush()


def _json_array(records: Iterable[Any]) -> Iterator[str]:
    previous = None
    for record in records:
        yield "[" if previous is None else f"{previous},"
        previous = _dumps(record)
    yield "[]" if previous is None else f"{previous}\n]"


def _flat(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return _dumps(value) if isinstance(value, list | dict) else value


def _csv(records: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Iterator[str]:
    from compledger.rules.spreadsheet import as_text

    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else value

    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in chain([columns], ([cell(_flat(record[name])) for name in columns] for record in records)):
        writer.writerow(row)
        yield buffer.getvalue().removesuffix("\r\n")
        buffer.seek(0)
        buffer.truncate()


def _workbook(records: Iterable[Mapping[str, Any]], columns: Sequence[str], out: IO[bytes]) -> None:
    """A nested list, such as an invoice's lines, gets a sheet of its own, led by its parent's first column."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheets: dict[str, Any] = {}
    counts: dict[str, int] = {}

    def append(name: str, headings: Sequence[str], values: Iterable[Any] | None) -> None:
        if name not in sheets or counts[name] == _ROWS_PER_SHEET:
            sheets[name], counts[name] = book.create_sheet(name), 0
            sheets[name].freeze_panes = "A2"
            for index, text in enumerate(headings, 1):
                sheets[name].column_dimensions[get_column_letter(index)].width = max(len(text) + 2, 16)
            sheets[name].append(list(headings))
        if values is not None:
            sheets[name].append([cell(sheets[name], _flat(value)) for value in values])
            counts[name] += 1

    def cell(sheet: Any, value: Any) -> Any:
        made = WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"
        elif isinstance(value, Decimal):
            made.number_format = "#,##0." + "0" * max(-int(value.as_tuple().exponent), 2)
        return made

    append("report", columns, None)
    for record in records:
        nested = {
            name: v for name in columns if isinstance(v := record[name], list) and v and not isinstance(v[0], str)
        }
        append("report", columns, (f"see sheet {name}" if name in nested else record[name] for name in columns))
        for name, children in nested.items():
            for child in map(_record, children):
                append(name, [columns[0], *child], [record[columns[0]], *child.values()])
    # A zip file is written by seeking, which a pipe cannot do.
    with tempfile.TemporaryFile() as spool:
        book.save(spool)
        spool.seek(0)
        shutil.copyfileobj(spool, out)
