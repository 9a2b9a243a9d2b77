"""A command's answer, in the format that --format names and the place that --output names."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from enum import StrEnum
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from compledger.events.errors import UsageError
from compledger.services.cli.files import check_is_not_input, check_writable, whole_file
from compledger.services.cli.progress import ProgressBar
from compledger.services.cli.terminal import note, screen_width
from compledger.services.cli.text.blocks import Block, records_table
from compledger.services.cli.text.rendering import render
from compledger.services.output.columns import table_columns
from compledger.services.output.formats import as_record, csv_lines, dumps, field_names, json_lines, write_workbook


class Format(StrEnum):
    """What --format can be."""

    table = "table"
    json = "json"
    csv = "csv"
    xlsx = "xlsx"


class Output:
    """Where an answer goes. A command makes it before its work, so that a wrong destination cannot fail it afterwards.

    `inputs` are the files that the command reads. `secret` says that the answer is for its owner's eyes only.
    """

    def __init__(
        self,
        output_format: Format,
        path: Path | None,
        *,
        inputs: Iterable[str | Path | None] = (),
        secret: bool = False,
    ) -> None:
        check_writable(path)
        for input_file in filter(None, inputs):
            check_is_not_input(path, input_file)
        if output_format is Format.xlsx and path is None and sys.stdout.isatty():
            raise UsageError("A workbook is not for a terminal: add --output FILE.xlsx")
        self.format = output_format
        self._path = path
        self._secret = secret

    def report(self, rows: Iterable[Any], row_type: type, layout: Iterable[Block] | None = None) -> None:
        """Writes rows of a result's class. `layout` is what a person sees, if not the class's usual table."""
        if layout is None:
            layout = records_table(rows, table_columns(row_type))
        self.records(rows, field_names(row_type), layout)

    def records(self, rows: Iterable[Any], columns: Sequence[str], layout: Iterable[Block]) -> None:
        """Writes rows, which may be dicts, or for a table their layout. Only one of the two is read."""
        if self.format is Format.table:
            self._write_layout(layout)
            return
        rows = _begun(rows)
        if self.format is Format.json:
            self._write_lines(json_lines(rows))
        elif self.format is Format.csv:
            self._write_lines(csv_lines(map(as_record, rows), columns))
        else:
            with self.open() as file:
                write_workbook(map(as_record, rows), columns, file)

    def single_row(self, row: Any, layout: Iterable[Block]) -> None:
        """Writes a report of one row, such as a worksheet. In JSON it is still an array."""
        self.report([row], type(row), layout)

    def outcome(self, outcome: Any, layout: Iterable[Block]) -> None:
        """Writes what a command did. In JSON it is one object."""
        if self.format is Format.json:
            self._write_lines([dumps(outcome)])
        else:
            self.records([outcome], list(as_record(outcome)), layout)

    def note_unless_table(self, remarks: Iterable[Block]) -> None:
        """Prints on standard error the remarks that a table has in its layout, and other formats have no place for."""
        if self.format is not Format.table:
            for line in render(remarks, width=None):
                note(line)

    def open(self) -> AbstractContextManager[IO[bytes]]:
        """The destination itself, for a command that writes its own bytes."""
        # The command may have made its database at this very path since the first check.
        check_writable(self._path)
        return whole_file(self._path, secret=self._secret)

    def _write_layout(self, layout: Iterable[Block]) -> None:
        width = screen_width() if self._path is None else None
        self._write_lines(render(layout, width))

    def _write_lines(self, lines: Iterable[str]) -> None:
        with self.open() as file:
            on_screen = file.isatty()
            for line in lines:
                if on_screen:
                    ProgressBar.make_way()
                file.write(line.encode(errors="backslashreplace") + b"\n")
                if on_screen:
                    file.flush()


def _begun(rows: Iterable[Any]) -> Iterable[Any]:
    """The same rows with the first already read, so that an error in the query comes before any output."""
    remaining = iter(rows)
    first_row = list(islice(remaining, 1))
    return chain(first_row, remaining)
