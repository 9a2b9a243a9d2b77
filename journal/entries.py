"""Appending to the journal, and reading a stream's events back."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from hashlib import sha256
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, insert, literal, select

from compledger.events.envelope import Event, encode, event_from_fields, stored_fact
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
    # The stream and its key say which processor reads the event, and together with which others.
    stream: str
    key: str
    body: str

    def event(self) -> Event:
        """The event that the entry's body holds."""
        return Event(self.time, self.source, self.id, stored_fact(self.type, self.body))


ENTRY_COLUMNS = [journal.c[name] for name in Entry._fields]
batch_of_entry = journal.c.seq // BATCH_SPAN

# An entry's fields and then its hash. A plain tuple passes between processes several times quicker than a named one.
# Only this module looks inside one.
Hashed = tuple[str, str, str, int, str, str, str, bytes]
# An event's source and id, which no other in the journal shares. One is made for every event, so it is plain too.
Identity = tuple[str, str]


def entry_hash(entry: Sequence[Any]) -> bytes:
    """The hash of an Entry, or of the same fields in any sequence."""
    source, event_id, event_type, moment, stream, key, body = entry
    # No field can hold a NUL, so two different rows never give the same text.
    return sha256(f"{source}\0{event_id}\0{event_type}\0{moment}\0{stream}\0{key}\0{body}".encode()).digest()


def hashed(event: Event, body: str) -> Hashed:
    """An event and its text, ready to append."""
    moment, source, event_id, fact = event
    entry = source, event_id, fact.event_type, moment, fact.stream, fact.stream_key(), body
    return *entry, entry_hash(entry)


def without_hash(entry: Hashed) -> Entry:
    """A hashed entry with its fields named."""
    source, event_id, event_type, moment, stream, key, body, _hash = entry
    return Entry(source, event_id, event_type, moment, stream, key, body)


# A hashed entry's source and id.
identity_of: Callable[[Hashed], Identity] = itemgetter(Entry._fields.index("source"), Entry._fields.index("id"))


_NEW_BATCH = insert(batches).returning(batches.c.batch)


def append(connection: Connection, entries: Iterable[Hashed], origin: str) -> None:
    """Adds entries that are known to be new, and marks their keys stale."""
    for chunk in chunks(entries, BATCH_SPAN):
        _append_batch(connection, chunk, origin)


def _append_batch(connection: Connection, entries: list[Hashed], origin: str) -> None:
    # By column, so that no step of Python runs for each value.
    sources, event_ids, event_types, moments, streams, keys, bodies, hashes = zip(*entries, strict=True)
    batch = _start_batch(connection, hashes, origin)
    first_seq = batch * BATCH_SPAN
    seqs = range(first_seq, first_seq + len(entries))
    checksums = [whole_hash[:CHECKSUM_BYTES] for whole_hash in hashes]
    rows: Iterable[tuple[Any, ...]] = zip(
        seqs, sources, event_ids, event_types, moments, streams, keys, bodies, checksums, strict=True
    )
    if connection.dialect.name == "postgresql":
        # Two writers with some events in common take their locks in one order, and so cannot deadlock.
        rows = sorted(rows, key=_identity_of_row)
    insert_rows(connection, journal, rows)
    stale.mark(connection, zip(streams, keys, strict=True))


def _identity_of_row(row: tuple[Any, ...]) -> Identity:
    _seq, source, event_id, _type, _time, _stream, _key, _body, _checksum = row
    return source, event_id


def _start_batch(connection: Connection, hashes: Sequence[bytes], origin: str) -> int:
    """Records a batch of the entries with these hashes, and returns its number."""
    digest = sha256(b"".join(hashes)).digest()
    new_batch = _NEW_BATCH.values(recorded_at=stamps.next_stamp(connection))
    values = {"origin": origin, "entries": len(hashes), "digest": digest}
    batch: int = connection.execute(new_batch, values).scalar_one()
    stamps.note_batch(connection, batch)
    return batch


def append_own(connection: Connection, facts: Iterable[tuple[str, Fact]], origin: str, at: int) -> list[Event]:
    """Adds the ledger's own facts, each under the id given with it."""
    events = [Event(time=at, source=LEDGER_SOURCE, id=event_id, data=fact) for event_id, fact in facts]
    append(connection, [hashed(event, encode(event)) for event in events], origin)
    return events


def find(connection: Connection, wanted: Iterable[Identity]) -> dict[Identity, Entry]:
    """The entries that have these identities."""
    event_ids_by_source: dict[str, list[str]] = defaultdict(list)
    for source, event_id in wanted:
        event_ids_by_source[source].append(event_id)
    entries = {}
    for source, event_ids in event_ids_by_source.items():
        query = select(*ENTRY_COLUMNS).where(journal.c.source == source, one_of(journal.c.id, event_ids))
        for row in stored_rows(connection, query):
            entry = Entry(*row)
            entries[source, entry.id] = entry
    return entries


def in_batch(batch: int) -> ColumnElement[bool]:
    """The condition that a journal row is of one batch."""
    first_seq = batch * BATCH_SPAN
    return journal.c.seq.between(first_seq, first_seq + BATCH_SPAN - 1)


def read_batches(connection: Connection, *where: ColumnElement[bool]) -> Iterator[Entry]:
    """The entries of the batches that meet a condition."""
    batch_numbers = connection.scalars(select(batches.c.batch).where(*where).order_by(batches.c.batch)).all()
    for batch in batch_numbers:
        for row in stored_rows(connection, select(*ENTRY_COLUMNS).where(in_batch(batch))):
            yield Entry(*row)


def _unforeseen(stream: str) -> ColumnElement[str]:
    """Hides a stream's name from PostgreSQL's planner, which reads the whole of one that its statistics call rare."""
    return select(literal(stream)).scalar_subquery()


def in_streams(stream: str, keys: Collection[str] | None = None) -> ColumnElement[bool]:
    """The condition that a journal row is of a stream and, if any keys are given, under one of them."""
    of_stream = journal.c.stream == _unforeseen(stream)
    if keys is None:
        return of_stream
    return of_stream & one_of(journal.c.key, keys)


_retraction = journal.alias("retraction")
# The condition that a journal row's own source has retracted it.
is_retracted = exists().where(
    _retraction.c.stream == _unforeseen("retraction"),
    _retraction.c.key == journal.c.id,
    _retraction.c.source == journal.c.source,
)


# A key, then an entry's time, source, id, type and body, and whether it is retracted.
_StreamRow = tuple[str, int, str, str, str, str, bool]


class Streams(NamedTuple):
    """Some keys' entries as the database gave them, so that another process can do the parsing."""

    keys: list[str]
    # Plain tuples, which pass between processes quicker. Only `by_key` looks inside one.
    rows: list[_StreamRow]

    def by_key(self) -> Iterator[tuple[str, list[Event], list[Event]]]:
        """Each key, with its events that count and its retracted ones, in no order."""
        rows_by_key: dict[str, list[_StreamRow]] = defaultdict(list, {key: [] for key in self.keys})
        for row in self.rows:
            key, _time, _source, _id, _type, _body, _is_retracted = row
            rows_by_key[key].append(row)
        for key, rows in rows_by_key.items():
            counting: list[Event] = []
            retracted: list[Event] = []
            for _key, moment, source, event_id, event_type, body, was_retracted in rows:
                event = event_from_fields((moment, source, event_id, stored_fact(event_type, body)))
                if was_retracted:
                    retracted.append(event)
                else:
                    counting.append(event)
            yield key, counting, retracted

    def events(self) -> list[Event]:
        """The events that count, of all the keys together."""
        return [event for _key, counting, _retracted in self.by_key() for event in counting]


def read_streams(connection: Connection, stream: str, keys: Collection[str] | None = None) -> Streams:
    """A stream's entries under some keys, or under all."""
    column = journal.c
    query = select(column.key, column.time, column.source, column.id, column.type, column.body, is_retracted)
    rows = stored_rows(connection, query.where(in_streams(stream, keys)))
    return Streams(keys=list(keys or ()), rows=rows)
