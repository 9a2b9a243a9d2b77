"""The monthly billing run. It is one transaction: a month is closed with all of its invoices, or not at all."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.envelope import Event
from compledger.events.errors import Refused
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.models import invoice_number
from compledger.events.own import LAST_OF_RUN, Invoice, InvoiceLine, MonthClosed
from compledger.journal import chain, entries, outbox, positions, stale
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months, issued_invoices, lost_invoices
from compledger.projections.reports.billing.invoicing import draft_invoices
from compledger.rules.dates import month_end
from compledger.rules.money import cents, dollars
from compledger.rules.words import counted, some_of

NUMBERS_UNCHECKED = (
    "The published invoices were not checked. If the database has been restored or has failed over since the last "
    "run, this run may give out their numbers again: run `compledger recover` first."
)


class Order(NamedTuple):
    month: str
    invoice_date: date
    dry_run: bool
    run_by: str
    expected: str | None = None


@dataclass
class BillingRun:
    month: str
    invoices: list[Invoice]
    # True if an earlier run closed the month, and these are its invoices.
    repeated: bool = False
    # Policies that were not billed because computing them, or one of their claims, failed.
    held: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # True if Kafka could not all be read, so that `strict` would have refused.
    kafka_unread: bool = False

    @property
    def fingerprint(self) -> str:
        """The same for a dry run and for the run that issues those very invoices."""
        digest = sha256()
        for invoice in self.invoices:
            digest.update(invoice.model_dump_json(exclude={"number"}).encode())
        return digest.hexdigest()[:32]


def is_new(closed: Sequence[MonthClosed], order: Order, today: date) -> bool:
    """False for a month that is closed already. Raises Refused for one that cannot be billed."""
    month = order.month
    last_day = month_end(month)
    if month in (run.month for run in closed):
        return False
    if closed and month < closed[-1].month:
        raise Refused(
            f"{month} was never billed, and {closed[-1].month} is closed. What it would have billed is already "
            "on later invoices"
        )
    if not order.dry_run and today <= last_day:
        raise Refused(f"{month} has not ended: the business date is {today}. Preview it with --dry-run")
    return True


def changed_since_preview(month: str) -> Refused:
    return Refused(f"Nothing was billed: {month}'s invoices have changed since the preview. Preview it again")


def run_billing(
    database: Database,
    order: Order,
    today: date,
    progress: engine.Progress | None,
    read_to: Mapping[Partition, int] | None = None,
) -> BillingRun:
    """`read_to` is how far the journal was found to hold Kafka's partitions, just before."""
    month, invoice_date, dry_run = order[:3]
    with database.read() as connection:
        is_behind = stale.any_marked(connection, engine.FACTS)
    # Catching up marks the views as newly computed, which a preview of a ledger at rest must not do.
    if is_behind or not dry_run:
        engine.catch_up(database, None, progress, stages=engine.FACTS)
    with database.read() if dry_run else database.write_views() as connection:
        closed = closed_months(connection)
        if not is_new(closed, order, today):
            return _repeat(connection, closed, month)
        stored = positions.stored(connection)
        if any(stored.get(partition, 0) < offset for partition, offset in (read_to or {}).items()):
            raise Refused("Nothing was billed: the database or a topic went back during the run. Run it again")
        if not dry_run:
            engine.work(connection, engine.FACTS)
        run = BillingRun(month, [], held=_held(connection))
        run.warnings = [
            f"Policy {key} is not billed: it is set aside. See `compledger exceptions`." for key in run.held
        ]
        if closed and closed[-1].recovered and (short := shortfall(connection, closed[-1], run.held)):
            run.warnings.append(short)
        run.invoices = list(draft_invoices(connection, month, invoice_date, run.held, run.warnings))
        if order.expected is not None and order.expected != run.fingerprint:
            raise changed_since_preview(month)
        if not dry_run:
            _issue(connection, run, order, first_number=next_number(connection, closed))
        return run


def shortfall(connection: Connection, recovered: MonthClosed, held: Collection[str] = ()) -> str | None:
    """Events that came by another way than Kafka went back with the database, and the next run would credit them."""
    drafts = draft_invoices(connection, recovered.month, recovered.invoice_date, held, [])
    credits = {draft.policy_id: draft.amount for draft in drafts if draft.amount < 0}
    if not credits:
        return None
    return (
        f"Through {recovered.month}, a recovered month, the journal gives {-sum(credits.values()):,} less than was "
        f"billed to {counted(len(credits), 'policy', 'policies')} ({some_of(list(credits))}), which billing credits. "
        "Unless corrections explain that, send again what came by HTTP, `ingest`, `import` or `plan load` since the "
        "backup."
    )


def _spans(closed: Sequence[MonthClosed]) -> dict[str, range]:
    """Each closed month's numbers. They run on from month to month, and only lost invoices leave some unused."""
    spans = {}
    first = 1
    for run in closed:
        spans[run.month] = range(first, run.next_number or first + run.invoices)
        first = spans[run.month].stop
    return spans


def numbers_of(connection: Connection, closed: Sequence[MonthClosed], month: str) -> list[str]:
    """The numbers of a closed month's invoices."""
    span = _spans(closed)[month]
    if len(span) == sum(run.invoices for run in closed if run.month == month):
        return list(map(invoice_number, span))
    issued = connection.scalars(select(journal.c.key).where(entries.in_streams(Invoice.stream)))
    return sorted((number for number in issued if int(number) in span), key=int)


def next_number(connection: Connection, closed: Sequence[MonthClosed]) -> int:
    """The first invoice number that has never been given out."""
    after_months = (span.stop for span in _spans(closed).values())
    after_lost = (lost.last + 1 for lost in lost_invoices(connection))
    return max([1, *after_months, *after_lost])


def _repeat(connection: Connection, closed: Sequence[MonthClosed], month: str) -> BillingRun:
    return BillingRun(month, list(issued_invoices(connection, numbers_of(connection, closed, month))), repeated=True)


def _held(connection: Connection) -> list[str]:
    failure, mention = views.failures.c, views.claim_mentions.c
    broad = select(failure.kind, failure.key).where(failure.kind.in_(("retraction", "plan", "invoice")))
    for kind, key in connection.execute(broad):
        raise Refused(f"Nothing was billed: {kind} {key} is set aside. See `compledger exceptions`")
    policies = select(failure.key).where(failure.kind == "policy")
    of_claims = select(mention.policy_id).where(
        mention.claim_id.in_(select(failure.key).where(failure.kind == "claim"))
    )
    return sorted(connection.scalars(policies.union(of_claims)))


def _issue(connection: Connection, run: BillingRun, order: Order, first_number: int) -> None:
    run.invoices = [
        invoice.model_copy(update={"number": invoice_number(number)})
        for number, invoice in enumerate(run.invoices, first_number)
    ]
    closing = MonthClosed(
        month=run.month,
        invoice_date=order.invoice_date,
        position=chain.head(connection).position,
        invoices=len(run.invoices),
        amount=dollars(sum(cents(invoice.amount) for invoice in run.invoices)),
        held=run.held,
        run_by=order.run_by,
        next_number=first_number + len(run.invoices),
    )
    now, origin = time.time_ns(), f"bill by {order.run_by}"
    # With this, any one invoice on the topic shows which numbers must never be given out again.
    about_run = {LAST_OF_RUN: invoice_number(first_number + len(run.invoices) - 1)}
    for some in chunks(run.invoices, 1000):
        events = journal_invoices(connection, some, origin, now)
        outbox.enqueue(connection, map(_fit_for_kafka, events), attributes=about_run)
    journal_closing(connection, closing, origin, now)
    engine.work(connection, engine.FACTS)


def journal_invoices(connection: Connection, invoices: Sequence[Invoice], origin: str, at: int) -> list[Event]:
    return entries.append_own(connection, ((f"invoice-{one.number}", one) for one in invoices), origin, at)


def journal_closing(connection: Connection, closing: MonthClosed, origin: str, at: int) -> None:
    entries.append_own(connection, [(f"billing-{closing.month}", closing)], origin, at)


def publish_again(connection: Connection, numbers: Collection[str]) -> None:
    """Puts issued invoices in the outbox once more, under the ids that they had."""
    for span in _spans(closed_months(connection)).values():
        about_run = {LAST_OF_RUN: invoice_number(span.stop - 1)}
        for some in chunks((number for number in numbers if int(number) in span), 200):
            events = sorted(entries.read_streams(connection, Invoice.stream, some).events())
            outbox.enqueue(connection, map(_fit_for_kafka, events), attributes=about_run)


def _fit_for_kafka(event: Event) -> Event:
    """An invoice too large for one message is announced with one line for each policy year."""
    invoice = event.data
    assert isinstance(invoice, Invoice)
    if len(invoice.model_dump_json().encode()) < MAX_EVENT_BYTES - 1000:
        return event
    years = groupby(invoice.lines, key=lambda line: (line.kind, line.policy_id, line.policy_year))
    return event._replace(data=invoice.model_copy(update={"lines": [_summed(list(lines)) for _, lines in years]}))


def _summed(lines: Sequence[InvoiceLine]) -> InvoiceLine:
    sums = {
        name: dollars(sum(cents(getattr(line, name)) for line in lines))
        for name in ("owed_to_date", "billed_before", "amount")
    }
    about = {"item": "summary", "claim_id": None, "paid_to_date": None}
    return lines[0].model_copy(update=sums | about | {"description": f"{len(lines)} lines: see `compledger invoices`"})
