"""The files given to `ingest` and `publish`, and what to say of their rejections.

A spreadsheet given by mistake is rejected line by line, like any other file that is not JSON Lines. It is recognised
afterwards from its first lines, so that the user can be pointed to `import`.
"""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from compledger.events.envelope import Message
from compledger.events.errors import LedgerError
from compledger.journal.sql import storable
from compledger.services.cli.terminal import note
from compledger.services.files.grids import grids
from compledger.services.imports.headers import match_header
from compledger.services.operations.intake import Intake, Refusal, file_messages

_LINES_KEPT = 30
_BYTES_KEPT_OF_A_LINE = 4096
# Every line of a spreadsheet is rejected for the same reason, and a screenful of that would bury the hint.
_REJECTIONS_SHOWN_OF_A_SPREADSHEET = 3
_SPREADSHEET_SUFFIXES = frozenset({".csv", ".tsv", ".xlsx", ".xlsm", ".xls"})
_DELIMITERS = ",;\t|"
_ZIP_START = b"PK\x03\x04"
_OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = re.compile(rb"\[Content_Types\]\.xml|xl/|docProps/")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1f]")
# An object or an array, perhaps behind the five bytes that Schema Registry puts in front.
_JSON_START = re.compile(rb"(\x00.{4})?[\[{]", re.DOTALL)
# Each import, by the field that gives its files away. Every one has a policy column, so that comes last.
_IMPORT_BY_FIELD = {"claim_id": "loss-run", "payroll": "payroll", "group_id": "roster", "policy_id": "policies"}


@dataclass(frozen=True)
class _FileStart:
    """A file's name as it was given, and its first lines. They are kept because a pipe cannot be read again."""

    name: str
    lines: list[bytes]

    @property
    def shown_name(self) -> str:
        return "stdin" if self.name == "-" else storable(self.name)

    def is_source_of(self, refusal: Refusal) -> bool:
        file_name, _, _ = refusal.place.rpartition(":")
        return file_name == self.shown_name

    def is_spreadsheet(self) -> bool:
        if self._is_workbook():
            return True
        if not self.lines or any(map(_JSON_START.match, self.lines)):
            return False
        return Path(self.name).suffix.lower() in _SPREADSHEET_SUFFIXES or self._is_delimited()

    def likely_import(self) -> str | None:
        """The import that the file's headers point to, if they point to one."""
        for cells in self._first_rows():
            # A title such as "Payroll" is alone on its row.
            headers = [cell for cell in cells if cell]
            if len(headers) < 2:
                continue
            for field, import_name in _IMPORT_BY_FIELD.items():
                if any(match_header(header, (field,)) for header in headers):
                    return import_name
        return None

    def _is_workbook(self) -> bool:
        start = b"".join(self.lines)
        if start.startswith(_ZIP_START):
            return _WORKBOOK_PARTS.search(start) is not None
        return start.startswith(_OLD_WORKBOOK_START)

    def _is_delimited(self) -> bool:
        """Whether it is text in which most lines, and at least two, have one delimiter in common."""
        if any(map(_CONTROL_BYTES.search, self.lines)):
            return False
        lines_with = Counter(mark for mark in _DELIMITERS for line in self.lines if mark.encode() in line)
        most_lines = max(lines_with.values(), default=0)
        return most_lines >= 2 and most_lines > len(self.lines) / 2

    def _first_rows(self) -> list[list[str]]:
        if not self._is_workbook():
            texts = [line.decode(errors="replace") for line in self.lines]
            return [re.split(f"[{_DELIMITERS}]", text) for text in texts]
        rows: list[list[str]] = []
        if self.name != "-" and Path(self.name).is_file():
            with suppress(LedgerError, OSError), grids(Path(self.name)) as sheets:
                for sheet in sheets:
                    rows += [cells for _, cells in islice(sheet.rows(), _LINES_KEPT)]
        return rows


class EventFiles:
    """The files that a command was given as JSON Lines. A wrong name is an error before any line is read."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._unread = [file_messages([name]) for name in names]
        self._starts: list[_FileStart] = []

    def messages(self) -> Iterator[Message]:
        """Every file's lines. They can be read once."""
        return chain.from_iterable(map(self._keeping_start, self._names, self._unread))

    def _keeping_start(self, name: str, messages: Iterator[Message]) -> Iterator[Message]:
        start = _FileStart(name, lines=[])
        self._starts.append(start)

        def first_messages() -> Iterator[Message]:
            for message in islice(messages, _LINES_KEPT):
                line = message.value or b""
                start.lines.append(line[:_BYTES_KEPT_OF_A_LINE])
                yield message

        # The rest pass through untouched, at no cost for each event.
        return chain(first_messages(), messages)

    def tell_rejections(self, intake: Intake, *, db_was_named: bool = False) -> None:
        """Lists the rejections, and last of all names the `import` for each file that is a spreadsheet."""
        spreadsheets = [start for start in self._starts if start.is_spreadsheet()]
        refusals = intake.rejections
        for spreadsheet in spreadsheets:
            refusals = list(_with_few_from(spreadsheet, refusals))
        tell_refusals(refusals, intake.rejected)
        for spreadsheet in spreadsheets:
            note(_import_hint(spreadsheet, db_was_named=db_was_named))


def tell_refusals(refusals: Sequence[Refusal], rejected: int) -> None:
    """Lists some refusals, and counts the rest of the `rejected` messages."""
    for refusal in refusals:
        note(f"Rejected {refusal}")
    unlisted = rejected - len(refusals)
    if unlisted > 0:
        note(f"and {unlisted:,} more. `compledger rejected` lists them all.")


def _with_few_from(spreadsheet: _FileStart, refusals: Iterable[Refusal]) -> Iterator[Refusal]:
    seen = 0
    for refusal in refusals:
        if spreadsheet.is_source_of(refusal):
            seen += 1
            if seen > _REJECTIONS_SHOWN_OF_A_SPREADSHEET:
                continue
        yield refusal


def _import_hint(spreadsheet: _FileStart, *, db_was_named: bool) -> str:
    import_name = spreadsheet.likely_import() or "loss-run"
    other_names = [name for name in _IMPORT_BY_FIELD.values() if name != import_name]
    # The option is not repeated in the command, since a database's URL can hold a password.
    run = "run this with the same --db" if db_was_named else "run"
    return (
        f"\n{spreadsheet.shown_name} looks like a spreadsheet, not events in JSON Lines. To take it in, {run}:\n"
        f"  compledger import {import_name} {shlex.quote(spreadsheet.name)}\n"
        f"If it holds something else, the other imports are: {', '.join(other_names)}."
    )
