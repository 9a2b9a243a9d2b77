"""Imports in the journal: their list, their events, what a correction retracts, and what an undoing brings back."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.envelope import Message
from compledger.events.errors import NotFound, Refused
from compledger.events.fields import format_instant
from compledger.events.marks import AsMoment, AsWord
from compledger.events.models import Fact
from compledger.events.own import FileImported, ImportUndone
from compledger.journal import door, entries
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections.processing.engine import Progress
from compledger.services.imports.messages import (
    SOURCE,
    entry_is_of_import,
    event_id_of,
    import_message,
    next_copy_of,
    retraction_of,
)
from compledger.services.imports.staging import Staging

_NANOSECONDS_IN_A_REVISION = 1_000

_DROPPED_BY_STAGED_FILE = """
SELECT number, scope, identity, copy FROM other_events AS other
WHERE live
    AND EXISTS (SELECT 1 FROM facts WHERE scope = other.scope)
    AND NOT EXISTS (SELECT 1 FROM facts WHERE scope = other.scope AND identity = other.identity)
"""
_LIVE_EVENTS_OF_IMPORT = "SELECT number, scope, identity, copy FROM other_events WHERE live AND number = ?"
# In each scope of the undone import, the events before it that have no live copy. Those from before the last whole
# file that is still in force stay retracted, since that file leaves them out too.
_EVENTS_TO_RESTORE = """
WITH scopes AS MATERIALIZED (
    SELECT scope, max(iif(number IN (SELECT value FROM json_each(:whole_imports)), number, 0)) AS last_whole_import
    FROM other_events GROUP BY scope HAVING max(number = :undone)
)
SELECT number, scope, identity, max(copy) FROM scopes JOIN other_events USING (scope)
WHERE number >= last_whole_import AND number < :undone
GROUP BY scope, identity, number HAVING NOT max(live)
"""


@dataclass(frozen=True)
class Import:
    """A file that was imported, and whether that has been undone. `kind` is the type of file, such as loss-run."""

    number: int
    kind: AsWord[str]
    file: str
    valued_on: list[str]
    rows: int
    left_out: int
    events: int
    retracted: int
    imported_at: AsMoment[str]
    imported_by: str
    undone_at: str | None
    undone_by: str | None


class Reversal(NamedTuple):
    """The messages that undo an import. They are read from the journal as they are sent."""

    retractions: Iterable[Message]
    restorations: Iterable[Message]


class _Undone(NamedTuple):
    time: int
    actor: str


class Imports:
    """The imports that the journal has, on one connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._all: list[FileImported] = []
        # By import number.
        self._imported_at: dict[int, int] = {}
        self._undone: dict[int, _Undone] = {}
        for event in sorted(entries.read_streams(connection, "import").events()):
            fact = event.data
            if isinstance(fact, FileImported):
                self._all.append(fact)
                self._imported_at[fact.number] = event.time
            elif isinstance(fact, ImportUndone):
                self._undone[fact.number] = _Undone(event.time, fact.undone_by)
        self._all.sort(key=lambda imported: imported.number)
        self._imports_in_force = [imported for imported in self._all if imported.number not in self._undone]

    # The list of imports

    def listed(self) -> list[Import]:
        """Every import, undone or not, in order of number."""
        return [self._listing(imported) for imported in self._all]

    def _listing(self, imported: FileImported) -> Import:
        undone_at = None
        undone_by = None
        if undone := self._undone.get(imported.number):
            undone_at = format_instant(undone.time)
            undone_by = undone.actor
        return Import(
            number=imported.number,
            kind=imported.kind,
            file=imported.file,
            valued_on=imported.valued_on,
            rows=imported.rows,
            left_out=imported.left_out,
            events=imported.events,
            retracted=imported.retracted,
            imported_at=format_instant(self._imported_at[imported.number]),
            imported_by=imported.imported_by,
            undone_at=undone_at,
            undone_by=undone_by,
        )

    def next_number(self) -> int:
        """The number of a new import. An undone import keeps its own."""
        return len(self._all) + 1

    def overlapping(self, file_type: str, valuation_dates: Sequence[str]) -> list[FileImported]:
        """The imports in force that could state the same things as a file of this type, with these dates or none."""
        of_same_type = [imported for imported in self._imports_in_force if imported.kind == file_type]
        if not valuation_dates:
            return of_same_type
        return [imported for imported in of_same_type if not set(valuation_dates).isdisjoint(imported.valued_on)]

    def undoable(self, number: int) -> FileImported:
        """The import with that number. It raises if there is none, or if it has been undone."""
        for imported in self._all:
            if imported.number != number:
                continue
            if number in self._undone:
                raise Refused(f"Import {number} has been undone already. To have it back, import its file again")
            return imported
        raise NotFound(f"There is no import {number}. `compledger import list` shows them")

    # A staged file, against other imports

    def stage_events_of(self, imports: Iterable[FileImported], staging: Staging) -> None:
        """Puts the parts of these imports' event ids into the staged table `other_events`."""
        # The parts are text, so SQLite is asked to make numbers of two.
        insert = "INSERT INTO other_events (number, scope, identity, copy, live) VALUES (?+0, ?, ?, ?+0, ?)"
        for imported in imports:
            staging.sql.executemany(insert, self._id_parts_and_liveness(imported.number))

    def _id_parts_and_liveness(self, number: int) -> Iterator[tuple[object, ...]]:
        query = select(journal.c.id, ~entries.is_retracted).where(entry_is_of_import(number))
        for event_id, is_live in self._connection.execute(query.execution_options(yield_per=10_000)):
            id_parts = event_id.split("/")
            # Anyone can send an event that names an import's source, with an id of any form.
            if len(id_parts) == 4:
                yield *id_parts, is_live

    def stating_the_same_things(self, staging: Staging) -> list[int]:
        """The numbers of the staged other imports that state something which the staged file states too."""
        query = "SELECT DISTINCT number FROM other_events JOIN facts USING (scope, identity) ORDER BY number"
        return [number for (number,) in staging.sql.execute(query)]

    def retractions_of_dropped(self, staging: Staging) -> Iterator[Message]:
        """Retractions of what the staged other imports state in a scope of the staged file, and it does not."""
        dropped = staging.sql.execute(_DROPPED_BY_STAGED_FILE)
        return map(retraction_of, self._entries(dropped))

    def messages(self, staging: Staging, number: int, file_type: str) -> Iterator[Message]:
        """The staged facts as the events of import `number`.

        An event's time is its business date plus a revision, so that files can come in any order.
        """
        revision_of_day: dict[str, int] = {}
        staged_facts = staging.sql.execute("SELECT scope, identity, day, time, type, data, row FROM facts")
        for scope, identity, day, base_time, event_type, data_json, row in staged_facts:
            if day not in revision_of_day:
                revision_of_day[day] = self._revision(file_type, day)
            event_time = base_time + revision_of_day[day] * _NANOSECONDS_IN_A_REVISION
            event_id = event_id_of(number, scope, identity, copy=0)
            yield import_message(event_id, event_type, event_time, data_json, row)

    def _revision(self, file_type: str, day: str) -> int:
        """How many imports of this type, undone or not, could have stated a fact of that day."""
        of_same_type = [imported for imported in self._all if imported.kind == file_type]
        return len([imported for imported in of_same_type if not imported.valued_on or day in imported.valued_on])

    def reversal(self, undone: FileImported, staging: Staging, *, can_retract: bool) -> Reversal:
        """Retractions of an import's events, and what it had retracted, sent again unless a later file drops it too."""
        overlapping = self.overlapping(undone.kind, undone.valued_on) if can_retract else [undone]
        self.stage_events_of(overlapping, staging)
        own_events = staging.sql.execute(_LIVE_EVENTS_OF_IMPORT, [undone.number])
        retractions = map(retraction_of, self._entries(own_events))
        if undone.left_out:
            # Only a whole file, with no rows left out, retracts anything.
            return Reversal(retractions, restorations=())
        whole_imports = [other.number for other in overlapping if not other.left_out and other is not undone]
        parameters = {"undone": undone.number, "whole_imports": json.dumps(whole_imports)}
        to_restore = staging.sql.execute(_EVENTS_TO_RESTORE, parameters)
        return Reversal(retractions, restorations=map(next_copy_of, self._entries(to_restore)))

    def _entries(self, id_parts: Iterable[tuple[int, str, str, int]]) -> Iterator[entries.Entry]:
        """The journal's entries for rows of `other_events`."""
        event_ids = (event_id_of(number, scope, identity, copy) for number, scope, identity, copy in id_parts)
        for chunk in chunks(event_ids, 5_000):
            yield from entries.find(self._connection, [(SOURCE, event_id) for event_id in chunk]).values()

    # Writing

    def send(self, messages: Iterable[Message], origin: str, progress: Progress) -> int:
        """Takes messages through the door in this transaction, and counts them. All are accepted, or it raises."""
        accepted = 0
        for receipt in door.admit_within(self._connection, messages, origin):
            for rejection in receipt.rejections:
                raise Refused(f"Nothing was changed: the event of {rejection.place} is refused: {rejection.reason}")
            accepted += receipt.accepted
            progress("event", receipt.accepted)
        return accepted

    def record(self, fact: Fact, origin: str) -> None:
        """Appends the ledger's own record of an import or of an undoing."""
        event_id = f"{fact.event_type}-{fact.stream_key()}"
        entries.append_own(self._connection, [(event_id, fact)], origin, time.time_ns())
