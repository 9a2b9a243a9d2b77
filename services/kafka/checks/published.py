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

from compledger.events.codes import Code
from compledger.events.errors import UsageError
from compledger.events.fields import parse_instant
from compledger.events.models import invoice_number
from compledger.events.notices import Notice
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
from compledger.services.kafka.reading.stretches import Record, Stretch
from compledger.services.kafka.reading.topic_checks import TopicCheck, check_topics

_MOST_DIGITS = 12


class _Heading(NamedTuple):
    """What the lines of a summarised invoice are summed under."""

    line_kind: str
    policy_id: str
    policy_year: int


class Figures(NamedTuple):
    """What makes two invoices the same one, even if one of them was summarised to fit in a message."""

    number: str | None
    policy_id: str
    month: str
    invoice_date: date
    amount: Decimal
    cents_by_heading: frozenset[tuple[_Heading, int]]

    @classmethod
    def of(cls, invoice: Invoice) -> "Figures":
        cents_by_heading = Counter[_Heading]()
        for line in invoice.lines:
            cents_by_heading[_Heading(line.kind, line.policy_id, line.policy_year)] += cents(line.amount)
        return cls(
            number=invoice.number,
            policy_id=invoice.policy_id,
            month=invoice.month,
            invoice_date=invoice.invoice_date,
            amount=invoice.amount,
            cents_by_heading=frozenset(cents_by_heading.items()),
        )


class Published(NamedTuple):
    """An invoice that was read from the topic."""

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
    """The invoice in a message. None if it is not an invoice as the ledger publishes one."""
    try:
        event = json.loads(record.value or b"")
        if (event["source"], event["type"]) != (LEDGER_SOURCE, Invoice.event_type):
            return None
        invoice = Invoice.model_validate(event["data"])
        # This raises if there is no such month.
        month_end(invoice.month)
        if invoice.amount != sum(line.amount for line in invoice.lines):
            return None
        last_of_run = _number(event.get(LAST_OF_RUN, invoice.number))
        return Published(
            invoice=invoice,
            number=_number(invoice.number),
            issued_at=parse_instant(event["time"]),
            last_of_run=last_of_run,
        )
    except (ValueError, ValidationError, UsageError, KeyError, TypeError, RecursionError):
        return None


def _invoices_in(stretch: Stretch) -> list[Published]:
    return list(filter(None, map(published_in, stretch.records)))


def _issued_under_same_numbers(connection: Connection, on_topic: Collection[Published]) -> Iterable[Invoice]:
    return issued_invoices(connection, {invoice_number(published.number) for published in on_topic})


def unknown_among(connection: Connection, on_topic: Collection[Published]) -> list[Published]:
    """The published invoices that the journal has neither as issued nor as lost. A repeat is listed once."""
    if not on_topic:
        return []
    known = {Figures.of(invoice) for invoice in _issued_under_same_numbers(connection, on_topic)}
    known |= {Figures.of(lost.invoice) for lost in lost_invoices(connection) if lost.invoice}
    by_figures = {Figures.of(published.invoice): published for published in on_topic}
    return [published for figures, published in by_figures.items() if figures not in known]


def unknown_fault(unknown: Iterable[Published]) -> Notice:
    numbers = [invoice_number(number) for number in sorted({published.number for published in unknown})]
    return Notice(
        Code.INVOICES_NOT_IN_JOURNAL,
        f"The invoices topic holds {counted(len(numbers), 'invoice')} that the journal lacks ({some_of(numbers)}), as "
        "after a restore or a failover. Run `compledger recover`.",
    )


def unpublished_fault(numbers: Sequence[str]) -> Notice:
    return Notice(
        Code.INVOICES_NOT_ON_TOPIC,
        f"The invoices topic lacks {counted(len(numbers), 'invoice')} that the ledger has sent ({some_of(numbers)}). "
        "`compledger recover` publishes them again.",
    )


def _vanished_fault(count: int) -> Notice:
    return Notice(
        Code.INVOICES_NOT_IN_JOURNAL,
        f"Retention has deleted {counted(count, 'message')} from the invoices topic that the journal cannot account "
        "for, as after a restore. Run `compledger recover`, which sets that many numbers aside, and set the topic's "
        "retention.ms to -1.",
    )


def invoices_topic(logs: Logs) -> TopicCheck:
    return check_topics(logs, [topic_name(logs.settings.topic_prefix, Invoice.topic)])


@dataclass
class InvoiceCheck:
    """What a look at the newest published invoices found. `ends` is how far each partition was checked."""

    faults: list[Notice]
    unchecked: list[Notice]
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
        check.ends = {partition: placement.bounds.stable_end for partition, placement in placements.items()}
        losses = _losses(logs, database, placements.values(), check)
        check.faults += losses

        starts = {partition: stored.get(partition) for partition in placements}
        checked = _Checked(database, starts, remember=remember and not losses)
        for partition, placement in placements.items():
            if placement.resume != placement.journaled:
                checked.up_to(partition, placement.resume, [])
        resume_at = {partition: placement.resume for partition, placement in placements.items()}
        for stretch in logs.read(resume_at, check.ends):
            checked.up_to(stretch.partition, stretch.end, _invoices_in(stretch))

        if checked.unknown:
            check.faults.append(unknown_fault(checked.unknown))
        if checked.unknown or losses:
            check.ends = {}
        if checked.unknown or not checked.overtaken:
            return check


def _losses(logs: Logs, database: Database, placements: Collection[Placement], check: InvoiceCheck) -> list[Notice]:
    """The faults for what Kafka has removed from the topic, where that matters. It notes in `check` what vanished."""
    faults = []
    if any(placement.cut or placement.recreated for placement in placements):
        unpublished = account_for_invoices(logs, database).unpublished
        if unpublished:
            faults.append(unpublished_fault(unpublished))
    check.vanished = _count_vanished(database, placements)
    if check.vanished:
        check.past_vanished = [
            Advance(placement.partition, start=placement.journaled, end=placement.resume)
            for placement in placements
            if placement.gap
        ]
        faults.append(_vanished_fault(check.vanished))
    return faults


def _count_vanished(database: Database, placements: Collection[Placement]) -> int:
    """How many of the messages that were deleted unchecked may be invoices that the journal lacks."""
    gaps = [placement.gap for placement in placements if placement.gap]
    deleted = sum(gap.end_offset - gap.first_offset for gap in gaps)
    if not deleted:
        return 0
    with database.read() as connection:
        issued = connection.execute(select(func.count()).where(entries.in_streams(Invoice.stream))).scalar_one()
        waiting = sum(1 for _ in _numbers_in_outbox(connection))
    sent = issued - waiting
    ever_on_topic = sum(placement.bounds.end for placement in placements)
    # As many messages as the ledger has sent are its own. Any beyond that are repeats, or invoices that it lost.
    return max(min(deleted, ever_on_topic - sent), 0)


class _Checked:
    """Moves the invoices topic's positions past the invoices that the journal has, until it meets one that it lacks."""

    def __init__(self, database: Database, stored: dict[Partition, Position | None], *, remember: bool) -> None:
        self._database = database
        self._stored = stored
        self._remember = remember
        self.unknown: list[Published] = []
        # Someone else moved a position meanwhile, or the database went back.
        self.overtaken = False

    def up_to(self, partition: Partition, end: Position, on_topic: list[Published]) -> None:
        # One transaction, so that the position vouches for the very database that it is stored in.
        transaction = self._database.write if self._remember else self._database.read
        with transaction() as connection:
            self.unknown += unknown_among(connection, on_topic)
            if self._remember and not self.unknown:
                move = Advance(partition, start=self._stored[partition], end=end)
                refused = positions.advance(connection, [move])
                if refused:
                    self.overtaken = True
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
    """Reads the whole topic, and finds what became of each of the journal's invoices."""
    account = InvoiceAccount(invoices_topic(logs))
    if not account.topic.partitions:
        return account
    # Before the topic is read: an invoice that has left the outbox is on the topic already.
    with database.read() as connection:
        issued_at = _times_of_issue(connection)
        waiting = set(_numbers_in_outbox(connection))
    bounds = logs.insisting(account.topic.partitions, logs.bounds)
    # For each partition whose start is deleted, the time of the oldest invoice that it still has.
    kept_since: dict[Partition, int | None] = {partition: None for partition in bounds if bounds[partition].first}
    numbers_on_topic = set()
    for stretch in logs.read_all(bounds):
        on_topic = []
        for record in stretch.records:
            if published := published_in(record):
                on_topic.append(published)
            else:
                account.strays.append(broker.message_of(record).place)
        with database.read() as connection:
            account.unknown += unknown_among(connection, on_topic)
            numbers_on_topic |= _own_numbers(connection, on_topic)
        if on_topic and stretch.partition in kept_since and kept_since[stretch.partition] is None:
            oldest, *_ = on_topic
            kept_since[stretch.partition] = oldest.issued_at
    for number in sorted(issued_at, key=int):
        if number in numbers_on_topic:
            account.published += 1
        elif number in waiting:
            account.waiting += 1
        elif any(since is None or issued_at[number] <= since for since in kept_since.values()):
            account.deleted += 1
        else:
            account.unpublished.append(number)
    return account


def _times_of_issue(connection: Connection) -> dict[str, int]:
    """When each of the journal's invoices was issued, by number."""
    numbers_and_times = select(journal.c.key, journal.c.time).where(entries.in_streams("invoice"))
    return dict(connection.execute(numbers_and_times).all())


def _own_numbers(connection: Connection, on_topic: Collection[Published]) -> set[str | None]:
    """The numbers of the journal's invoices that are among these, with the same figures."""
    figures_on_topic = {Figures.of(published.invoice) for published in on_topic}
    issued = _issued_under_same_numbers(connection, on_topic)
    return {invoice.number for invoice in issued if Figures.of(invoice) in figures_on_topic}


def _numbers_in_outbox(connection: Connection) -> Iterator[str]:
    bodies = select(outbox.c.body).where(outbox.c.topic == Invoice.topic).execution_options(yield_per=200)
    return (json.loads(body)["data"]["number"] for body in connection.scalars(bodies))
