"""Where a command's report goes, and how it looks as a table on a terminal."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from compledger.events.errors import UsageError
from compledger.services.cli.progress import ProgressBar
from compledger.services.output.formats import (
    as_record,
    csv_lines,
    dumps,
    heading,
    json_lines,
    printable,
    show,
    write_workbook,
)

_ROWS_PER_TABLE = 5_000


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    xlsx = "xlsx"


def say(message: str) -> None:
    ProgressBar.make_way()
    print(message, flush=True)


def note(message: str) -> None:
    """For a person, on standard error, so that standard output holds the report alone."""
    ProgressBar.make_way()
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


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


def records_table(rows: Iterable[Any], columns: Sequence[str], empty: str = "None.") -> Iterator[str]:
    iterator, first = iter(rows), True
    while some := [[as_record(row)[name] for name in columns] for row in islice(iterator, _ROWS_PER_TABLE)]:
        yield from chain([] if first else [""], table([heading(name) for name in columns], some))
        first = False
    if first:
        yield empty


@contextmanager
def whole_file(path: Path | None) -> Iterator[IO[bytes]]:
    """Standard output, or a file that appears only once it is complete and on disk. One that exists keeps its mode."""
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
            with _replacement(partial, target) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _replacement(partial: Path, target: Path) -> Iterator[IO[bytes]]:
    """Opens the file that will replace `target`. Nobody can read it who could not read `target`, or a new file."""
    if not target.exists():
        with partial.open("wb") as file:
            yield file
        return
    replaced = target.stat()
    mode = stat.S_IMODE(replaced.st_mode)
    with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if hasattr(os, "chown"):
            # Only root can give a file away, and only a member can give it to a group.
            with suppress(OSError):
                os.chown(partial, -1, replaced.st_gid)
                os.chown(partial, replaced.st_uid, -1)
        if partial.stat().st_gid != replaced.st_gid:
            mode &= ~stat.S_IRWXG
        # Some shared drives keep no modes, and refuse to set one.
        with suppress(PermissionError):
            partial.chmod(mode)
        yield file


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
            self._lines(json_lines(begun))
        elif self.format is Format.csv:
            self._lines(csv_lines(map(as_record, begun), columns))
        else:
            with whole_file(self.path) as out:
                write_workbook(map(as_record, begun), columns, out)

    def one(self, value: Any, text: Iterable[str]) -> None:
        """The outcome of a command, which in JSON is one object."""
        if self.format is Format.json:
            self._lines([dumps(value)])
        else:
            self.report([value], list(as_record(value)), text)

    def _lines(self, lines: Iterable[str]) -> None:
        with whole_file(self.path) as out:
            on_screen = out.isatty()
            for line in lines:
                if on_screen:
                    ProgressBar.make_way()
                out.write(line.encode(errors="backslashreplace") + b"\n")
                if on_screen:
                    out.flush()
