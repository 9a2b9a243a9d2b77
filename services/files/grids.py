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
from typing import IO, Any, NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.jsonl import sniff_encoding
from compledger.rules.cells import EXCEL_DIGITS, EXCEL_EPOCH, Dated, Numeric, unguarded

MAX_UNPACKED_BYTES = 500_000_000
# All but the sheets is held in memory: the shared strings, mostly.
MAX_UNPACKED_IN_MEMORY = 100_000_000
_MAX_LINE = 1_000_000
_MAX_SHEET_ROWS = 1_048_576
_MAX_CAUSE_LENGTH = 120
_READ_AT_ONCE = 1 << 20
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
_ZIP_START = b"PK\x03\x04"
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
# Accented small letters, dashes and curly quotation marks.
_UTF8_LETTER = re.compile(rb"\xc3[\xa0-\xbf]|\xe2\x80[\x90-\xa6]")


class Row(NamedTuple):
    """A row's cells, and its number as a spreadsheet would show it."""

    number: int
    cells: list[str]


class Unreadable(LedgerError):
    """A fault of a whole file. The message does not name the file."""

    def __init__(self, reason: str, row: int | None = None, column: str = "") -> None:
        super().__init__(reason)
        self.reason = reason
        self.row = row
        self.column = column

    def place(self, name: str) -> str:
        """Where the fault is, in the file of that name."""
        if self.row is None:
            return name
        return f"{name}, row {self.row}"


class Grid(NamedTuple):
    """One sheet of a workbook, or a text file split at one delimiter. `rows` starts again each time it is called."""

    # How the file is read, in words: "UTF-8 with commas".
    form: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: str | None = None
    epoch: date = EXCEL_EPOCH


@contextmanager
def grids(path: Path, encoding: str | None = None) -> Iterator[list[Grid]]:
    """Every way that a file might hold a table. Its bytes decide what it is, not its name."""
    with path.open("rb") as file:
        first_bytes = file.read(8)
        if not first_bytes:
            raise Unreadable("the file is empty")
        if first_bytes.startswith(_OLD_WORKBOOK_START):
            raise Unreadable("this is an old .xls workbook, or one with a password. Save it as XLSX or CSV, with none")
        if first_bytes.startswith(_ZIP_START):
            with ExitStack() as opened:
                with _damage_as_unreadable():
                    workbook = opened.enter_context(closing(_open_workbook(file)))
                yield _sheet_grids(workbook)
            return
    yield _text_grids(path, _choose_encoding(path, first_bytes, encoding))


# Text files


def _text_grids(path: Path, encoding: str) -> list[Grid]:
    encoding_name = "Windows-1252" if encoding == "cp1252" else encoding.upper()
    return [
        Grid(
            form=f"{encoding_name} with {delimiter_name}",
            rows=partial(_text_rows, path, encoding, delimiter),
            delimiter=delimiter,
        )
        for delimiter, delimiter_name in _DELIMITER_NAMES.items()
    ]


def _choose_encoding(path: Path, first_bytes: bytes, requested: str | None) -> str:
    candidates = _candidate_encodings(path, first_bytes, requested)
    for encoding in candidates:
        if _is_text_in(path, encoding):
            return encoding
    raise Unreadable(
        f"this is neither a workbook nor a text file in {' or '.join(candidates)}. Save it as XLSX, or as CSV in UTF-8"
    )


def _candidate_encodings(path: Path, first_bytes: bytes, requested: str | None) -> list[str]:
    if requested:
        return [requested]
    sniffed = sniff_encoding(first_bytes)
    if sniffed != "utf-8" or first_bytes.startswith(codecs.BOM_UTF8):
        return [sniffed]
    if _has_utf8_letters(path):
        # Such a file with a bad byte is damaged UTF-8, and reading it as Windows-1252 would garble every name.
        return ["utf-8"]
    return ["utf-8", "cp1252"]


def _has_utf8_letters(path: Path) -> bool:
    with path.open("rb") as file:
        while piece := file.read(_READ_AT_ONCE):
            if _UTF8_LETTER.search(piece):
                return True
    return False


def _is_text_in(path: Path, encoding: str) -> bool:
    """Whether the whole file decodes, with no NUL in it."""
    try:
        with path.open(encoding=encoding) as file:
            while piece := file.read(_READ_AT_ONCE):
                if "\0" in piece:
                    return False
    except LookupError:
        raise Unreadable(f"{encoding!r} is not an encoding, such as utf-8 or cp1252") from None
    except UnicodeError:
        return False
    return True


def _text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    row_number = 0

    def lines(file: IO[str]) -> Iterator[str]:
        while line := file.readline(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise Unreadable(f"the line is longer than {_MAX_LINE:,} characters", row_number + 1)
            yield line.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)

    with path.open(encoding=encoding) as file:
        reader = csv.reader(lines(file), delimiter=delimiter, skipinitialspace=True)
        lines_read = 0
        try:
            for row_number, cells in enumerate(reader, 1):
                takes_several_lines = reader.line_num > lines_read + 1
                if takes_several_lines:
                    _check_quotes(row_number, cells, delimiter)
                lines_read = reader.line_num
                yield Row(row_number, [unguarded(cell.strip()) for cell in cells])
        except csv.Error as error:
            raise Unreadable(f"{error}. Look for a quotation mark that is not closed", row_number + 1) from None


def _check_quotes(row_number: int, cells: list[str], delimiter: str) -> None:
    """A quotation mark left open takes the rows after it into one cell, where they would be lost."""
    delimiters_in_a_row = max(len(cells) - 1, 2)
    for cell in cells:
        _, *later_lines = cell.split("\n")
        if any(line.count(delimiter) >= delimiters_in_a_row for line in later_lines):
            reason = "a quotation mark is not closed, so later rows run into this one. Close or remove it"
            raise Unreadable(reason, row_number)


# Workbooks


@contextmanager
def _damage_as_unreadable() -> Iterator[None]:
    try:
        yield
    except (Unreadable, MemoryError):
        raise
    except Exception as error:
        # openpyxl passes on whatever the zip and XML readers under it raise.
        cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH]
        raise Unreadable(f"this is not an XLSX workbook, or it is damaged ({cause}). Save it again") from None


def _open_workbook(file: IO[bytes]) -> Any:
    _check_unpacked_size(file)
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        return load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _check_unpacked_size(file: IO[bytes]) -> None:
    """The stated sizes can be trusted, because the zip reader never gives more of a part than its stated size."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()

    def check(what_unpacks: str, size: int, limit: int) -> None:
        if size > limit:
            raise Unreadable(f"{what_unpacks} to {size:,} bytes, and the limit is {limit:,}. Save the sheet as CSV")

    whole_size = sum(part.file_size for part in parts)
    check("the workbook unpacks", whole_size, MAX_UNPACKED_BYTES)
    size_in_memory = sum(part.file_size for part in parts if not re.match("xl/(worksheets|media)/", part.filename))
    check("the workbook's strings and styles unpack", size_in_memory, MAX_UNPACKED_IN_MEMORY)


def _sheet_grids(workbook: Any) -> list[Grid]:
    return [
        Grid(
            form=f"sheet {sheet.title!r}",
            rows=partial(_sheet_rows, sheet),
            sheet=sheet.title,
            epoch=workbook.epoch.date(),
        )
        for sheet in workbook.worksheets
    ]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a sheet's size wrongly, and openpyxl would stop where they say.
    sheet.reset_dimensions()
    with _damage_as_unreadable():
        for row_number, cells in enumerate(sheet.iter_rows(), 1):
            if row_number > _MAX_SHEET_ROWS:
                raise Unreadable(f"the sheet has more than {_MAX_SHEET_ROWS:,} rows, so it is damaged")
            yield Row(row_number, [_cell_text(cell) for cell in cells])


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, datetime):
        return Dated(value.date().isoformat())
    if isinstance(value, date):
        return Dated(value.isoformat())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return _number_text(value, cell.number_format or "")


def _number_text(value: int | float, number_format: str) -> Numeric:
    # Beyond the digits that Excel keeps, a float holds only noise.
    number = Decimal(value) if isinstance(value, int) else Decimal(f"{value:.{EXCEL_DIGITS}g}")
    if number_format.endswith("%"):
        return Numeric(f"{number.scaleb(2):f}%")
    digits = f"{number:f}"
    if not number_format.strip("0"):
        # An id kept as a number, and formatted so as to show its leading zeros.
        return Numeric(digits.zfill(len(number_format)))
    return Numeric(digits)
