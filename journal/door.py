"""The one way in. Every transport hands its raw messages to `admit`, and acknowledges them only afterwards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from compledger.events.envelope import Message, decode, difference
from compledger.events.errors import InvalidEvent
from compledger.journal import entries, rejections
from compledger.journal.database import Database, WriteConflict
from compledger.journal.entries import Entry
from compledger.journal.rejections import Rejection
from compledger.journal.sql import storable

BATCH_MESSAGES = 50_000
BATCH_BYTES = 32_000_000
# Each conflict means that another writer committed some of this batch, so a retry has less to do.
_ATTEMPTS = 100


@dataclass
class Receipt:
    accepted: int = 0
    duplicates: int = 0
    rejections: list[Rejection] = field(default_factory=list)


def batched(messages: Iterable[Message]) -> Iterator[list[Message]]:
    """Batches of a bounded number and size."""
    batch: list[Message] = []
    size = 0
    for message in messages:
        batch.append(message)
        size += len(message.value or b"")
        if len(batch) >= BATCH_MESSAGES or size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def admit(
    database: Database, messages: Sequence[Message], origin: str, also: Callable[[Connection], None] | None = None
) -> Receipt:
    """In one transaction: appends the new events, keeps the rejected, marks what is stale, and runs `also`.

    A database error is raised. It is never the message's fault, so it never becomes a rejection.
    """
    checked = [_check(message) for message in messages]
    attempts_left = _ATTEMPTS
    while True:
        try:
            with database.write() as connection:
                new, receipt = _sort_out(connection, messages, checked)
                entries.append(connection, (entry for _, entry in new), storable(origin))
                rejections.record(connection, receipt.rejections)
                if also:
                    also(connection)
        except WriteConflict:
            if not (attempts_left := attempts_left - 1):
                raise
        else:
            return receipt


def unaccounted(database: Database, messages: Sequence[Message]) -> list[str]:
    """The places of the messages that are neither in the journal nor among the rejections. It writes nothing."""
    checked = [_check(message) for message in messages]
    with database.read() as connection:
        new, receipt = _sort_out(connection, messages, checked)
        refused = rejections.unrecorded(connection, receipt.rejections).values()
    return [place for place, _ in new] + [rejection.place for rejection in refused]


def _check(message: Message) -> Entry | Rejection:
    try:
        return Entry.of(*decode(message))
    except InvalidEvent as error:
        return Rejection.of(message, error)


def _sort_out(
    connection: Connection, messages: Sequence[Message], checked: Sequence[Entry | Rejection]
) -> tuple[list[tuple[str, Entry]], Receipt]:
    """The new entries, each with its message's place, and what becomes of every message."""
    known = entries.find(connection, (item[:2] for item in checked if isinstance(item, Entry)))
    receipt, new = Receipt(), []
    for message, item in zip(messages, checked, strict=True):
        if isinstance(item, Rejection):
            receipt.rejections.append(item)
        elif (first := known.setdefault((item.source, item.id), item)) is item:
            new.append((message.place, item))
        elif first.body != item.body and (conflict := difference(first.event(), item.event())):
            receipt.rejections.append(Rejection.of(message, conflict))
        else:
            receipt.duplicates += 1
    receipt.accepted = len(new)
    return new, receipt
