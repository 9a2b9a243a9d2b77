"""The journal's events behind a claim, a policy or a group: whole for the fund, and cut down for a confined reader."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from compledger.events import json_text
from compledger.events.envelope import Event
from compledger.events.fields import format_instant
from compledger.events.marks import AsId, AsMoment, AsProse, AsWord
from compledger.events.models import ClaimReported, EventRetracted, Fact
from compledger.events.unknown_fields import modelled_only
from compledger.journal.entries import ENTRY_COLUMNS, Entry, batch_of_entry, in_streams, is_retracted
from compledger.journal.sql import storable
from compledger.journal.tables import batches, journal
from compledger.projections.reads.confinement import Confinement, confinement_of
from compledger.projections.reports.experience.history import summary
from compledger.rules.book.latest import latest_facts

_Effect = Literal["counts", "superseded", "retracted"]


@dataclass(frozen=True)
class RecordedEvent:
    """An event as the journal holds it. `recorded_by` is the way that it came and who sent it, and `body` is as sent.

    `standing` says whether the event counts, is superseded by a later one that states the same thing, or is retracted.

    A confined token gets no `recorded_by` or `source`, the ledger's own `event_id`, and only modelled fields in `body`.
    """

    recorded_at: AsMoment[str]
    recorded_by: AsProse[str | None]
    time: AsMoment[str]
    source: AsId[str | None]
    event_id: str
    type: str
    standing: AsWord[Literal["counts", "superseded", "retracted"]]
    policy_id: str | None
    summary: AsProse[str]
    body: str


class _Row(NamedTuple):
    """A journal entry, with its event parsed and with when and how it was recorded."""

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
    """The events of some keys of a stream, with the retractions of any of them, in the order recorded."""
    confinement = confinement_of(connection)
    rows = list(_rows(connection, in_streams(stream, [storable(key) for key in keys])))
    counting = _seqs_that_count(rows, keys)
    shown = [row for row in rows if _is_shown(row, confinement)]

    by_seq = {}
    for row in shown:
        by_seq[row.seq] = _recorded(row, _effect(row, counting), confinement)
    for retraction, target in _retractions_of(connection, shown):
        if confinement.confined:
            retraction = _restated(retraction, target)
        by_seq[retraction.seq] = _recorded(retraction, "counts", confinement)
    return [by_seq[seq] for seq in sorted(by_seq)]


def _rows(connection: Connection, wanted: ColumnElement[bool]) -> Iterator[_Row]:
    query = select(
        journal.c.seq,
        _of_its_batch(batches.c.recorded_at),
        _of_its_batch(batches.c.origin),
        is_retracted,
        *ENTRY_COLUMNS,
    )
    for seq, recorded_at, origin, retracted, *entry_columns in connection.execute(query.where(wanted)).all():
        entry = Entry(*entry_columns)
        yield _Row(
            seq=seq, recorded_at=recorded_at, origin=origin, retracted=retracted, entry=entry, event=entry.event()
        )


def _of_its_batch(column: ColumnElement[Any]) -> ColumnElement[Any]:
    return select(column).where(batches.c.batch == batch_of_entry).scalar_subquery()


def _seqs_that_count(rows: list[_Row], keys: list[str]) -> set[int]:
    """The rows that are neither retracted nor restated by a later event of their key."""
    events_by_key = defaultdict(list)
    for row in rows:
        if not row.retracted:
            events_by_key[row.entry.key].append(row.event)
    # By identity, since two events can state equal facts and only the later counts.
    latest = {id(fact) for key in keys for fact in latest_facts(events_by_key[key])}
    return {row.seq for row in rows if id(row.event.data) in latest}


def _effect(row: _Row, seqs_that_count: set[int]) -> _Effect:
    if row.seq in seqs_that_count:
        return "counts"
    if row.retracted:
        return "retracted"
    return "superseded"


def _is_shown(row: _Row, confinement: Confinement) -> bool:
    """A confined reader is not shown that a claim was once reported against another employer."""
    fact = row.event.data
    return not isinstance(fact, ClaimReported) or confinement.sees(fact.policy_id)


def _retractions_of(connection: Connection, rows: Iterable[_Row]) -> Iterator[tuple[_Row, _Row]]:
    """Each retraction of one of these rows, with the row that it retracts."""
    retracted = {(row.entry.source, row.entry.id): row for row in rows if row.retracted}
    event_ids = [event_id for _source, event_id in retracted]
    for retraction in _rows(connection, in_streams("retraction", event_ids)):
        # Another source may have retracted an event of its own that has the same id.
        target = retracted.get((retraction.entry.source, retraction.entry.key))
        if target is not None:
            yield retraction, target


def _recorded(row: _Row, effect: _Effect, confinement: Confinement) -> RecordedEvent:
    fact = row.event.data
    as_sent = RecordedEvent(
        recorded_at=format_instant(row.recorded_at),
        recorded_by=row.origin,
        time=format_instant(row.entry.time),
        source=row.entry.source,
        event_id=row.entry.id,
        type=row.entry.type,
        standing=effect,
        policy_id=fact.meaning().get("policy_id"),
        summary=_summary(fact),
        body=row.entry.body,
    )
    if confinement.confined:
        return _without_sender(row, as_sent)
    return as_sent


def _summary(fact: Fact) -> str:
    """A fact in brief, without the id that the reader asked about. A retraction has no one field for that."""
    if isinstance(fact, EventRetracted):
        return summary(fact)
    return summary(fact, fact.key_field)


def _restated(retraction: _Row, target: _Row) -> _Row:
    """A retraction in the ledger's words. The sender's gives its own event id, and can be keyed by anybody's id."""
    withdrawn = target.event.data
    data = {"event_id": target.ledger_id, withdrawn.key_field: withdrawn.message_key()}
    return retraction._replace(
        entry=retraction.entry._replace(body=json_text.write({"data": data}).decode()),
        event=retraction.event._replace(data=EventRetracted.model_validate(data)),
    )


def _without_sender(row: _Row, recorded: RecordedEvent) -> RecordedEvent:
    """An event with nothing that names its sender, as its source does and its id often does."""
    modelled_body = modelled_only(row.entry.body, type(row.event.data))
    envelope = {
        "specversion": "1.0",
        "id": row.ledger_id,
        "type": recorded.type,
        "time": recorded.time,
        "data": json_text.read(modelled_body.encode())["data"],
    }
    body = json_text.write(envelope).decode()
    return replace(recorded, recorded_by=None, source=None, event_id=row.ledger_id, body=body)
