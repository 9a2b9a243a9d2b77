"""Events waiting to be published. Each is written with the change that it reports, and deleted once confirmed."""

import json
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from compledger.events.envelope import Event, encode
from compledger.events.models import Fact
from compledger.events.own import LEDGER_SOURCE
from compledger.journal.database import Database
from compledger.journal.sql import insert_rows
from compledger.journal.tables import outbox

# An arbitrary number that names PostgreSQL's advisory lock on relaying.
_RELAY_LOCK = 4123_17_72


class Outgoing(NamedTuple):
    topic: str
    key: str
    body: str


def enqueue(connection: Connection, events: Iterable[Event], *, attributes: Mapping[str, str] | None = None) -> None:
    """`attributes` are CloudEvents extension attributes, put in the body of each event."""
    extensions = "".join(f",{json.dumps(name)}:{json.dumps(value)}" for name, value in (attributes or {}).items())
    rows = [
        Outgoing(event.data.topic, event.data.message_key(), encode(event).removesuffix("}") + extensions + "}")
        for event in events
    ]
    insert_rows(connection, outbox, rows, columns=Outgoing._fields)


def announce(connection: Connection, facts: Iterable[Fact]) -> None:
    """Enqueues news that is not itself in the journal. A consumer that sees it twice sees the same id."""
    now, prefix = time.time_ns(), uuid.uuid4().hex
    enqueue(connection, (Event(now, LEDGER_SOURCE, f"{prefix}-{index}", fact) for index, fact in enumerate(facts)))


def relay(
    database: Database, deliver: Callable[[Sequence[Outgoing]], None], most: int = 1000, *, topic: str | None = None
) -> int:
    """Hands the oldest waiting events to `deliver`, which raises unless all were confirmed. Returns how many."""
    with database.read() if database.is_sqlite else database.write() as connection:
        # One relay at a time keeps each key's events in order.
        lock = f"SELECT pg_try_advisory_xact_lock({_RELAY_LOCK})"
        if not database.is_sqlite and not connection.exec_driver_sql(lock).scalar():
            return 0
        waiting = select(outbox) if topic is None else select(outbox).where(outbox.c.topic == topic)
        rows = connection.execute(waiting.order_by(outbox.c.number).limit(most)).all()
        if not rows:
            return 0
        deliver([Outgoing(*row[1:]) for row in rows])
        # By number, not by range: a lower number may have committed since.
        delivered = delete(outbox).where(outbox.c.number.in_([row.number for row in rows]))
        if not database.is_sqlite:
            connection.execute(delivered)
    if database.is_sqlite:
        # SQLite has one write lock, which is not held while waiting for a broker.
        with database.write() as connection:
            connection.execute(delivered)
    return len(rows)
