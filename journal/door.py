"""The one way in. Every transport hands its raw messages to `admit`, and acknowledges them only afterwards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from compledger.events.envelope import Message, MessageFields, decode, difference
from compledger.events.errors import InvalidEvent
from compledger.events.headers import quoted_identity
from compledger.events.unknown_fields import modelled_only
from compledger.journal import entries, rejections
from compledger.journal.database import Database, WriteConflict
from compledger.journal.entries import Entry, Hashed
from compledger.journal.pipeline import pipelined
from compledger.journal.rejections import Rejection
from compledger.journal.sql import storable

BATCH_MESSAGES = 30_000
BATCH_BYTES = 16_000_000
# Each conflict means that another writer committed some of this batch, so a retry has less to do.
_ATTEMPTS = 100

_M = TypeVar("_M", bound=MessageFields)


@dataclass
class Receipt:
    accepted: int = 0
    duplicates: int = 0
    rejections: list[Rejection] = field(default_factory=list)


def batched(messages: Iterable[_M]) -> Iterator[list[_M]]:
    """Batches of a bounded number and size."""
    batch: list[_M] = []
    size = 0
    for message in messages:
        batch.append(message)
        size += len(message[1] or b"")
        if len(batch) >= BATCH_MESSAGES or size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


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
    return _store(database, messages, _check(messages, drop_unknown), origin, also, drop_unknown)


def admit_all(
    database: Database, messages: Iterable[Message], origin: str, *, drop_unknown: bool = False
) -> Iterator[Receipt]:
    """As `admit`, a batch at a time. Each batch is validated while the one before it is being stored."""
    check = partial(_check, drop_unknown=drop_unknown)
    for batch, checked in pipelined(check, batched(message[:] for message in messages)):
        yield _store(database, batch, checked, origin, None, drop_unknown)


def admit_within(connection: Connection, messages: Iterable[Message], origin: str) -> Iterator[Receipt]:
    """As `admit_all`, in the caller's transaction, for what must go in whole or not at all."""
    for batch, checked in pipelined(_check, batched(message[:] for message in messages)):
        yield _write(connection, batch, checked, origin)


def unaccounted(database: Database, messages: Sequence[Message]) -> list[str]:
    """The places of the messages that are neither in the journal nor among the rejections. It writes nothing."""
    checked = _check(messages)
    with database.read() as connection:
        new, receipt = _sort_out(connection, messages, checked)
        # What is acceptable now may have been rejected, and kept, by a version that read fewer forms.
        places = {rejections.fingerprint(messages[index]): messages[index].place for index in new}
        places |= {rejection.fingerprint(): rejection.place for rejection in receipt.rejections}
        kept = rejections.recorded(connection, places)
    return [place for fingerprint, place in places.items() if fingerprint not in kept]


def _check(messages: Sequence[MessageFields], drop_unknown: bool = False) -> list[Hashed | Rejection]:
    checked: list[Hashed | Rejection] = []
    for message in messages:
        try:
            event, body = decode(message)
        except InvalidEvent as error:
            checked.append(Rejection.of(Message(*message), error, drop_unknown=drop_unknown))
            continue
        if drop_unknown:
            body = modelled_only(body, type(event.data))
        checked.append(entries.hashed(event, body))
    return checked


def _store(
    database: Database,
    messages: Sequence[MessageFields],
    checked: Sequence[Hashed | Rejection],
    origin: str,
    also: Callable[[Connection], None] | None,
    drop_unknown: bool,
) -> Receipt:
    attempts_left = _ATTEMPTS
    while True:
        try:
            with database.write() as connection:
                receipt = _write(connection, messages, checked, origin, drop_unknown)
                if also:
                    also(connection)
        except WriteConflict:
            if not (attempts_left := attempts_left - 1):
                raise
        else:
            return receipt


def _write(
    connection: Connection,
    messages: Sequence[MessageFields],
    checked: Sequence[Hashed | Rejection],
    origin: str,
    drop_unknown: bool = False,
) -> Receipt:
    new, receipt = _sort_out(connection, messages, checked, drop_unknown)
    entries.append(connection, new.values(), storable(origin))
    rejections.record(connection, receipt.rejections)
    return receipt


def _sort_out(
    connection: Connection,
    messages: Sequence[MessageFields],
    checked: Sequence[Hashed | Rejection],
    drop_unknown: bool = False,
) -> tuple[dict[int, Hashed], Receipt]:
    """The new entries, by their index in the batch, and what becomes of every message."""
    known: dict[tuple[str, str], Entry | Hashed] = {}
    known.update(entries.find(connection, [item[:2] for item in checked if isinstance(item, tuple)]))
    with_quotes = _journaled_with_quotes(connection, messages)
    receipt = Receipt()
    new = {}
    for index, item in enumerate(checked):
        if isinstance(item, Rejection):
            receipt.rejections.append(item)
            continue
        first: Entry | Hashed | None = with_quotes.get(index)
        if first is None or (item[:2] in known and _conflict(first, item)):
            first = known.setdefault(item[:2], item)
        if first is item:
            new[index] = item
        elif conflict := _conflict(first, item):
            receipt.rejections.append(Rejection.of(Message(*messages[index]), conflict, drop_unknown=drop_unknown))
        else:
            receipt.duplicates += 1
    receipt.accepted = len(new)
    return new, receipt


def _journaled_with_quotes(connection: Connection, messages: Sequence[MessageFields]) -> dict[int, Entry]:
    """By a message's index, the entry that has the quotes of its headers as part of its source or id.

    Earlier versions journaled them so. Without this, such a message would be a new event when it came again.
    """
    identities = {}
    for index, (_, _, headers, _, _) in enumerate(messages):
        if headers and (identity := quoted_identity(headers)):
            identities[index] = identity
    found = entries.find(connection, [(storable(source), storable(id_)) for source, id_ in identities.values()])
    return {index: found[identity] for index, identity in identities.items() if identity in found}


def _conflict(first: Entry | Hashed, second: Hashed) -> InvalidEvent | None:
    stored = Entry(*first[:7])
    sent = Entry(*second[:7])
    return None if stored.body == sent.body else difference(stored.event(), sent.event())
