"""The invoices on the `invoices` topic, held against the journal's. The topic outlives a database that goes back."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import Connection, func, select

from compledger.events.errors import UsageError
from compledger.events.fields import parse_instant
from compledger.events.models import invoice_number
from compledger.events.own import LAST_OF_RUN, LEDGER_SOURCE, Invoice
from compledger.events.topics import topic_name
from compledger.journal import entries, positions
from compledger.journal.database import Database
from compledger.journal.positions import Advance, Partition, Position
from compledger.journal.tables import journal, outbox
from compledger.projections.reads.deductibles import issued_invoices, lost_invoices
from compledger.rules.dates import month_end
from compledger.rules.money import cents
from compledger.rules.words import counted, some_of
from compledger.services.kafka import broker
from compledger.services.kafka.reading.logs import Logs
from compledger.services.kafka.reading.placing import Placement, place
from compledger.services.kafka.reading.stretches import Record
from compledger.services.kafka.reading.topic_checks import Fault, TopicCheck, check_topics

_MOST_DIGITS = 12


class Figures(NamedTuple):
    """What makes two invoices the same one, even if one of them was summarised to fit in a message."""

    number: str | None
    policy_id: str
    month: str
    invoice_date: date
    amount: Decimal
    by_year: frozenset[tuple[tuple[str, str, int], int]]

    @classmethod
    def of(cls, invoice: Invoice) -> "Figures":
        by_year = Counter[tuple[str, str, int]]()
        for line in invoice.lines:
            by_year[line.kind, line.policy_id, line.policy_year] += cents(line.amount)
        sums = frozenset(by_year.items())
        return cls(invoice.number, invoice.policy_id, invoice.month, invoice.invoice_date, invoice.amount, sums)


class Published(NamedTuple):
    invoice: Invoice
    number: int
    # All the invoices of one billing run have the same time.
    issued_at: int
    # The last number that its run gave out, if the message says so.
    last_of_run: int


def _number(text: object) -> int:
    if not isinstance(text, str) or not text.isdecimal() or text != invoice_number(text) or len(text) > _MOST_DIGITS:
        raise ValueError("not an invoice number")
    return int(text)


def published_in(record: Record) -> Published | None:
    """None for a message that is not an invoice as the ledger publishes one."""
    try:
        event = json.loads(record.value or b"")
        if (event["source"], event["type"]) != (LEDGER_SOURCE, Invoice.event_type):
            return None
        invoice = Invoice.model_validate(event["data"])
        month_end(invoice.month)
        if invoice.amount != sum(line.amount for line in invoice.lines):
            return None
        last_of_run = _number(event.get(LAST_OF_RUN, invoice.number))
        return Published(invoice, _number(invoice.number), parse_instant(event["time"]), last_of_run)
    except (ValueError, ValidationError, UsageError, KeyError, TypeError, RecursionError):
        return None


def unknown_among(connection: Connection, published: Collection[Published]) -> list[Published]:
    """Those that the journal has neither as an invoice nor as one that was lost. A repeat is listed once."""
    if not published:
        return []
    ours = issued_invoices(connection, {invoice_number(one.number) for one in published})
    known = {*map(Figures.of, ours), *(Figures.of(lost.invoice) for lost in lost_invoices(connection) if lost.invoice)}
    by_figures = {Figures.of(one.invoice): one for one in published}
    return [one for figures, one in by_figures.items() if figures not in known]


def unknown_fault(unknown: Iterable[Published]) -> Fault:
    numbers = [invoice_number(number) for number in sorted({one.number for one in unknown})]
    return Fault(
        "invoice_unknown",
        f"The invoices topic holds {counted(len(numbers), 'invoice')} that the journal lacks ({some_of(numbers)}), as "
        "after a restore or a failover. Run `compledger recover`.",
    )


def invoices_topic(logs: Logs) -> TopicCheck:
    return check_topics(logs, [topic_name(logs.settings.topic_prefix, Invoice.topic)])


def unpublished_fault(numbers: Sequence[str]) -> Fault:
    return Fault(
        "invoice_unpublished",
        f"The invoices topic lacks {counted(len(numbers), 'invoice')} that the ledger has sent ({some_of(numbers)}). "
        "`compledger recover` publishes them again.",
    )


@dataclass
class InvoiceCheck:
    """`ends` is how far each partition was checked."""

    faults: list[Fault]
    unchecked: list[str]
    ends: dict[Partition, int] = field(default_factory=dict)
    # At most this many invoices that the journal lacks were deleted from the topic before anyone looked.
    vanished: int = 0
    # The moves that would go on past those.
    past_vanished: list[Advance] = field(default_factory=list)


def check_invoices(logs: Logs, database: Database, *, remember: bool) -> InvoiceCheck:
    """Looks at the invoices published since the last check that was remembered.

    That place is kept in the ledger's database, so it goes back whenever the journal does. It never moves past a fault.
    """
    while True:
        topic = invoices_topic(logs)
        check = InvoiceCheck(topic.faults, topic.unchecked)
        with database.read() as connection:
            stored = positions.read(connection)
        placements = logs.insisting(topic.partitions, partial(place, logs, journaled=stored))
        check.ends = {partition: one.bounds.stable_end for partition, one in placements.items()}
        losses = _losses(logs, database, placements.values(), check)
        check.faults += losses
        starts = {partition: stored.get(partition) for partition in placements}
        checked = _Checked(database, starts, remember and not losses)
        for partition, one in placements.items():
            if one.resume != one.journaled:
                checked.up_to(partition, one.resume, [])
        for stretch in logs.read({partition: one.resume for partition, one in placements.items()}, check.ends):
            checked.up_to(stretch.partition, stretch.end, list(filter(None, map(published_in, stretch.records))))
        if checked.unknown:
            check.faults.append(unknown_fault(checked.unknown))
        if checked.unknown or losses:
            check.ends = {}
        if checked.unknown or not checked.overtaken:
            return check


def _losses(logs: Logs, database: Database, placements: Collection[Placement], check: InvoiceCheck) -> list[Fault]:
    """What Kafka has removed from the topic, where that matters."""
    faults = []
    was_cut = any(one.cut or one.gap_kind == "recreated" for one in placements)
    if was_cut and (unpublished := account_for_invoices(logs, database).unpublished):
        faults.append(unpublished_fault(unpublished))
    if deleted := sum(one.gap.end_offset - one.gap.first_offset for one in placements if one.gap):
        with database.read() as connection:
            issued = connection.execute(select(func.count()).where(entries.in_streams(Invoice.stream))).scalar_one()
            sent = issued - sum(1 for _ in _in_outbox(connection))
        # As many messages as the ledger has sent are its own. Any beyond that are repeats, or invoices that it lost.
        check.vanished = max(min(deleted, sum(one.bounds.end for one in placements) - sent), 0)
    if check.vanished:
        check.past_vanished = [Advance(one.partition, one.journaled, one.resume) for one in placements if one.gap]
        cause = f"Retention has deleted {counted(check.vanished, 'message')} from the invoices topic that the journal"
        remedy = "Run `compledger recover`, which sets that many numbers aside, and set the topic's retention.ms to -1."
        faults.append(Fault("invoice_unknown", f"{cause} cannot account for, as after a restore. {remedy}"))
    return faults


class _Checked:
    """Moves the invoices topic's positions past the invoices that the journal has, until it meets one that it lacks."""

    def __init__(self, database: Database, stored: dict[Partition, Position | None], remember: bool) -> None:
        self._database = database
        self._stored = stored
        self._remember = remember
        self.unknown: list[Published] = []
        # Someone else moved a position meanwhile, or the database went back.
        self.overtaken = False

    def up_to(self, partition: Partition, end: Position, published: list[Published]) -> None:
        # One transaction, so that the position vouches for the very database that it is stored in.
        with self._database.write() if self._remember else self._database.read() as connection:
            self.unknown += unknown_among(connection, published)
            if self._remember and not self.unknown:
                self.overtaken |= bool(
                    positions.advance(connection, [Advance(partition, self._stored[partition], end)])
                )
                self._stored[partition] = end


@dataclass
class InvoiceAccount:
    """The whole topic against the whole journal."""

    topic: TopicCheck
    # The numbers of the journal's invoices that the topic has, that wait in the outbox, and that retention deleted.
    published: int = 0
    waiting: int = 0
    deleted: int = 0
    # The journal's invoices that the topic should have and lacks.
    unpublished: list[str] = field(default_factory=list)
    unknown: list[Published] = field(default_factory=list)
    # The places of messages that are not invoices.
    strays: list[str] = field(default_factory=list)


def account_for_invoices(logs: Logs, database: Database) -> InvoiceAccount:
    account = InvoiceAccount(invoices_topic(logs))
    if not account.topic.partitions:
        return account
    # Before the topic is read: an invoice that has left the outbox is on the topic already.
    with database.read() as connection:
        issued_at = dict(
            connection.execute(select(journal.c.key, journal.c.time).where(entries.in_streams("invoice"))).all()
        )
        waiting = set(_in_outbox(connection))
    bounds = logs.insisting(account.topic.partitions, logs.bounds)
    # For each partition whose start is deleted, the time of the oldest invoice that it still has.
    kept_since: dict[Partition, int | None] = {partition: None for partition, one in bounds.items() if one.first}
    found = set()
    for stretch in logs.read_all(bounds):
        invoices = {record.offset: published_in(record) for record in stretch.records}
        account.strays += [broker.message_of(one).place for one in stretch.records if not invoices[one.offset]]
        published = list(filter(None, invoices.values()))
        with database.read() as connection:
            account.unknown += unknown_among(connection, published)
            found |= _own_numbers(connection, published)
        if published and kept_since.get(stretch.partition, 0) is None:
            kept_since[stretch.partition] = published[0].issued_at
    for number in sorted(issued_at, key=int):
        if number in found:
            account.published += 1
        elif number in waiting:
            account.waiting += 1
        elif any(since is None or issued_at[number] <= since for since in kept_since.values()):
            account.deleted += 1
        else:
            account.unpublished.append(number)
    return account


def _own_numbers(connection: Connection, published: Collection[Published]) -> set[str | None]:
    seen = {Figures.of(one.invoice) for one in published}
    ours = issued_invoices(connection, {invoice_number(one.number) for one in published})
    return {invoice.number for invoice in ours if Figures.of(invoice) in seen}


def _in_outbox(connection: Connection) -> Iterator[str]:
    bodies = select(outbox.c.body).where(outbox.c.topic == Invoice.topic).execution_options(yield_per=200)
    return (json.loads(body)["data"]["number"] for body in connection.scalars(bodies))
