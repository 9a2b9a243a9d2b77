"""Proves the ledger from its journal: the hash chain, every invoice, and every view."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest

from sqlalchemy import Connection, Table, func, select

from compledger.events.errors import Refused, UsageError
from compledger.events.own import Invoice, MonthClosed
from compledger.journal import chain, entries
from compledger.journal.database import Database, NotGranted, ReadOnly
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months, issued_invoices
from compledger.projections.reports.billing.invoicing import draft_invoices
from compledger.rules.money import cents
from compledger.services.operations.billing import numbers_of
from compledger.services.operations.scratch import copy_into, scratch_ledger

_MOST_FAULTS = 100


@dataclass
class KafkaAccount:
    """`offsets` counts all that the input topics ever gave out, and the five figures after it add up to that."""

    offsets: int = 0
    # Messages that are in the journal, are repeats of one that is, or are among the rejections.
    journaled: int = 0
    # Not read yet.
    waiting: int = 0
    # Transactions' markers, and the messages of aborted ones.
    transactional: int = 0
    # Removed by retention or compaction.
    deleted: int = 0
    # Behind the ledger's position, and yet not in it.
    skipped: int = 0
    invoices_published: int = 0
    invoices_waiting: int = 0


@dataclass(frozen=True)
class Verification:
    """`head` vouches for the whole journal so far: keep it elsewhere, and give it to a later `verify`."""

    ok: bool
    head: str
    events: int
    invoices: int
    faults: list[str]
    # What could not be looked at, and why.
    unchecked: list[str] = field(default_factory=list)
    # None unless the topics were read.
    kafka: KafkaAccount | None = None


def verify(database: Database, kept_head: str | None, progress: engine.Progress | None) -> Verification:
    kept = _parse_head(kept_head) if kept_head else None
    caught_up = False
    while True:
        with database.read() as connection:
            state = engine.freshness(connection)
            # The snapshot must be of a moment when the views were done. If there is nothing to catch up on,
            # nothing is written, and a user who may only read can verify.
            if state.position is not None and (caught_up or not (state.stale_keys or chain.unlinked(connection))):
                return _verify(connection, state, kept, progress)
        try:
            engine.catch_up(database, None, progress)
        except (ReadOnly, NotGranted):
            # A user who may only read verifies the views at the position that they reflect, and every batch's hash.
            if state.position is None:
                raise Refused(
                    "The views are part of the way through an update, which this connection cannot finish. "
                    "Verify again once a worker or `compledger refresh` has finished it"
                ) from None
        caught_up = True


def _parse_head(text: str) -> chain.Head:
    if not (match := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.strip().lower())):
        raise UsageError("A head is a position, a colon and 64 hexadecimal digits, as `compledger verify` prints it")
    return chain.Head(int(match[1]), bytes.fromhex(match[2]))


def _verify(
    connection: Connection, state: engine.Freshness, kept: chain.Head | None, progress: engine.Progress | None
) -> Verification:
    faults = list(islice(chain.faults(connection), _MOST_FAULTS))
    if kept and chain.head_at(connection, kept.position) != kept:
        faults.append(f"The chain does not pass through {kept}: the journal was cut short or rewritten since")
    # Recomputing from a journal that is known to be damaged would only repeat the news.
    faults = faults or list(islice(_recompute(connection, state, progress), _MOST_FAULTS))
    count = select(func.count()).select_from(journal)
    events, invoices = (
        connection.execute(query).scalar_one() for query in (count, count.where(entries.in_streams("invoice")))
    )
    unchecked = [
        f"{run.month} was not billed again: it was recovered, and which events its run covered is not known."
        for run in ([] if faults else closed_months(connection))
        if run.recovered
    ]
    return Verification(not faults, str(chain.head(connection)), events, invoices, faults, unchecked)


def _recompute(connection: Connection, state: engine.Freshness, progress: engine.Progress | None) -> Iterator[str]:
    assert state.as_of is not None
    for kind, key in connection.execute(select(views.failures.c.kind, views.failures.c.key)).all():
        yield f"The views leave out {kind} {key}, which is set aside"
    closed, copied = closed_months(connection), 0
    with scratch_ledger(state.as_of) as scratch:
        for run in closed:
            covered = batches.c.position > copied, batches.c.position <= run.position
            copy_into(scratch, entries.read_batches(connection, *covered), progress)
            copied = run.position
            engine.catch_up(scratch, None, progress, stages=engine.FACTS)
            with scratch.read() as then:
                yield from _invoice_faults(run, numbers_of(connection, closed, run.month), connection, then)
        copy_into(scratch, entries.read_batches(connection, batches.c.position > copied), progress)
        engine.catch_up(scratch, None, progress)
        with scratch.read() as fresh:
            for table in views.metadata.sorted_tables:
                yield from _view_faults(table, connection, fresh)


def _invoice_faults(run: MonthClosed, numbers: list[str], connection: Connection, then: Connection) -> Iterator[str]:
    """Bills the month again from just the events that its run covered."""
    issued = {invoice.policy_id: invoice for invoice in issued_invoices(connection, numbers)}
    if len(issued) != run.invoices or sum(cents(invoice.amount) for invoice in issued.values()) != cents(run.amount):
        yield f"The invoices of {run.month} are not the {run.invoices}, for {run.amount}, that its run recorded"
    if run.recovered:
        return
    for due in draft_invoices(then, run.month, run.invoice_date, run.held, []):
        invoice = issued.pop(due.policy_id, None)
        if invoice is None:
            yield f"Policy {due.policy_id} has no invoice for {run.month}, and the journal gives one of {due.amount}"
        elif _figures(invoice) != _figures(due):
            yield f"Invoice {invoice.number} is for {invoice.amount}, and the journal gives {due.amount} or other lines"
    for invoice in issued.values():
        yield f"Invoice {invoice.number} is for {invoice.amount}, and the journal gives no invoice"


def _figures(invoice: Invoice) -> object:
    return invoice.amount, [line.model_dump(exclude={"description"}) for line in invoice.lines]


def _view_faults(table: Table, connection: Connection, fresh: Connection) -> Iterator[str]:
    in_order = select(table).order_by(*table.primary_key).execution_options(yield_per=5000)
    with connection.execute(in_order) as kept_rows, fresh.execute(in_order) as computed_rows:
        for kept, computed in zip_longest(kept_rows, computed_rows):
            if kept != computed:
                key = min(tuple(row[: len(table.primary_key)]) for row in (kept, computed) if row is not None)
                yield f"{table.name} differs from the journal at {', '.join(map(str, key))}: rebuild the views"
                return
