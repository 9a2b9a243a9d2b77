"""Appending to the journal, and reading a stream's events back."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, insert, literal, select

from compledger.events.envelope import Event, encode, stored_fact
from compledger.events.models import Fact
from compledger.events.own import LEDGER_SOURCE
from compledger.journal import stale, stamps
from compledger.journal.sql import chunks, insert_rows, one_of, stored_rows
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

    def event(self) -> Event:
        return Event(self.time, self.source, self.id, stored_fact(self.type, self.body))


ENTRY_COLUMNS = [journal.c[name] for name in Entry._fields]
batch_of_entry = journal.c.seq // BATCH_SPAN


# An entry's fields and then its hash. A plain tuple passes between processes several times quicker than a named one.
Hashed = tuple[str, str, str, int, str, str, str, bytes]


def entry_hash(entry: Sequence[Any]) -> bytes:
    # No field can hold a NUL, so two different rows never give the same text.
    source, event_id, event_type, moment, stream, key, body = entry
    return sha256(f"{source}\0{event_id}\0{event_type}\0{moment}\0{stream}\0{key}\0{body}".encode()).digest()


def hashed(event: Event, body: str) -> Hashed:
    moment, source, event_id, fact = event
    entry = source, event_id, fact.event_type, moment, fact.stream, fact.stream_key(), body
    return *entry, entry_hash(entry)


_NEW_BATCH = insert(batches).returning(batches.c.batch)


def append(connection: Connection, entries: Iterable[Hashed], origin: str) -> None:
    """Adds entries that are known to be new, and marks their keys stale."""
    for chunk in chunks(entries, BATCH_SPAN):
        if connection.dialect.name == "postgresql":
            # Two writers with some events in common take their locks in one order, and so cannot deadlock.
            places: Iterable[int] = sorted(range(len(chunk)), key=[entry[:2] for entry in chunk].__getitem__)
        else:
            places = range(len(chunk))
        *columns, hashes = zip(*map(chunk.__getitem__, places), strict=True)
        header = {"origin": origin, "entries": len(chunk), "digest": sha256(b"".join([e[-1] for e in chunk])).digest()}
        new_batch = _NEW_BATCH.values(recorded_at=stamps.next_stamp(connection))
        batch = connection.execute(new_batch, header).scalar_one()
        stamps.note_batch(connection, batch)
        first = batch * BATCH_SPAN
        numbers, checksums = [first + place for place in places], [whole[:CHECKSUM_BYTES] for whole in hashes]
        insert_rows(connection, journal, zip(numbers, *columns, checksums, strict=True))
        stale.mark(connection, zip(columns[4], columns[5], strict=True))


def append_own(connection: Connection, facts: Iterable[tuple[str, Fact]], origin: str, at: int) -> list[Event]:
    """Adds the ledger's own facts, each under the id given with it."""
    events = [Event(at, LEDGER_SOURCE, event_id, fact) for event_id, fact in facts]
    append(connection, [hashed(event, encode(event)) for event in events], origin)
    return events


def find(connection: Connection, pairs: Iterable[tuple[str, str]]) -> dict[tuple[str, str], Entry]:
    """The entries with these (source, id) pairs."""
    ids: dict[str, list[str]] = defaultdict(list)
    for source, event_id in pairs:
        ids[source].append(event_id)
    return {
        (source, row[1]): Entry(*row)
        for source, wanted in ids.items()
        for row in stored_rows(
            connection, select(*ENTRY_COLUMNS).where(journal.c.source == source, one_of(journal.c.id, wanted))
        )
    }


def in_batch(batch: int) -> ColumnElement[bool]:
    return journal.c.seq.between(batch * BATCH_SPAN, (batch + 1) * BATCH_SPAN - 1)


def read_batches(connection: Connection, *where: ColumnElement[bool]) -> Iterator[Entry]:
    """The entries of the batches that meet a condition."""
    for batch in connection.scalars(select(batches.c.batch).where(*where).order_by(batches.c.batch)).all():
        yield from map(Entry._make, connection.execute(select(*ENTRY_COLUMNS).where(in_batch(batch))).all())


def _unforeseen(stream: str) -> ColumnElement[str]:
    """Hides a stream's name from PostgreSQL's planner, which reads the whole of one that its statistics call rare."""
    return select(literal(stream)).scalar_subquery()


def in_streams(stream: str, keys: Collection[str] | None = None) -> ColumnElement[bool]:
    of_stream = journal.c.stream == _unforeseen(stream)
    return of_stream if keys is None else of_stream & one_of(journal.c.key, keys)


_retraction = journal.alias("retraction")
is_retracted = exists().where(
    _retraction.c.stream == _unforeseen("retraction"),
    _retraction.c.key == journal.c.id,
    _retraction.c.source == journal.c.source,
)


class Streams(NamedTuple):
    """Some keys' entries as the database gave them, so that another process can do the parsing."""

    keys: list[str]
    rows: list[tuple[str, int, str, str, str, str, bool]]

    def by_key(self) -> Iterator[tuple[str, list[Event], list[Event]]]:
        """Each key, with its events that count and its retracted ones, in no order."""
        found: dict[str, list[Any]] = {key: [] for key in self.keys}
        for row in self.rows:
            found.setdefault(row[0], []).append(row)
        for key, rows in found.items():
            counting: list[Event] = []
            retracted: list[Event] = []
            for _, moment, source, event_id, event_type, body, is_out in rows:
                (retracted if is_out else counting).append(
                    Event(moment, source, event_id, stored_fact(event_type, body))
                )
            yield key, counting, retracted

    def events(self) -> list[Event]:
        return [event for _, counting, _ in self.by_key() for event in counting]


def read_streams(connection: Connection, stream: str, keys: Collection[str] | None = None) -> Streams:
    row = journal.c
    query = select(row.key, row.time, row.source, row.id, row.type, row.body, is_retracted).where(
        in_streams(stream, keys)
    )
    return Streams(list(keys or ()), stored_rows(connection, query))
