"""How the ledger is doing, for an operator or a monitor."""

import json
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import Connection, func, select

from compledger.events.fields import format_instant
from compledger.events.notices import Notices
from compledger.journal import chain
from compledger.journal.sql import total
from compledger.journal.tables import batches, journal, outbox, rejections, view_state
from compledger.projections.processing import engine
from compledger.rules.dates import month_end


@dataclass(frozen=True)
class PartitionLag:
    """How far the journal is behind one partition of an input topic. The figures are offsets.

    `lag` counts from what the journal holds, which is what matters whatever the consumer group has committed.
    """

    topic: str
    partition: int
    journaled: int
    committed: int | None
    first_offset: int
    end_offset: int
    lag: int


@dataclass(frozen=True)
class Status:
    """How much a ledger holds, what work waits, and what stands between it and Kafka."""

    events: int
    head: str
    views_as_of: date | None
    views_computed_at: str | None
    stale_keys: int
    set_aside: int
    outbox: int
    rejections: int
    last_closed_month: str | None
    # None without a broker to ask.
    lag: int | None = None
    partitions: list[PartitionLag] = field(default_factory=list)
    # What stands between the topics and the ledger, each with its remedy, and what could not be looked at.
    faults: Notices = field(default_factory=list)
    unchecked: Notices = field(default_factory=list)
    # When the oldest event in the outbox was made.
    outbox_since: str | None = None
    last_rejected_at: str | None = None
    # None while the ledger is empty.
    next_month_to_bill: str | None = None


@dataclass(frozen=True)
class Freshness:
    """How up to date the views are. `current` is whether they hold every journaled event, as of the business date."""

    business_date: date
    views_as_of: date | None
    views_computed_at: str | None
    last_event_at: str | None
    current: bool


def read_freshness(connection: Connection, today: date) -> Freshness:
    state = connection.execute(select(view_state)).one()
    last_event = connection.scalar(select(batches.c.recorded_at).order_by(batches.c.batch.desc()).limit(1))
    return Freshness(
        business_date=today,
        views_as_of=state.as_of,
        views_computed_at=_instant_text(state.computed_at),
        last_event_at=_instant_text(last_event),
        current=not engine.is_behind(connection, today),
    )


def read_status(connection: Connection) -> Status:
    """The database's own part of the status. It asks nothing of Kafka."""
    views = engine.freshness(connection)
    last_closed_month = connection.scalar(select(func.max(journal.c.key)).where(journal.c.stream == "month"))
    last_rejected = connection.scalar(select(rejections.c.recorded_at).order_by(rejections.c.number.desc()).limit(1))
    return Status(
        events=connection.execute(select(total(batches.c.entries))).scalar_one(),
        head=str(chain.head(connection)),
        views_as_of=views.as_of,
        views_computed_at=_instant_text(views.computed_at),
        stale_keys=sum(views.stale_keys.values()),
        set_aside=views.set_aside,
        outbox=connection.execute(select(func.count()).select_from(outbox)).scalar_one(),
        rejections=connection.execute(select(func.count()).select_from(rejections)).scalar_one(),
        last_closed_month=last_closed_month,
        outbox_since=_outbox_since(connection),
        last_rejected_at=_instant_text(last_rejected),
        next_month_to_bill=_next_month_to_bill(connection, last_closed_month),
    )


def _instant_text(nanoseconds: int | None) -> str | None:
    return None if nanoseconds is None else format_instant(nanoseconds)


def _outbox_since(connection: Connection) -> str | None:
    """The `time` of the oldest waiting event. A damaged row has none, and must not hide the rest of the status."""
    body = connection.scalar(select(outbox.c.body).order_by(outbox.c.number).limit(1))
    if body is None:
        return None
    try:
        made_at: str = json.loads(body)["time"]
        datetime.fromisoformat(made_at)
    except (ValueError, LookupError, TypeError):
        return None
    return made_at


def _next_month_to_bill(connection: Connection, last_closed_month: str | None) -> str | None:
    """The month after the last closed one. Before any is closed, the month in which the ledger got its first event."""
    if last_closed_month is not None:
        first_open_day = month_end(last_closed_month) + timedelta(days=1)
        return f"{first_open_day:%Y-%m}"
    first_recorded = connection.scalar(select(batches.c.recorded_at).order_by(batches.c.batch).limit(1))
    if first_recorded is None:
        return None
    local_time = datetime.fromtimestamp(first_recorded // 10**9, UTC).astimezone()
    return f"{local_time:%Y-%m}"
