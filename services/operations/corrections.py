"""Says on an invoice which of its lines correct a month that was closed under earlier rules."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from sqlalchemy import Connection, select

from compledger.events.own import Invoice, InvoiceLine, MonthClosed
from compledger.journal.entries import Entry, in_streams
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads import scope
from compledger.projections.reports.billing.earlier_rules import billed_otherwise, retro_rosters_naming
from compledger.projections.reports.billing.invoicing import Rerun, draft_month
from compledger.rules.billing.lines import BillingAccount, LineKey
from compledger.rules.dates import month_end
from compledger.services.operations.scratch import copy_into, scratch_ledger

# By account and item, and then by payer.
_Corrections = Mapping[tuple[BillingAccount, LineKey], Mapping[str, Decimal]]


def with_corrections_noted(connection: Connection, invoices: list[Invoice], last_run: MonthClosed) -> list[Invoice]:
    """The first invoices under today's rules, with a note on each line that those rules have moved."""
    policy_ids = billed_otherwise(connection, {line.policy_id for invoice in invoices for line in invoice.lines})
    if not policy_ids:
        return invoices
    corrections = _corrections(connection, policy_ids, last_run)
    return [
        invoice.model_copy(update={"lines": [_noted(line, invoice.policy_id, corrections) for line in invoice.lines]})
        for invoice in invoices
    ]


def _corrections(connection: Connection, policy_ids: set[str], last_run: MonthClosed) -> _Corrections:
    """What today's rules would add to the last run's invoices, from just the events that that run covered."""
    corrections: dict[tuple[BillingAccount, LineKey], dict[str, Decimal]] = {}
    with scratch_ledger(month_end(last_run.month)) as scratch:
        copy_into(scratch, _as_it_closed(connection, policy_ids, last_run), progress=None)
        engine.catch_up(scratch, None, stages=engine.FACTS)
        with scratch.read() as at_closing:
            rerun = Rerun(connection)
            draft = draft_month(at_closing, last_run.month, last_run.invoice_date, last_run.held, rerun)
    for invoice in draft.invoices:
        for line in invoice.lines:
            if line.amount:
                corrections.setdefault(_place_of(line), {})[invoice.policy_id] = line.amount
    return corrections


def _as_it_closed(connection: Connection, policy_ids: set[str], last_run: MonthClosed) -> Iterator[Entry]:
    """The entries that some policies' bills rested on when a month closed, and every invoice for them so far."""
    policy_ids = scope.with_all_linked(connection, policy_ids)
    fellow_ids = scope.ever_listed_on(connection, retro_rosters_naming(connection, policy_ids))
    policy_ids = scope.with_all_linked(connection, policy_ids | fellow_ids)
    rosters = scope.rosters_naming(connection, policy_ids, policy_year=None)
    for recorded in scope.entries_of(connection, policy_ids, rosters):
        if recorded.is_within(last_run.position):
            yield recorded.entry
    line = views.invoice_lines.c
    numbers = set(connection.scalars(select(line.number).where(one_of(line.policy_id, policy_ids))))
    for own_entries in (in_streams("invoice", numbers), in_streams("month")):
        yield from [recorded.entry for recorded in scope.recorded_where(connection, own_entries)]


def _place_of(line: InvoiceLine) -> tuple[BillingAccount, LineKey]:
    return BillingAccount.of(line), LineKey(line.item, line.claim_id)


def _noted(line: InvoiceLine, payer_id: str, corrections: _Corrections) -> InvoiceLine:
    by_payer = corrections.get(_place_of(line))
    if not by_payer:
        return line
    # A policy may have been taken over since.
    amount = by_payer.get(payer_id, sum(by_payer.values()))
    if not amount:
        return line
    note = f"Corrects by {amount:,} what was billed under earlier rules"
    return line.model_copy(update={"description": f"{line.description}. {note}"})
