"""Takes back, from the `invoices` topic, the invoices and closed months that a database lost by going back."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256

from sqlalchemy import Connection

from compledger.events.errors import Refused
from compledger.events.models import invoice_number
from compledger.events.own import InvoiceLost, MonthClosed
from compledger.journal import chain, entries, positions
from compledger.journal.database import Database
from compledger.journal.sql import chunks
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months
from compledger.rules.money import cents, dollars
from compledger.rules.words import some_of
from compledger.services.kafka import broker
from compledger.services.kafka.catching_up import publish_invoices, rejected_since_last_run, take_in_topics
from compledger.services.kafka.checks import announced
from compledger.services.kafka.checks.published import Published, account_for_invoices, check_invoices, unknown_among
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.topic_checks import CannotGoOn, other_prefix
from compledger.services.operations import billing
from compledger.services.settings import Settings

# The invoices of one billing run that are on the topic, in order of number.
_Run = list[Published]


@dataclass
class Recovery:
    """What `recover` did, or with `dry_run` would do."""

    months: list[str] = field(default_factory=list)
    invoices: int = 0
    amount: Decimal = Decimal("0.00")
    # Numbers that were given out and cannot be taken back. Each is listed under `exceptions`, and never used again.
    lost: list[str] = field(default_factory=list)
    # The journal's invoices that Kafka had lost, and that are published again.
    republished: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def recover(
    settings: Settings, database: Database, actor: str, progress: engine.Progress | None, *, dry_run: bool
) -> Recovery:
    origin = f"recover by {actor}"
    recovery = Recovery()
    broker.client_options(settings)
    if misdirected := other_prefix(settings, database):
        raise Refused(f"Nothing was recovered. {misdirected.message}")
    with connected(settings) as logs:
        account = account_for_invoices(logs, database)
        if not account.topic.partitions:
            raise Refused(f"Nothing was recovered. {' '.join(fault.message for fault in account.topic.faults)}")
        recovery.warnings += [fault.message for fault in account.topic.faults]
        recent = check_invoices(logs, database, remember=False)
        if not dry_run:
            recovery.warnings += _take_in(logs, database, origin, progress)
        last_announced = announced.last_announcements(logs, recovery.warnings)
    recovery.republished = account.unpublished
    with database.read() if dry_run else database.write_views() as connection:
        # Asked again under the lock, since another `recover` may have run meanwhile.
        stored = positions.read(connection)
        is_unsettled = any(stored.get(move.partition) == move.start for move in recent.past_vanished)
        vanished = recent.vanished if is_unsettled else 0
        runs, losses = _sort_out(connection, unknown_among(connection, account.unknown), vanished)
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
        if runs and (short := billing.shortfall(connection, closed_months(connection)[-1])):
            recovery.warnings.append(short)
    engine.catch_up(database, None, progress)
    recovery.warnings += publish_invoices(settings, database)
    return recovery


def _take_in(logs: Logs, database: Database, origin: str, progress: engine.Progress | None) -> list[str]:
    """Brings back the events first, so that the months are closed on what they were billed from. Returns warnings."""
    try:
        taken = take_in_topics(logs, database, origin, progress)
    except CannotGoOn as error:
        # That is no reason to leave invoice numbers open to a second use.
        return [str(error)]
    return taken.doubts + rejected_since_last_run(database)


def _sort_out(
    connection: Connection, unknown: Collection[Published], vanished: int
) -> tuple[list[_Run], list[InvoiceLost]]:
    """The runs that can be taken back, oldest first, and the numbers that cannot.

    `vanished` more invoices may have been issued, and deleted from the topic since.
    """
    closed = closed_months(connection)
    last_closed = closed[-1].month if closed else ""
    first_free = billing.next_number(connection, closed)
    taken: list[_Run] = []
    losses = []
    # If a month was billed twice, the later run is the one that the employers heard of last.
    for run in sorted(_by_run(unknown), key=lambda run: run[0].issued_at, reverse=True):
        month = run[0].invoice.month
        follows_journal = month > last_closed and run[0].number >= first_free
        fits_taken = all(_precedes(run, other) or _precedes(other, run) for other in taken)
        if follows_journal and fits_taken and len({one.number for one in run}) == len(run):
            taken.append(run)
        else:
            losses += [InvoiceLost(first=one.number, last=one.number, invoice=one.invoice) for one in run]
    highest = max((max(one.number, one.last_of_run) for one in unknown), default=0)
    if vanished:
        highest = max(highest, first_free - 1 + vanished + len(unknown))
    losses += _never_seen(first_free, highest, {one.number for one in unknown})
    return sorted(taken, key=lambda run: run[0].number), sorted(losses, key=lambda loss: loss.first)


def _precedes(run: _Run, later: _Run) -> bool:
    return run[0].invoice.month < later[0].invoice.month and _last_number(run) < later[0].number


def _by_run(unknown: Collection[Published]) -> list[_Run]:
    runs = defaultdict(list)
    for one in sorted(unknown, key=lambda one: one.number):
        runs[one.invoice.month, one.issued_at].append(one)
    return list(runs.values())


def _last_number(run: _Run) -> int:
    return max(run[-1].number, run[-1].last_of_run)


def _never_seen(first: int, last: int, seen: Collection[int]) -> Iterator[InvoiceLost]:
    """The spans of numbers from `first` to `last` that may have been given out, and that the topic lacks."""
    for number in sorted({*seen, last + 1}):
        if number > first:
            yield InvoiceLost(first=first, last=number - 1, invoice=None)
        first = max(first, number + 1)


def _id_of(loss: InvoiceLost) -> str:
    return f"lost-{invoice_number(loss.first)}-{sha256(loss.model_dump_json().encode()).hexdigest()[:16]}"


def _total(run: _Run) -> Decimal:
    return dollars(sum(cents(one.invoice.amount) for one in run))


def _describe(recovery: Recovery, runs: Sequence[_Run], losses: Sequence[InvoiceLost]) -> None:
    recovery.months = [run[0].invoice.month for run in runs]
    recovery.invoices = sum(map(len, runs))
    recovery.amount = _total([one for run in runs for one in run])
    recovery.lost = [loss.numbers() for loss in losses]
    if losses:
        recovery.warnings.append(
            f"Some invoices cannot be taken back: {some_of(recovery.lost)}. They do not count as "
            "billed. See `compledger exceptions`."
        )


def _take_back(connection: Connection, run: _Run, actor: str, origin: str) -> None:
    """Journals a run's invoices under the ids and the time that they were published with, and closes their month."""
    first = run[0]
    closing = MonthClosed(
        month=first.invoice.month,
        invoice_date=first.invoice.invoice_date,
        position=chain.head(connection).position,
        invoices=len(run),
        amount=_total(run),
        held=[],
        run_by=actor,
        next_number=_last_number(run) + 1,
        recovered=True,
    )
    for some in chunks(run, 1000):
        billing.journal_invoices(connection, [one.invoice for one in some], origin, first.issued_at)
    billing.journal_closing(connection, closing, origin, first.issued_at)
