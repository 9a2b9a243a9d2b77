"""Feeds files and Python objects to the door, a batch at a time."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from os import PathLike, fspath
from pathlib import Path
from typing import IO, Any

from compledger.events.envelope import Event, Message, encode
from compledger.events.errors import UsageError, coded_reason
from compledger.events.jsonl import read_lines
from compledger.events.marks import AsProse
from compledger.events.notices import Notice
from compledger.journal import door
from compledger.journal.database import Database
from compledger.projections.processing.engine import Progress

Sendable = Event | Mapping[str, Any] | str | bytes
FileName = str | PathLike[str]
MOST_LISTED = 100
_STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Refusal:
    """Where a message or a row was refused, and why. `field` is empty if the fault is not in one field."""

    place: AsProse[str]
    field: str
    reason: AsProse[Notice]

    def __str__(self) -> str:
        parts = (self.place, self.field, self.reason)
        return ": ".join(part for part in parts if part)


@dataclass
class Intake:
    """What became of the events that were sent. `rejections` has the first hundred, and the ledger keeps them all."""

    accepted: int = 0
    duplicates: int = 0
    rejected: int = 0
    rejections: list[Refusal] = field(default_factory=list)

    def refuse(self, place: str, name: str, reason: str, listed: int = MOST_LISTED) -> None:
        """Counts a refusal of the field `name`, and lists it unless `listed` are listed already."""
        self.rejected += 1
        if len(self.rejections) < listed:
            self.rejections.append(Refusal(place, name, coded_reason(name, reason)))


def take_in(
    database: Database,
    messages: Iterable[Message],
    origin: str,
    progress: Progress | None,
    listed: int = MOST_LISTED,
    *,
    drop_unknown: bool = False,
) -> Intake:
    """Admits messages a batch at a time, and adds up what became of them. It does not update the views."""
    intake = Intake()
    for receipt in door.admit_all(database, messages, origin, drop_unknown=drop_unknown):
        intake.accepted += receipt.accepted
        intake.duplicates += receipt.duplicates
        for rejection in receipt.rejections:
            intake.refuse(rejection.place, rejection.field, rejection.reason, listed)
        if progress:
            progress("event", receipt.accepted + receipt.duplicates + len(receipt.rejections))
    return intake


def check_files(names: Sequence[FileName]) -> list[str]:
    """The names as paths. Raises UsageError for one that is a folder or does not exist."""
    paths = [fspath(name) for name in names]
    for path in paths:
        if path == _STANDARD_INPUT:
            continue
        if Path(path).is_dir():
            raise UsageError(f"{path} is a folder, not a file")
        if not Path(path).exists():
            raise UsageError(f"There is no file {path}")
    return paths


def _opened(path: str) -> AbstractContextManager[IO[bytes]]:
    if path == _STANDARD_INPUT:
        return nullcontext(sys.stdin.buffer)
    return open(path, "rb")


@contextmanager
def rereadable(name: FileName) -> Iterator[Path]:
    """A path that can be read more than once: the file itself, or a copy of what a pipe holds."""
    [path] = check_files([name])
    if path != _STANDARD_INPUT and Path(path).is_file():
        yield Path(path)
        return
    with _opened(path) as stream, tempfile.NamedTemporaryFile(prefix="compledger-") as copy:
        shutil.copyfileobj(stream, copy)
        copy.flush()
        yield Path(copy.name)


def file_messages(names: Sequence[FileName]) -> Iterator[Message]:
    """The lines of JSON Lines files; `-` is standard input. A wrong name is an error before any line is read."""
    paths = check_files(names)

    def lines() -> Iterator[Message]:
        for path in paths:
            shown_name = "stdin" if path == _STANDARD_INPUT else path
            with _opened(path) as stream:
                yield from read_lines(stream, shown_name)

    return lines()


def as_message(event: Sendable, place: str) -> Message:
    """An event in any form that Python callers may send, as a transport would have received it."""
    if isinstance(event, Event):
        event = encode(event)
    elif isinstance(event, Mapping):
        event = json.dumps(dict(event), default=_as_json)
    if isinstance(event, str):
        # A lone surrogate is for the door to reject, with its place.
        event = event.encode(errors="surrogatepass")
    return Message(place, event)


def _as_json(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}"
    raise TypeError(f"An event cannot hold a {type(value).__name__}")
