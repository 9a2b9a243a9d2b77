"""Imports in the journal: their list, their events, what a correction retracts, and what an undoing brings back.

An event's id is its import's number, hashes of its scope and identity, and a count of the times that it was sent.
"""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select

from compledger.events.envelope import Message
from compledger.events.errors import NotFound, Refused
from compledger.events.fields import format_instant
from compledger.events.models import INPUT_MODELS, Fact
from compledger.events.own import FileImported, ImportUndone
from compledger.journal import door, entries
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections.processing.engine import Progress
from compledger.services.imports.staging import Staging

SOURCE = "urn:compledger:import"
# A revision is a microsecond.
_REVISION = 1_000


@dataclass(frozen=True)
class Import:
    number: int
    kind: str
    file: str
    valued_on: list[str]
    rows: int
    left_out: int
    events: int
    retracted: int
    imported_at: str
    imported_by: str
    undone_at: str | None
    undone_by: str | None


class Imports:
    """As the journal has them, on one connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._events = sorted(entries.read_streams(connection, "import").events())
        self.all = sorted((e.data for e in self._events if isinstance(e.data, FileImported)), key=lambda f: f.number)
        self._undone = {e.data.number: e for e in self._events if isinstance(e.data, ImportUndone)}
        self.standing = [one for one in self.all if one.number not in self._undone]

    def listed(self) -> list[Import]:
        found = []
        for moment, _, _, one in self._events:
            if isinstance(one, FileImported):
                undone: Any = self._undone.get(one.number)
                counts = one.rows, one.left_out, one.events, one.retracted
                ending = (format_instant(undone.time), undone.data.undone_by) if undone else (None, None)
                about = one.number, one.kind, one.file, one.valued_on
                found.append(Import(*about, *counts, format_instant(moment), one.imported_by, *ending))
        return sorted(found, key=lambda one: one.number)

    def rivals(self, kind: str, valued_on: Sequence[str]) -> list[FileImported]:
        """The standing imports that could state the same things."""
        alike = (one for one in self.standing if one.kind == kind)
        return [one for one in alike if not valued_on or not set(valued_on).isdisjoint(one.valued_on)]

    def record(self, fact: Fact, origin: str) -> None:
        own = [(f"{fact.event_type}-{fact.stream_key()}", fact)]
        entries.append_own(self._connection, own, origin, time.time_ns())

    def messages(self, staging: Staging, number: int, kind: str) -> Iterator[Message]:
        """An event's time is its business date plus a revision, so that files can come in any order."""
        alike = [one for one in self.all if one.kind == kind]
        revisions: dict[str, int] = {}
        for scope, identity, day, start, event_type, data, row in staging.sql.execute("SELECT * FROM facts"):
            if day not in revisions:
                revisions[day] = sum(not one.valued_on or day in one.valued_on for one in alike)
            moment = start + revisions[day] * _REVISION
            yield _message(_id(number, scope, identity, 0), event_type, moment, data, row)

    def load(self, staging: Staging, imports: Iterable[FileImported]) -> None:
        """Puts these imports' events into the table `earlier`."""
        for one in imports:
            prefix = f"{one.number:06d}"
            theirs = journal.c.id > f"{prefix}/", journal.c.id < f"{prefix}0", journal.c.source == SOURCE
            query = select(journal.c.id, ~entries.is_retracted).where(*theirs).execution_options(yield_per=10_000)
            rows = ((*key.split("/"), live) for key, live in self._connection.execute(query) if key.count("/") == 3)
            staging.sql.executemany("INSERT INTO earlier VALUES (?+0, ?, ?, ?+0, ?)", rows)

    def corrected_by(self, staging: Staging) -> list[int]:
        query = "SELECT DISTINCT number FROM earlier JOIN facts USING (scope, identity) ORDER BY number"
        return [number for (number,) in staging.sql.execute(query)]

    def dropped(self, staging: Staging) -> Iterator[Message]:
        """Retractions of what the loaded imports state, in a scope that the staged file covers, and it does not."""
        query = """SELECT number, scope, identity, copy FROM earlier AS e WHERE live
            AND EXISTS (SELECT 1 FROM facts WHERE scope = e.scope)
            AND NOT EXISTS (SELECT 1 FROM facts WHERE scope = e.scope AND identity = e.identity)"""
        return map(_retraction, self._entries(staging.sql.execute(query)))

    def undoing(self, staging: Staging, number: int, drops: bool) -> tuple[Iterator[Message], Iterator[Message]]:
        """Retractions of an import's events, and what it had retracted, sent again unless a later file drops it too."""
        [undone] = (one for one in self.standing if one.number == number)
        rivals = self.rivals(undone.kind, undone.valued_on) if drops else [undone]
        self.load(staging, rivals)
        own = staging.sql.execute(
            "SELECT number, scope, identity, copy FROM earlier WHERE live AND number = ?", [number]
        )
        whole = json.dumps([one.number for one in rivals if not one.left_out and one is not undone])
        query = """WITH last AS MATERIALIZED (
                SELECT scope, max(number * (number IN (SELECT value FROM json_each(?2)))) AS whole
                FROM earlier GROUP BY scope HAVING max(number = ?1))
            SELECT number, scope, identity, max(copy) FROM last JOIN earlier USING (scope)
            WHERE number >= whole AND number < ?1 GROUP BY scope, identity, number HAVING NOT max(live)"""
        again = staging.sql.execute(query, [number, whole]) if not undone.left_out else []
        return map(_retraction, self._entries(own)), map(_sent_again, self._entries(again))

    def one(self, number: int) -> FileImported:
        for one in self.all:
            if one.number == number:
                if number in self._undone:
                    raise Refused(f"Import {number} has been undone already. To have it back, import its file again")
                return one
        raise NotFound(f"There is no import {number}. `compledger import list` shows them")

    def _entries(self, rows: Iterable[tuple[int, str, str, int]]) -> Iterator[entries.Entry]:
        for some in chunks(rows, 5_000):
            yield from entries.find(self._connection, [(SOURCE, _id(*row)) for row in some]).values()

    def send(self, messages: Iterable[Message], origin: str, progress: Progress) -> int:
        """Through the door, in this transaction. All are accepted, or it raises."""
        accepted = 0
        for receipt in door.admit_within(self._connection, messages, origin):
            for rejection in receipt.rejections:
                raise Refused(f"Nothing was changed: the event of {rejection.place} is refused: {rejection.reason}")
            accepted += receipt.accepted
            progress("event", receipt.accepted)
        return accepted


def is_of_import(event_source: str, event_id: str, number: int) -> bool:
    return event_source == SOURCE and event_id.startswith(f"{number:06d}/")


def _id(number: int, scope: str, identity: str, copy: int) -> str:
    return f"{number:06d}/{scope}/{identity}/{copy}"


def _message(event_id: str, event_type: str, moment: int, data: str, row: int | None = None) -> Message:
    head = f'"specversion":"1.0","id":"{event_id}","source":"{SOURCE}","type":"{event_type}"'
    extension = "" if row is None else f',"importrow":{row}'
    body = f'{{{head},"time":"{format_instant(moment)}"{extension},"data":{data}}}'
    return Message(f"row {row}" if row else event_id, body.encode())


def _retraction(entry: entries.Entry) -> Message:
    key_field = INPUT_MODELS[entry.type].key_field
    data = {"event_id": entry.id, key_field: json.loads(entry.body)["data"][key_field]}
    return _message(f"retract:{entry.id}", "event.retracted", entry.time, json.dumps(data))


def _sent_again(entry: entries.Entry) -> Message:
    """A retraction cannot be retracted."""
    stem, _, copy = entry.id.rpartition("/")
    body = json.loads(entry.body)
    return _message(f"{stem}/{int(copy) + 1}", entry.type, entry.time, json.dumps(body["data"]), body.get("importrow"))
