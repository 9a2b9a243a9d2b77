"""A delimited text file or a workbook, as numbered rows of text. Memory does not grow with the rows."""

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.jsonl import sniff_encoding
from compledger.rules.cells import EXCEL_EPOCH, Dated, Numeric, unguarded

MAX_UNPACKED_BYTES = 500_000_000
# All but the sheets is held in memory: the shared strings, mostly.
MAX_UNPACKED_IN_MEMORY = 100_000_000
_MAX_LINE = 1_000_000
_MAX_SHEET_ROWS = 1_048_576
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

Row = tuple[int, list[str]]


class Unreadable(LedgerError):
    """A fault of a whole file. The message does not name the file."""

    def __init__(self, reason: str, row: int | None = None, column: str = "") -> None:
        super().__init__(reason)
        self.reason, self.row, self.column = reason, row, column

    def place(self, name: str) -> str:
        return name if self.row is None else f"{name}, row {self.row}"


class Grid(NamedTuple):
    """One sheet of a workbook, or a text file split at one delimiter. `rows` starts again each time it is called."""

    form: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: str | None = None
    epoch: date = EXCEL_EPOCH


@contextmanager
def grids(path: Path, encoding: str | None = None) -> Iterator[list[Grid]]:
    """Every way that a file might hold a table. Its bytes decide what it is, not its name."""
    with path.open("rb") as file:
        start = file.read(8)
        if not start:
            raise Unreadable("the file is empty")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise Unreadable("this is an old .xls workbook, or one with a password. Save it as XLSX or CSV, with none")
        if start.startswith(b"PK\x03\x04"):
            with ExitStack() as opened:
                with _damage():
                    book = opened.enter_context(closing(_workbook(file)))
                yield [
                    Grid(f"sheet {one.title!r}", partial(_sheet_rows, one), None, one.title, book.epoch.date())
                    for one in book.worksheets
                ]
            return
    chosen = _encoding(path, start, encoding)
    label = {"cp1252": "Windows-1252"}.get(chosen, chosen.upper())
    yield [Grid(f"{label} with {name}", partial(_text_rows, path, chosen, d), d) for d, name in _DELIMITERS.items()]


def _encoding(path: Path, start: bytes, given: str | None) -> str:
    sniffed = sniff_encoding(start)
    if given or sniffed != "utf-8" or start.startswith(codecs.BOM_UTF8):
        candidates = [given or sniffed]
    else:
        candidates = ["utf-8"] if _has_utf8_letters(path) else ["utf-8", "cp1252"]
    for encoding in candidates:
        try:
            with path.open(encoding=encoding) as text:
                if not any("\0" in piece for piece in iter(partial(text.read, 1 << 20), "")):
                    return encoding
        except LookupError:
            raise Unreadable(f"{encoding!r} is not an encoding, such as utf-8 or cp1252") from None
        except UnicodeError:
            continue
    raise Unreadable(
        f"this is neither a workbook nor a text file in {' or '.join(candidates)}. Save it as XLSX, or as CSV in UTF-8"
    )


def _has_utf8_letters(path: Path) -> bool:
    """Such a file with a bad byte is damaged UTF-8, and reading it as Windows-1252 would garble every name."""
    with path.open("rb") as file:
        return any(
            map(re.compile(rb"\xc3[\xa0-\xbf]|\xe2\x80[\x90-\xa6]").search, iter(partial(file.read, 1 << 20), b""))
        )


def _text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    number = 0

    def lines(read: Callable[[int], str]) -> Iterator[str]:
        while line := read(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise Unreadable(f"the line is longer than {_MAX_LINE:,} characters", number + 1)
            yield line.lstrip("\ufeff").rstrip("\x1a")

    with path.open(encoding=encoding) as text:
        reader, line = csv.reader(lines(text.readline), delimiter=delimiter, skipinitialspace=True), 0
        try:
            for number, cells in enumerate(reader, 1):
                if reader.line_num > line + 1:
                    _check_quotes(number, cells, delimiter)
                line = reader.line_num
                yield number, [unguarded(cell.strip()) for cell in cells]
        except csv.Error as error:
            raise Unreadable(f"{error}. Look for a quotation mark that is not closed", number + 1) from None


def _check_quotes(number: int, cells: list[str], delimiter: str) -> None:
    """A quotation mark left open takes the rows after it into one cell, where they would be lost."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    if any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines):
        raise Unreadable("a quotation mark is not closed, so later rows run into this one. Close or remove it", number)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (Unreadable, MemoryError):
        raise
    except Exception as error:
        # openpyxl passes on whatever the zip and XML readers under it raise.
        cause = " ".join(str(error).split())[:120]
        raise Unreadable(f"this is not an XLSX workbook, or it is damaged ({cause}). Save it again") from None


def _workbook(file: Any) -> Any:
    # The zip reader never gives more of a part than its stated size.
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    held = sum(part.file_size for part in parts if not re.match("xl/(worksheets|media)/", part.filename))
    for what, size, limit in (
        ("the workbook unpacks", sum(part.file_size for part in parts), MAX_UNPACKED_BYTES),
        ("the workbook's strings and styles unpack", held, MAX_UNPACKED_IN_MEMORY),
    ):
        if size > limit:
            raise Unreadable(f"{what} to {size:,} bytes, and the limit is {limit:,}. Save the sheet as CSV")
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        return load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a sheet's size wrongly, and openpyxl would stop where they say.
    sheet.reset_dimensions()
    with _damage():
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _MAX_SHEET_ROWS:
                raise Unreadable(f"the sheet has more than {_MAX_SHEET_ROWS:,} rows, so it is damaged")
            yield number, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, date):
        return Dated((value.date() if isinstance(value, datetime) else value).isoformat())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # Excel keeps 15 digits. Beyond them a float holds only noise.
    number, shown = Decimal(value if isinstance(value, int) else f"{value:.15g}"), cell.number_format or ""
    if shown.endswith("%"):
        return Numeric(f"{number.scaleb(2):f}%")
    # An id kept as a number, and formatted so as to show its leading zeros.
    return Numeric(f"{number:f}".zfill(0 if shown.strip("0") else len(shown)))
