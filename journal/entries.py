"""Appending to the journal, and reading a stream's events back."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, exists, insert, select

from compledger.events.envelope import Event, encode, stored_fact
from compledger.events.models import Fact
from compledger.events.own import LEDGER_SOURCE
from compledger.journal import stale
from compledger.journal.sql import chunks, insert_rows, one_of
from compledger.journal.tables import batches, journal

# An entry's number is its batch's times this, plus its place in the batch. So writers share no counter but the batch's.
BATCH_SPAN = 100_000
CHECKSUM_BYTES = 8


class Entry(NamedTuple):
    """The columns of a journal row that its hash covers, apart from its number."""

    source: str
    id: str
    type: str
    time: int
    stream: str
    key: str
    body: str

    @classmethod
    def of(cls, event: Event, body: str) -> "Entry":
        fact = event.data
        return cls(event.source, event.id, fact.event_type, event.time, fact.stream, fact.stream_key(), body)

    def event(self) -> Event:
        return Event(self.time, self.source, self.id, stored_fact(self.type, self.body))


ENTRY_COLUMNS = [journal.c[name] for name in Entry._fields]
batch_of_entry = journal.c.seq // BATCH_SPAN


def entry_hash(entry: Sequence[Any]) -> bytes:
    # No field can hold a NUL, so two different rows never give the same text.
    return sha256(("%s\0%s\0%s\0%s\0%s\0%s\0%s" % tuple(entry)).encode()).digest()  # noqa: UP031


def append(connection: Connection, entries: Iterable[Entry], origin: str) -> None:
    """Adds entries that are known to be new, and marks their keys stale."""
    for chunk in chunks(entries, BATCH_SPAN):
        hashes = [entry_hash(entry) for entry in chunk]
        header = {"origin": origin, "entries": len(chunk), "digest": sha256(b"".join(hashes)).digest()}
        batch = connection.scalar(
            insert(batches).values(recorded_at=time.time_ns(), **header).returning(batches.c.batch)
        )
        first = (batch or 0) * BATCH_SPAN
        rows = [(first + index, *entry, hashes[index][:CHECKSUM_BYTES]) for index, entry in enumerate(chunk)]
        if connection.dialect.name == "postgresql":
            # Two writers with some events in common take their locks in one order, and so cannot deadlock.
            rows.sort(key=lambda row: row[1:3])
        insert_rows(connection, journal, rows)
        stale.mark(connection, {(entry.stream, entry.key) for entry in chunk})


def append_own(connection: Connection, facts: Iterable[tuple[str, Fact]], origin: str, at: int) -> list[Event]:
    """Adds the ledger's own facts, each under the id given with it."""
    events = [Event(at, LEDGER_SOURCE, event_id, fact) for event_id, fact in facts]
    append(connection, [Entry.of(event, encode(event)) for event in events], origin)
    return events


def find(connection: Connection, pairs: Iterable[tuple[str, str]]) -> dict[tuple[str, str], Entry]:
    """The entries with these (source, id) pairs."""
    ids: dict[str, list[str]] = defaultdict(list)
    for source, event_id in pairs:
        ids[source].append(event_id)
    return {
        (source, row[1]): Entry(*row)
        for source, wanted in ids.items()
        for row in connection.execute(
            select(*ENTRY_COLUMNS).where(journal.c.source == source, one_of(journal.c.id, wanted))
        )
    }


def in_batch(batch: int) -> ColumnElement[bool]:
    return journal.c.seq.between(batch * BATCH_SPAN, (batch + 1) * BATCH_SPAN - 1)


def read_batches(connection: Connection, *where: ColumnElement[bool]) -> Iterator[Entry]:
    """The entries of the batches that meet a condition."""
    for batch in connection.scalars(select(batches.c.batch).where(*where).order_by(batches.c.batch)).all():
        yield from map(Entry._make, connection.execute(select(*ENTRY_COLUMNS).where(in_batch(batch))).all())


def in_streams(stream: str, keys: Collection[str] | None = None) -> ColumnElement[bool]:
    of_stream = journal.c.stream == stream
    return of_stream if keys is None else of_stream & one_of(journal.c.key, keys)


_retraction = journal.alias("retraction")
is_retracted = exists().where(
    _retraction.c.stream == "retraction", _retraction.c.key == journal.c.id, _retraction.c.source == journal.c.source
)


class Stored(NamedTuple):
    time: int
    source: str
    id: str
    type: str
    body: str
    retracted: bool

    def event(self) -> Event:
        return Event(self.time, self.source, self.id, stored_fact(self.type, self.body))


def read_streams(connection: Connection, stream: str, keys: Collection[str] | None = None) -> dict[str, list[Stored]]:
    """Each key's entries, in no order. They are not parsed yet, so that one damaged entry spoils only its own key."""
    columns = [journal.c[name] for name in Stored._fields[:-1]]
    found: dict[str, list[Stored]] = {key: [] for key in keys or ()}
    query: Select[*tuple[Any, ...]] = select(journal.c.key, *columns, is_retracted).where(in_streams(stream, keys))
    for row in connection.execute(query).all():
        found.setdefault(row[0], []).append(Stored._make(row[1:]))
    return found
