"""A claim day by day, and the journal's events behind a claim, a policy or a group."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from sqlalchemy import ColumnElement, Connection, exists, select

from compledger.events.errors import NotFound
from compledger.events.fields import format_instant
from compledger.journal.entries import ENTRY_COLUMNS, Entry, batch_of_entry, in_streams, is_retracted
from compledger.journal.sql import storable
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.projections.history import summary
from compledger.rules.claim_value import STATUS_NAMES
from compledger.rules.findings import standing
from compledger.rules.money import dollars


@dataclass(frozen=True)
class ClaimDay:
    """A claim's figures at the end of a day on which they moved."""

    day: date
    status: str
    paid: Decimal
    recovered: Decimal
    outstanding: Decimal
    incurred: Decimal
    change: Decimal
    expense_paid: Decimal


@dataclass(frozen=True)
class RecordedEvent:
    """`recorded_by` is the way that it came and who sent it. `body` is the event as it was sent."""

    recorded_at: str
    recorded_by: str | None
    time: str
    source: str
    event_id: str
    type: str
    standing: Literal["counts", "superseded", "retracted"]
    policy_id: str | None
    summary: str
    body: str


def policy_of_claim(connection: Connection, claim_id: str) -> str | None:
    claim = views.claims.c
    found: str | None = connection.scalar(select(claim.policy_id).where(claim.claim_id == storable(claim_id)))
    return found


def check_named(connection: Connection, claim_id: str) -> None:
    if not connection.scalar(select(exists().where(in_streams("claim", [storable(claim_id)])))):
        raise NotFound(f"There is no claim {claim_id!r}")


def claim_days(connection: Connection, claim_id: str, as_of: date) -> Iterator[ClaimDay]:
    """Movements from before the policy's history starts show as one, on that day."""
    check_named(connection, claim_id)
    movement = views.movements.c
    figures = movement.status, views.paid, movement.recovered, views.outstanding, movement.paid_expense
    query = select(movement.day, movement.known_from, *figures).where(movement.claim_id == storable(claim_id))
    totals, by_day = [0] * len(figures), {}
    for day, known_from, *changes in connection.execute(query.order_by(movement.day)):
        totals = by_day[max(day, known_from)] = [total + change for total, change in zip(totals, changes, strict=True)]
    before = 0
    for day, (status, paid, recovered, outstanding, expense) in by_day.items():
        if day <= as_of:
            incurred = paid - recovered + outstanding
            amounts = paid, recovered, outstanding, incurred, incurred - before, expense
            yield ClaimDay(day, STATUS_NAMES[status], *map(dollars, amounts))
            before = incurred


def recorded_events(connection: Connection, stream: str, keys: list[str]) -> list[RecordedEvent]:
    """In the order recorded, with the retractions of any of them."""
    rows = _rows(connection, in_streams(stream, [storable(key) for key in keys]))
    events = {seq: entry.event() for seq, *_, entry in rows}
    counting = {
        id(fact)
        for key in keys
        for fact in standing(events[seq] for seq, _, _, out, entry in rows if entry.key == key and not out)
    }
    retracted = {(entry.source, entry.id) for *_, out, entry in rows if out}
    retractions = _rows(connection, in_streams("retraction", [event_id for _, event_id in retracted]))
    found = []
    for seq, at, origin, out, entry in sorted(rows + [r for r in retractions if (r[4].source, r[4].key) in retracted]):
        fact = events[seq].data if seq in events else entry.event().data
        counts = seq not in events or id(fact) in counting
        found.append(
            RecordedEvent(
                recorded_at=format_instant(at),
                recorded_by=origin,
                time=format_instant(entry.time),
                source=entry.source,
                event_id=entry.id,
                type=entry.type,
                standing="counts" if counts else "retracted" if out else "superseded",
                policy_id=fact.meaning().get("policy_id"),
                summary=summary(fact, fact.key_field if seq in events else ""),
                body=entry.body,
            )
        )
    return found


def _rows(connection: Connection, wanted: ColumnElement[bool]) -> list[tuple[int, int, str, bool, Entry]]:
    batch = [
        select(batches.c[name]).where(batches.c.batch == batch_of_entry).scalar_subquery()
        for name in ("recorded_at", "origin")
    ]
    query = select(journal.c.seq, *batch, is_retracted, *ENTRY_COLUMNS).where(wanted)
    return [(row[0], row[1], row[2], row[3], Entry._make(row[4:])) for row in connection.execute(query)]
