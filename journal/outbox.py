"""Events waiting to be published. Each is written with the change that it reports, and deleted once confirmed."""

import json
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, select

from compledger.events.envelope import Event, encode
from compledger.events.errors import LedgerError
from compledger.events.models import Fact
from compledger.events.own import LEDGER_SOURCE
from compledger.journal.database import Busy, Database
from compledger.journal.outbox_holds import Holds, OutboxRow, Refusal
from compledger.journal.outbox_turns import take_turn
from compledger.journal.sql import insert_rows
from compledger.journal.tables import outbox

_LONGEST_WAIT_FOR_A_TURN = 120.0

# Kept in memory only: a new process tries every row at once.
_holds: WeakKeyDictionary[Database, Holds] = WeakKeyDictionary()


class Outgoing(NamedTuple):
    """An event for Kafka: its topic without the prefix, its message's key, and its text in structured mode."""

    topic: str
    key: str
    body: str


class Undelivered(LedgerError):
    """Some events of a delivery were not confirmed. Each is known by its index in the delivery.

    One that is neither confirmed nor refused was not tried, or met an outage.
    """

    def __init__(self, message: str, confirmed: set[int], refusals: Mapping[int, Refusal]) -> None:
        super().__init__(message)
        self.confirmed = confirmed
        self.refusals = refusals


class Stuck(LedgerError):
    """All that is left to send was refused, or waits behind a row that was."""


def enqueue(connection: Connection, events: Iterable[Event], *, attributes: Mapping[str, str] | None = None) -> None:
    """Adds events to the outbox. `attributes` are CloudEvents extension attributes, put in the body of each."""
    extensions = "".join(f",{json.dumps(name)}:{json.dumps(value)}" for name, value in (attributes or {}).items())
    rows = []
    for event in events:
        body = encode(event).removesuffix("}") + extensions + "}"
        rows.append(Outgoing(event.data.topic, event.data.message_key(), body))
    insert_rows(connection, outbox, rows, columns=Outgoing._fields)


def announce(connection: Connection, facts: Iterable[Fact]) -> None:
    """Enqueues news that is not itself in the journal. A consumer that sees it twice sees the same id."""
    now = time.time_ns()
    id_prefix = uuid.uuid4().hex
    events = (Event(now, LEDGER_SOURCE, f"{id_prefix}-{index}", fact) for index, fact in enumerate(facts))
    enqueue(connection, events)


def relay(
    database: Database, deliver: Callable[[Sequence[Outgoing]], None], most: int = 1000, *, topic: str | None = None
) -> int:
    """Hands the oldest waiting events to `deliver`, and deletes those that it confirms. Returns how many.

    `deliver` confirms all by returning, or some by raising Undelivered. A refused row stays, holds back the later rows
    of its key or its topic, and is tried again after a pause. When there is nothing else to send, Stuck is raised.

    While another relay is at work this returns 0. But with a `topic`, such as `invoices`, it waits for its turn and
    observes no pause, so that 0 means that none of that topic's rows is left.
    """
    if topic is None:
        holds = _holds.setdefault(database, Holds())
        patience = 0.0
    else:
        holds = Holds()
        patience = _LONGEST_WAIT_FOR_A_TURN
    # One moment for the whole call, so that no pause ends within it and no row is tried twice.
    now = time.monotonic()
    while True:
        with take_turn(database, patience) as turn:
            if turn is None and topic is None:
                return 0
            if turn is None:
                raise Busy(f"{database.name}: another process is publishing the outbox, and has not finished")
            with turn.reading() as connection:
                holds.forget_sent(connection)
                rows = _sendable(connection, holds, now, topic, most)
            confirmed, failure = _hand_over(rows, deliver)
            turn.delete(confirmed)
        if failure:
            for index, refusal in failure.refusals.items():
                holds.hold(rows[index], refusal)
        if confirmed:
            return len(confirmed)
        if failure and not failure.refusals:
            raise failure
        if not rows:
            if holds:
                raise Stuck(holds.explanation())
            return 0
        # Rows were refused and none was confirmed. Those are held, so the next turn tries the rows behind them.


def _sendable(connection: Connection, holds: Holds, now: float, topic: str | None, most: int) -> Sequence[OutboxRow]:
    """The oldest rows that no refused row holds back."""
    paused = holds.paused(now)
    waiting = select(outbox).where(outbox.c.topic.not_in(paused.topics)).order_by(outbox.c.number)
    if topic is not None:
        waiting = waiting.where(outbox.c.topic == topic)
    if not paused.keys:
        return connection.execute(waiting.limit(most)).all()
    # Any number of rows can wait behind any number of keys, so they are passed over here and not in SQL.
    without_bodies = waiting.with_only_columns(outbox.c.number, outbox.c.topic, outbox.c.key)
    with connection.execute(without_bodies.execution_options(yield_per=5000)) as rows:
        free_numbers = (row.number for row in rows if (row.topic, row.key) not in paused.keys)
        numbers = list(islice(free_numbers, most))
    return connection.execute(waiting.where(outbox.c.number.in_(numbers))).all()


def _hand_over(
    rows: Sequence[OutboxRow], deliver: Callable[[Sequence[Outgoing]], None]
) -> tuple[Sequence[OutboxRow], Undelivered | None]:
    """The rows that were confirmed, and the failure if that was not all of them."""
    try:
        if rows:
            deliver([Outgoing(row.topic, row.key, row.body) for row in rows])
    except Undelivered as failure:
        return [rows[index] for index in failure.confirmed], failure
    return rows, None
