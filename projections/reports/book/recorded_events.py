"""The journal's events behind a claim, a policy or a group: whole for the fund, and cut down for a confined reader."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from compledger.events import json_text
from compledger.events.envelope import Event
from compledger.events.fields import format_instant
from compledger.events.models import ClaimReported, EventRetracted
from compledger.events.unknown_fields import modelled_only
from compledger.journal.entries import ENTRY_COLUMNS, Entry, batch_of_entry, in_streams, is_retracted
from compledger.journal.sql import storable
from compledger.journal.tables import batches, journal
from compledger.projections.reads.confinement import Confinement, confinement_of
from compledger.projections.reports.experience.history import summary
from compledger.rules.book.latest import latest_facts


@dataclass(frozen=True)
class RecordedEvent:
    """`recorded_by` is the way that it came and who sent it. `body` is the event as it was sent.

    A confined token gets no `recorded_by` or `source`, the ledger's own `event_id`, and only modelled fields in `body`.
    """

    recorded_at: str
    recorded_by: str | None
    time: str
    source: str | None
    event_id: str
    type: str
    standing: Literal["counts", "superseded", "retracted"]
    policy_id: str | None
    summary: str
    body: str


class _Row(NamedTuple):
    seq: int
    recorded_at: int
    origin: str
    retracted: bool
    entry: Entry
    event: Event

    @property
    def ledger_id(self) -> str:
        """An id that is as steady as the sender's own, and tells nothing of the sender."""
        return f"entry-{self.seq}"


def recorded_events(connection: Connection, stream: str, keys: list[str]) -> list[RecordedEvent]:
    """In the order recorded, with the retractions of any of them."""
    confinement = confinement_of(connection)
    rows = list(_rows(connection, in_streams(stream, [storable(key) for key in keys])))
    counting = {
        id(fact)
        for key in keys
        for fact in latest_facts(row.event for row in rows if row.entry.key == key and not row.retracted)
    }
    shown = [row for row in rows if _is_shown(row, confinement)]
    found = {}
    for row in shown:
        recorded = _as_sent(row, counts=id(row.event.data) in counting)
        found[row.seq] = _without_sender(row, recorded) if confinement.confined else recorded
    targets = {(row.entry.source, row.entry.id): row for row in shown if row.retracted}
    for row in _rows(connection, in_streams("retraction", [event_id for _, event_id in targets])):
        target = targets.get((row.entry.source, row.entry.key))
        if target is None:
            continue
        if confinement.confined:
            retraction = _restated(row, target)
            found[row.seq] = _without_sender(retraction, _as_sent(retraction, counts=True))
        else:
            found[row.seq] = _as_sent(row, counts=True)
    return [found[seq] for seq in sorted(found)]


def _rows(connection: Connection, wanted: ColumnElement[bool]) -> Iterator[_Row]:
    batch = [
        select(batches.c[name]).where(batches.c.batch == batch_of_entry).scalar_subquery()
        for name in ("recorded_at", "origin")
    ]
    query = select(journal.c.seq, *batch, is_retracted, *ENTRY_COLUMNS).where(wanted)
    for seq, recorded_at, origin, retracted, *columns in connection.execute(query).all():
        entry = Entry._make(columns)
        yield _Row(seq, recorded_at, origin, retracted, entry, entry.event())


def _is_shown(row: _Row, confinement: Confinement) -> bool:
    """A claim may once have been reported against another employer."""
    fact = row.event.data
    return not isinstance(fact, ClaimReported) or confinement.sees(fact.policy_id)


def _as_sent(row: _Row, *, counts: bool) -> RecordedEvent:
    fact = row.event.data
    return RecordedEvent(
        recorded_at=format_instant(row.recorded_at),
        recorded_by=row.origin,
        time=format_instant(row.entry.time),
        source=row.entry.source,
        event_id=row.entry.id,
        type=row.entry.type,
        standing="counts" if counts else "retracted" if row.retracted else "superseded",
        policy_id=fact.meaning().get("policy_id"),
        summary=summary(fact) if isinstance(fact, EventRetracted) else summary(fact, fact.key_field),
        body=row.entry.body,
    )


def _restated(retraction: _Row, target: _Row) -> _Row:
    """A retraction in the ledger's words. The sender's gives its own event id, and can be keyed by anybody's id."""
    withdrawn = target.event.data
    data = {"event_id": target.ledger_id, withdrawn.key_field: withdrawn.message_key()}
    return retraction._replace(
        entry=retraction.entry._replace(body=json_text.write({"data": data}).decode()),
        event=retraction.event._replace(data=EventRetracted.model_validate(data)),
    )


def _without_sender(row: _Row, recorded: RecordedEvent) -> RecordedEvent:
    """The source names the sender, and an event's id often does."""
    modelled = json_text.read(modelled_only(row.entry.body, type(row.event.data)).encode())
    body = {
        "specversion": "1.0",
        "id": row.ledger_id,
        "type": recorded.type,
        "time": recorded.time,
        "data": modelled["data"],
    }
    return replace(recorded, recorded_by=None, source=None, event_id=row.ledger_id, body=json_text.write(body).decode())
