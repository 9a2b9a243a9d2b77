"""Takes back, from the `invoices` topic, the invoices and closed months that a database lost by going back."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.models import invoice_number
from compledger.events.notices import Notice, Notices
from compledger.events.own import InvoiceLost, MonthClosed
from compledger.journal import chain, entries, positions
from compledger.journal.database import Database
from compledger.journal.sql import chunks
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months
from compledger.rules.money import total_dollars
from compledger.rules.words import some_of
from compledger.services.kafka import broker
from compledger.services.kafka.catching_up import (
    TopicsCompacted,
    publish_invoices,
    rejected_since_last_run,
    take_in_topics,
)
from compledger.services.kafka.checks import announced
from compledger.services.kafka.checks.published import (
    InvoiceCheck,
    Published,
    account_for_invoices,
    check_invoices,
    unknown_among,
)
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.placing import MessagesLost
from compledger.services.kafka.reading.topic_checks import other_prefix
from compledger.services.operations import billing
from compledger.services.settings import Settings

_INVOICES_PER_APPEND = 1000


@dataclass
class Recovery:
    """What `recover` did, or with `dry_run` would do."""

    # The months that are closed again, and the number and the sum of their invoices.
    months: list[str] = field(default_factory=list)
    invoices: int = 0
    amount: Decimal = Decimal("0.00")
    # Numbers that were given out and cannot be taken back. Each is listed under `exceptions`, and never used again.
    lost: list[str] = field(default_factory=list)
    # The journal's invoices that Kafka had lost, and that are published again.
    republished: list[str] = field(default_factory=list)
    warnings: Notices = field(default_factory=list)


@dataclass(frozen=True)
class _Run:
    """The invoices of one billing run that are on the topic, in order of number. There is at least one."""

    published: list[Published]

    @property
    def first(self) -> Published:
        return self.published[0]

    @property
    def month(self) -> str:
        return self.first.invoice.month

    @property
    def last_number(self) -> int:
        """The last number that the run gave out, whether or not that invoice reached the topic."""
        last = self.published[-1]
        return max(last.number, last.last_of_run)

    @property
    def repeats_a_number(self) -> bool:
        return len({published.number for published in self.published}) < len(self.published)

    def precedes(self, other: "_Run") -> bool:
        """Whether this run comes before another, both by its month and by its numbers."""
        return self.month < other.month and self.last_number < other.first.number


def recover(
    settings: Settings, database: Database, actor: str, progress: engine.Progress | None, *, dry_run: bool
) -> Recovery:
    """Takes in the input topics, journals the invoices that only Kafka has, and publishes those that it lacks."""
    origin = f"recover by {actor}"
    recovery = Recovery()
    # This raises if the settings name no brokers, or contradict each other.
    broker.client_options(settings)
    if misdirected := other_prefix(settings, database):
        raise Refused(f"Nothing was recovered. {misdirected}")
    with connected(settings) as logs:
        account = account_for_invoices(logs, database)
        if not account.topic.partitions:
            raise Refused(f"Nothing was recovered. {' '.join(account.topic.faults)}")
        recovery.warnings += account.topic.faults
        recent = check_invoices(logs, database, remember=False)
        if not dry_run:
            recovery.warnings += _take_in(logs, database, origin, progress)
        last_announced = announced.last_announcements(logs, recovery.warnings)
    recovery.republished = account.unpublished

    transaction = database.read() if dry_run else database.write_views()
    with transaction as connection:
        # Both are asked again under the lock, since another `recover` may have run meanwhile.
        vanished = _still_vanished(connection, recent)
        unknown = unknown_among(connection, account.unknown)
        runs, losses = _sort_out(connection, unknown, vanished)
        _describe(recovery, runs, losses)
        if dry_run:
            return recovery
        positions.advance(connection, recent.past_vanished)
        for run in runs:
            _take_back(connection, run, actor, origin)
        entries.append_own(connection, ((_id_of(loss), loss) for loss in losses), origin, time.time_ns())
        billing.publish_again(connection, account.unpublished)
        announced.remember(connection, announced.forgotten(connection, last_announced))
        engine.work(connection, engine.FACTS, progress=progress)
        if runs:
            last_closed = closed_months(connection)[-1]
            if shortfall := billing.shortfall(connection, last_closed):
                recovery.warnings.append(Notice(Code.RECOVERED_MONTH_SHORT, shortfall))
    engine.catch_up(database, None, progress)
    recovery.warnings += publish_invoices(settings, database)
    return recovery


def _take_in(logs: Logs, database: Database, origin: str, progress: engine.Progress | None) -> list[Notice]:
    """Brings back the events first, so that the months are closed on what they were billed from. Returns warnings.

    Events that cannot be had are no reason to leave invoice numbers open to a second use, so they only warn.
    """
    try:
        taken = take_in_topics(logs, database, origin, progress)
    except TopicsCompacted as error:
        return [Notice(Code.TOPIC_COMPACTED, str(error))]
    except MessagesLost as error:
        return [Notice(Code.MESSAGES_LOST, str(error))]
    return taken.doubts + rejected_since_last_run(database)


def _still_vanished(connection: Connection, check: InvoiceCheck) -> int:
    """The check's count of vanished invoices, or 0 if the stored positions have all gone past them since."""
    stored = positions.read(connection)
    is_unsettled = any(stored.get(move.partition) == move.start for move in check.past_vanished)
    return check.vanished if is_unsettled else 0


def _sort_out(
    connection: Connection, unknown: Collection[Published], vanished: int
) -> tuple[list[_Run], list[InvoiceLost]]:
    """The runs that can be taken back, oldest first, and the numbers that cannot.

    `vanished` more invoices may have been issued, and deleted from the topic since.
    """
    closed = closed_months(connection)
    last_closed_month = closed[-1].month if closed else ""
    first_free = billing.next_number(connection, closed)
    taken_back: list[_Run] = []
    losses = []
    # If a month was billed twice, the later run is the one that the employers heard of last.
    for run in sorted(_by_run(unknown), key=lambda run: run.first.issued_at, reverse=True):
        follows_journal = run.month > last_closed_month and run.first.number >= first_free
        fits_others = all(run.precedes(other) or other.precedes(run) for other in taken_back)
        if follows_journal and fits_others and not run.repeats_a_number:
            taken_back.append(run)
        else:
            losses += [
                InvoiceLost(first=published.number, last=published.number, invoice=published.invoice)
                for published in run.published
            ]
    highest = max((max(published.number, published.last_of_run) for published in unknown), default=0)
    if vanished:
        last_in_journal = first_free - 1
        highest = max(highest, last_in_journal + vanished + len(unknown))
    losses += _never_seen(first_free, highest, {published.number for published in unknown})
    taken_back.sort(key=lambda run: run.first.number)
    losses.sort(key=lambda loss: loss.first)
    return taken_back, losses


def _by_run(unknown: Collection[Published]) -> list[_Run]:
    by_month_and_time = defaultdict(list)
    for published in sorted(unknown, key=lambda published: published.number):
        by_month_and_time[published.invoice.month, published.issued_at].append(published)
    return [_Run(invoices) for invoices in by_month_and_time.values()]


def _never_seen(first: int, last: int, seen: Collection[int]) -> Iterator[InvoiceLost]:
    """The spans of numbers from `first` to `last` that may have been given out, and that the topic lacks."""
    for number in sorted({*seen, last + 1}):
        if number > first:
            yield InvoiceLost(first=first, last=number - 1, invoice=None)
        first = max(first, number + 1)


def _id_of(loss: InvoiceLost) -> str:
    """The id of the event that records a loss. The same loss always has the same id."""
    digest = sha256(loss.model_dump_json().encode()).hexdigest()
    return f"lost-{invoice_number(loss.first)}-{digest[:16]}"


def _total(invoices: Collection[Published]) -> Decimal:
    return total_dollars(published.invoice.amount for published in invoices)


def _describe(recovery: Recovery, runs: Sequence[_Run], losses: Sequence[InvoiceLost]) -> None:
    invoices = [published for run in runs for published in run.published]
    recovery.months = [run.month for run in runs]
    recovery.invoices = len(invoices)
    recovery.amount = _total(invoices)
    recovery.lost = [loss.numbers() for loss in losses]
    if losses:
        warning = (
            f"Some invoices cannot be taken back: {some_of(recovery.lost)}. They do not count as "
            "billed. See `compledger exceptions`."
        )
        recovery.warnings.append(Notice(Code.INVOICE_LOST, warning))


def _take_back(connection: Connection, run: _Run, actor: str, origin: str) -> None:
    """Journals a run's invoices under the ids and the time that they were published with, and closes their month."""
    closing = MonthClosed(
        month=run.month,
        invoice_date=run.first.invoice.invoice_date,
        position=chain.head(connection).position,
        invoices=len(run.published),
        amount=_total(run.published),
        held=[],
        run_by=actor,
        next_number=run.last_number + 1,
        recovered=True,
    )
    issued_at = run.first.issued_at
    for chunk in chunks(run.published, _INVOICES_PER_APPEND):
        billing.journal_invoices(connection, [published.invoice for published in chunk], origin, issued_at)
    billing.journal_closing(connection, closing, origin, issued_at)
