"""The monthly billing run. It is one transaction: a month is closed with all of its invoices, or not at all."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.errors import Refused
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.models import invoice_number
from compledger.events.notices import Notice, Notices
from compledger.events.own import BILLING_RULES, LAST_OF_RUN, Invoice, InvoiceLine, MonthClosed
from compledger.journal import chain, entries, outbox, positions, stale
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months, issued_invoices, lost_invoices
from compledger.projections.reports.billing.holds import HeldYear
from compledger.projections.reports.billing.invoicing import Draft, Rerun, draft_month
from compledger.rules.dates import month_end
from compledger.rules.money import total_dollars
from compledger.rules.words import counted, some_of
from compledger.services.operations.corrections import with_corrections_noted

NUMBERS_UNCHECKED = Notice(
    Code.INVOICE_NUMBERS_UNCHECKED,
    "The published invoices were not checked. If the database has been restored or has failed over since the last "
    "run, this run may give out their numbers again: run `compledger recover` first.",
)

# One of these that is set aside could change any policy's bill.
_KEY_KINDS_THAT_STOP_BILLING = ("retraction", "plan", "invoice")
_FINGERPRINT_DIGITS = 32
_INVOICES_WRITTEN_AT_ONCE = 1000
_INVOICES_READ_AT_ONCE = 200
# Room in a message for the envelope around an invoice.
_ENVELOPE_BYTES = 1000


class Order(NamedTuple):
    """What a billing run is asked to do."""

    month: str
    invoice_date: date
    dry_run: bool
    run_by: str
    # The fingerprint of a preview, if the run may issue only those very invoices.
    expected: str | None = None


@dataclass
class BillingRun:
    """What a billing run issued for a month, or what a dry run would issue."""

    month: str
    invoices: list[Invoice]
    # True if an earlier run closed the month, and these are its invoices.
    repeated: bool = False
    # Policies that were not billed because computing them, or one of their claims, failed.
    held: list[str] = field(default_factory=list)
    warnings: Notices = field(default_factory=list)
    # True if Kafka could not all be read, so that `strict` would have refused.
    kafka_unread: bool = False
    # The policy years that were left as they were billed, because the ledger cannot tell what they owe.
    held_years: list[HeldYear] = field(default_factory=list)

    @property
    def fingerprint(self) -> str:
        """A digest of the invoices. It is the same for a dry run and for the run that issues those very invoices."""
        digest = sha256()
        for invoice in self.invoices:
            digest.update(invoice.model_dump_json(exclude={"number"}).encode())
        return digest.hexdigest()[:_FINGERPRINT_DIGITS]


def run_billing(
    database: Database,
    order: Order,
    today: date,
    progress: engine.Progress | None,
    read_to: Mapping[Partition, int] | None = None,
) -> BillingRun:
    """Closes a month, or previews it. `read_to` is how far the journal held Kafka's partitions, just before."""
    _catch_up(database, order, progress)
    transaction = database.read() if order.dry_run else database.write_views()
    with transaction as connection:
        closed = closed_months(connection)
        if not is_new(closed, order, today):
            return _repeat(connection, closed, order.month)
        _check_nothing_went_back(connection, read_to or {})
        if not order.dry_run:
            engine.work(connection, engine.FACTS)
        run, draft = _draft(connection, closed, order)
        if order.expected is not None and order.expected != run.fingerprint:
            raise changed_since_preview(order.month)
        if not order.dry_run:
            _issue(connection, run, draft, order, first_number=next_number(connection, closed))
        return run


def _catch_up(database: Database, order: Order, progress: engine.Progress | None) -> None:
    with database.read() as connection:
        is_behind = stale.any_marked(connection, engine.FACTS)
    # Catching up marks the views as newly computed, which a preview of a ledger at rest must not do.
    if is_behind or not order.dry_run:
        engine.catch_up(database, None, progress, stages=engine.FACTS)


def is_new(closed: Sequence[MonthClosed], order: Order, today: date) -> bool:
    """Whether an order's month is still to be closed. Raises Refused for one that cannot be billed."""
    month = order.month
    last_day = month_end(month)
    closed_names = [closing.month for closing in closed]
    if month in closed_names:
        return False
    last_closed = max(closed_names, default=None)
    if last_closed is not None and month < last_closed:
        raise Refused(
            f"{month} was never billed, and {last_closed} is closed. What it would have billed is already "
            "on later invoices"
        )
    if not order.dry_run and today <= last_day:
        raise Refused(f"{month} has not ended: the business date is {today}. Preview it with --dry-run")
    return True


def changed_since_preview(month: str) -> Refused:
    """The error for a run whose invoices are not those that a person previewed."""
    return Refused(f"Nothing was billed: {month}'s invoices have changed since the preview. Preview it again")


def _repeat(connection: Connection, closed: Sequence[MonthClosed], month: str) -> BillingRun:
    """A closed month's run, from the invoices that it issued."""
    invoices = issued_invoices(connection, numbers_of(connection, closed, month))
    return BillingRun(month, list(invoices), repeated=True)


def _check_nothing_went_back(connection: Connection, read_to: Mapping[Partition, int]) -> None:
    stored_offsets = positions.stored(connection)
    for partition, offset in read_to.items():
        if stored_offsets.get(partition, 0) < offset:
            raise Refused("Nothing was billed: the database or a topic went back during the run. Run it again")


def _draft(connection: Connection, closed: Sequence[MonthClosed], order: Order) -> tuple[BillingRun, Draft]:
    """The run for a new month, with its invoices not yet numbered, and the draft that it is from."""
    held = _held_policies(connection)
    warnings: list[Notice] = [
        Notice(Code.SET_ASIDE, f"Policy {policy_id} is not billed: it is set aside. See `compledger exceptions`.")
        for policy_id in held
    ]
    last_closing = closed[-1] if closed else None
    if last_closing and last_closing.recovered:
        warning = shortfall(connection, last_closing, held)
        if warning:
            warnings.append(warning)
    draft = draft_month(connection, order.month, order.invoice_date, held)
    invoices = with_corrections_noted(connection, draft.invoices, closed)
    run = BillingRun(order.month, invoices, held=held, warnings=warnings + draft.warnings, held_years=draft.held)
    return run, draft


def _held_policies(connection: Connection) -> list[str]:
    """The policies that are set aside, or that such a claim names. Raises Refused if any policy could be affected."""
    failure = views.failures.c
    stopping = select(failure.kind, failure.key).where(failure.kind.in_(_KEY_KINDS_THAT_STOP_BILLING))
    if stopper := connection.execute(stopping).first():
        key_kind, key = stopper
        raise Refused(f"Nothing was billed: {key_kind} {key} is set aside. See `compledger exceptions`")
    mention = views.claim_mentions.c
    failed_policies = select(failure.key).where(failure.kind == "policy")
    failed_claims = select(failure.key).where(failure.kind == "claim")
    policies_of_failed_claims = select(mention.policy_id).where(mention.claim_id.in_(failed_claims))
    return sorted(connection.scalars(failed_policies.union(policies_of_failed_claims)))


def shortfall(connection: Connection, recovered: MonthClosed, held: Collection[str] = ()) -> Notice | None:
    """A warning if the journal gives less than a recovered month billed.

    Events that came by another way than Kafka went back with the database.
    """
    drafts = draft_month(connection, recovered.month, recovered.invoice_date, held, Rerun(connection)).invoices
    credits = {draft.policy_id: draft.amount for draft in drafts if draft.amount < 0}
    if not credits:
        return None
    amount_short = -sum(credits.values())
    policies = counted(len(credits), "policy", "policies")
    return Notice(
        Code.RECOVERED_MONTH_SHORT,
        f"Through {recovered.month}, a recovered month, the journal gives {amount_short:,} less than was "
        f"billed to {policies} ({some_of(list(credits))}). Billing holds a year that no correction "
        "explains. Send again what came by HTTP, `ingest`, `import` or `plan load` since the backup.",
    )


def _numbers_by_month(closed: Sequence[MonthClosed]) -> dict[str, range]:
    """Each closed month's range of numbers. They run on from month to month, and only lost invoices leave gaps."""
    ranges = {}
    first_number = 1
    for closing in closed:
        first_of_next_month = closing.next_number or (first_number + closing.invoices)
        ranges[closing.month] = range(first_number, first_of_next_month)
        first_number = first_of_next_month
    return ranges


def numbers_of(connection: Connection, closed: Sequence[MonthClosed], month: str) -> list[str]:
    """The numbers of a closed month's invoices."""
    month_range = _numbers_by_month(closed)[month]
    invoice_count = sum(closing.invoices for closing in closed if closing.month == month)
    if len(month_range) == invoice_count:
        return [invoice_number(number) for number in month_range]
    # The range has gaps, so only the journal can say which of its numbers were used.
    issued = connection.scalars(select(journal.c.key).where(entries.in_streams(Invoice.stream)))
    return sorted((number for number in issued if int(number) in month_range), key=int)


def next_number(connection: Connection, closed: Sequence[MonthClosed]) -> int:
    """The first invoice number that has never been given out."""
    after_months = (month_range.stop for month_range in _numbers_by_month(closed).values())
    after_lost = (lost.last + 1 for lost in lost_invoices(connection))
    return max([1, *after_months, *after_lost])


def _issue(connection: Connection, run: BillingRun, draft: Draft, order: Order, first_number: int) -> None:
    """Numbers a run's invoices, journals them with the month's closing, and puts them in the outbox."""
    run.invoices = [
        invoice.model_copy(update={"number": invoice_number(number)})
        for number, invoice in enumerate(run.invoices, first_number)
    ]
    numbers = range(first_number, first_number + len(run.invoices))
    closing = MonthClosed(
        month=run.month,
        invoice_date=order.invoice_date,
        position=chain.head(connection).position,
        invoices=len(run.invoices),
        amount=total_dollars(invoice.amount for invoice in run.invoices),
        held=run.held,
        run_by=order.run_by,
        next_number=numbers.stop,
        rules=BILLING_RULES,
        refused=draft.refused,
    )
    now = time.time_ns()
    origin = f"bill by {order.run_by}"
    for batch in chunks(run.invoices, _INVOICES_WRITTEN_AT_ONCE):
        events = journal_invoices(connection, batch, origin, now)
        _publish(connection, events, numbers)
    fixed_ems = ((f"retro-em-{run.month}-{number}", fixed) for number, fixed in enumerate(draft.fixed_ems, 1))
    entries.append_own(connection, fixed_ems, origin, now)
    journal_closing(connection, closing, origin, now)
    engine.work(connection, engine.FACTS)


def journal_invoices(connection: Connection, invoices: Sequence[Invoice], origin: str, at: int) -> list[Event]:
    """Appends numbered invoices to the journal. An event's id is its number, so no number can be there twice."""
    with_ids = ((f"invoice-{invoice.number}", invoice) for invoice in invoices)
    return entries.append_own(connection, with_ids, origin, at)


def journal_closing(connection: Connection, closing: MonthClosed, origin: str, at: int) -> None:
    """Appends a month's closing to the journal. The event's id is its month, so no month can be closed twice."""
    entries.append_own(connection, [(f"billing-{closing.month}", closing)], origin, at)


def publish_again(connection: Connection, numbers: Collection[str]) -> None:
    """Puts issued invoices in the outbox once more, under the ids that they had."""
    for month_range in _numbers_by_month(closed_months(connection)).values():
        of_month = (number for number in numbers if int(number) in month_range)
        for batch in chunks(of_month, _INVOICES_READ_AT_ONCE):
            events = sorted(entries.read_streams(connection, Invoice.stream, batch).events())
            _publish(connection, events, month_range)


def _publish(connection: Connection, invoice_events: Sequence[Event], numbers_of_run: range) -> None:
    # With this, any one invoice on the topic shows which numbers must never be given out again.
    attributes = {LAST_OF_RUN: invoice_number(numbers_of_run.stop - 1)}
    outbox.enqueue(connection, map(_fit_for_kafka, invoice_events), attributes=attributes)


def _fit_for_kafka(event: Event) -> Event:
    """An invoice's event as it is published. One too large for a message has a line for each policy year."""
    invoice = event.data
    assert isinstance(invoice, Invoice)
    size = len(invoice.model_dump_json().encode())
    if size < MAX_EVENT_BYTES - _ENVELOPE_BYTES:
        return event
    by_year = groupby(invoice.lines, key=lambda line: (line.kind, line.policy_id, line.policy_year))
    summary_lines = [_summary_line(list(lines)) for _, lines in by_year]
    return event._replace(data=invoice.model_copy(update={"lines": summary_lines}))


def _summary_line(lines: Sequence[InvoiceLine]) -> InvoiceLine:
    """One line in place of several of one kind, policy and policy year."""
    first_line = lines[0]
    return first_line.model_copy(
        update={
            "item": "summary",
            "claim_id": None,
            "description": f"{len(lines)} lines: see `compledger invoices`",
            "paid_to_date": None,
            "owed_to_date": total_dollars(line.owed_to_date for line in lines),
            "billed_before": total_dollars(line.billed_before for line in lines),
            "amount": total_dollars(line.amount for line in lines),
        }
    )
