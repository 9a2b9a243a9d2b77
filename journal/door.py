"""The one way in. Every transport hands its raw messages to `admit`, and acknowledges them only afterwards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

from sqlalchemy import Connection

from compledger.events.conflicts import difference
from compledger.events.envelope import Message, MessageFields, decode
from compledger.events.errors import InvalidEvent
from compledger.events.headers import quoted_identity
from compledger.events.unknown_fields import modelled_only
from compledger.journal import entries, rejections
from compledger.journal.database import Database, WriteConflict
from compledger.journal.entries import Entry, Hashed, Identity
from compledger.journal.pipeline import pipelined
from compledger.journal.rejections import Rejection
from compledger.journal.sql import storable

BATCH_MESSAGES = 30_000
BATCH_BYTES = 16_000_000
# Each conflict means that another writer committed some of this batch, so a retry has less to do.
_ATTEMPTS = 100

_AnyMessage = TypeVar("_AnyMessage", bound=MessageFields)


@dataclass
class Receipt:
    """What became of one batch of messages."""

    accepted: int = 0
    duplicates: int = 0
    rejections: list[Rejection] = field(default_factory=list)


class _CheckedBatch(NamedTuple):
    """Messages that have been validated, and not yet held against the journal."""

    messages: Sequence[MessageFields]
    # For each message in turn, its entry or its rejection.
    outcomes: Sequence[Hashed | Rejection]
    drop_unknown: bool


def admit(
    database: Database,
    messages: Sequence[Message],
    origin: str,
    also: Callable[[Connection], None] | None = None,
    *,
    drop_unknown: bool = False,
) -> Receipt:
    """In one transaction: appends the new events, keeps the rejected, marks what is stale, and runs `also`.

    A database error is raised. It is never the message's fault, so it never becomes a rejection.
    With `drop_unknown`, the fields that no model reads are not kept.
    """
    batch = _CheckedBatch(messages, _check(messages, drop_unknown), drop_unknown)
    return _commit(database, batch, origin, also)


def admit_all(
    database: Database, messages: Iterable[Message], origin: str, *, drop_unknown: bool = False
) -> Iterator[Receipt]:
    """As `admit`, a batch at a time. Each batch is validated while the one before it is being stored."""
    for batch in _checked_batches(messages, drop_unknown):
        yield _commit(database, batch, origin)


def admit_within(connection: Connection, messages: Iterable[Message], origin: str) -> Iterator[Receipt]:
    """As `admit_all`, in the caller's transaction, for what must go in whole or not at all."""
    for batch in _checked_batches(messages, drop_unknown=False):
        yield _write(connection, batch, origin)


def unaccounted(database: Database, messages: Sequence[Message]) -> list[str]:
    """The places of the messages that are neither in the journal nor among the rejections. It writes nothing."""
    batch = _CheckedBatch(messages, _check(messages), drop_unknown=False)
    with database.read() as connection:
        new_entries, receipt = _sort_out(connection, batch)
        # An acceptable message may have been rejected, and kept, by a version that read fewer forms.
        places = {rejections.fingerprint(messages[index]): messages[index].place for index in new_entries}
        places |= {rejection.fingerprint(): rejection.place for rejection in receipt.rejections}
        kept = rejections.recorded(connection, places)
    return [place for fingerprint, place in places.items() if fingerprint not in kept]


def batched(messages: Iterable[_AnyMessage]) -> Iterator[list[_AnyMessage]]:
    """The messages in batches of a bounded number and size."""
    batch: list[_AnyMessage] = []
    batch_bytes = 0
    for message in messages:
        batch.append(message)
        _place, value, _headers, _size, _fault = message
        if value:
            batch_bytes += len(value)
        if len(batch) >= BATCH_MESSAGES or batch_bytes >= BATCH_BYTES:
            yield batch
            batch = []
            batch_bytes = 0
    if batch:
        yield batch


def _checked_batches(messages: Iterable[Message], drop_unknown: bool) -> Iterator[_CheckedBatch]:
    # A whole slice of a Message is the plain tuple of its fields, which is quicker to send to a child process.
    plain_messages = (message[:] for message in messages)
    check = partial(_check, drop_unknown=drop_unknown)
    for batch, outcomes in pipelined(check, batched(plain_messages)):
        yield _CheckedBatch(batch, outcomes, drop_unknown)


def _check(messages: Sequence[MessageFields], drop_unknown: bool = False) -> list[Hashed | Rejection]:
    """Each message's entry, or its rejection. It needs no database, so it can run in a child process."""
    outcomes: list[Hashed | Rejection] = []
    for message in messages:
        try:
            event, body = decode(message)
        except InvalidEvent as error:
            outcomes.append(Rejection.of(Message(*message), error, drop_unknown=drop_unknown))
            continue
        if drop_unknown:
            body = modelled_only(body, type(event.data))
        outcomes.append(entries.hashed(event, body))
    return outcomes


def _commit(
    database: Database, batch: _CheckedBatch, origin: str, also: Callable[[Connection], None] | None = None
) -> Receipt:
    """Writes a batch in a transaction of its own, and starts again if another writer had some of its events too."""
    attempts_left = _ATTEMPTS
    while True:
        try:
            with database.write() as connection:
                receipt = _write(connection, batch, origin)
                if also:
                    also(connection)
        except WriteConflict:
            attempts_left -= 1
            if attempts_left == 0:
                raise
        else:
            return receipt


def _write(connection: Connection, batch: _CheckedBatch, origin: str) -> Receipt:
    new_entries, receipt = _sort_out(connection, batch)
    entries.append(connection, new_entries.values(), storable(origin))
    rejections.record(connection, receipt.rejections)
    return receipt


def _sort_out(connection: Connection, batch: _CheckedBatch) -> tuple[dict[int, Hashed], Receipt]:
    """The new entries, by their index in the batch, and what becomes of every message."""
    identity_by_index = {
        index: entries.identity_of(outcome)
        for index, outcome in enumerate(batch.outcomes)
        if isinstance(outcome, tuple)
    }
    # The first event of each identity: the journal's, or else the earliest in this batch.
    first_by_identity: dict[Identity, Entry | Hashed] = {}
    first_by_identity.update(entries.find(connection, identity_by_index.values()))
    journaled_with_quotes = _journaled_with_quotes(connection, batch.messages)

    receipt = Receipt()
    new_entries = {}
    for index, outcome in enumerate(batch.outcomes):
        if isinstance(outcome, Rejection):
            receipt.rejections.append(outcome)
            continue
        identity = identity_by_index[index]
        first: Entry | Hashed | None = journaled_with_quotes.get(index)
        # An entry with quotes gives way to one without, unless this message repeats it.
        if first is None or (identity in first_by_identity and _conflict(first, outcome)):
            first = first_by_identity.setdefault(identity, outcome)
        if first is outcome:
            new_entries[index] = outcome
        elif conflict := _conflict(first, outcome):
            message = Message(*batch.messages[index])
            receipt.rejections.append(Rejection.of(message, conflict, drop_unknown=batch.drop_unknown))
        else:
            receipt.duplicates += 1
    receipt.accepted = len(new_entries)
    return new_entries, receipt


def _journaled_with_quotes(connection: Connection, messages: Sequence[MessageFields]) -> dict[int, Entry]:
    """By a message's index, the entry that has the quotes of its headers as part of its source or id.

    A journal that an earlier version wrote can hold such entries. Without this, their messages would be new events
    when they came again.
    """
    identity_by_index = {}
    for index, (_place, _value, headers, _size, _fault) in enumerate(messages):
        if not headers:
            continue
        if identity := quoted_identity(headers):
            identity_by_index[index] = identity
    wanted = [(storable(source), storable(event_id)) for source, event_id in identity_by_index.values()]
    journaled = entries.find(connection, wanted)
    return {index: journaled[identity] for index, identity in identity_by_index.items() if identity in journaled}


def _conflict(first: Entry | Hashed, second: Hashed) -> InvalidEvent | None:
    """The conflict between two entries of one identity, or None if the second only repeats the first."""
    accepted = first if isinstance(first, Entry) else entries.without_hash(first)
    sent = entries.without_hash(second)
    if accepted.body == sent.body:
        return None
    return difference(accepted.event(), sent.event())
