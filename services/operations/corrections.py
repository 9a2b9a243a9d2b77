"""Says on an invoice which of its lines correct a month that was closed under earlier rules."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.own import BILLING_RULES, Invoice, InvoiceLine, MonthClosed
from compledger.journal.entries import Entry, in_streams
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads import scope
from compledger.projections.reads.billed import billed_accounts
from compledger.projections.reports.billing.earlier_rules import billed_otherwise, retro_rosters_naming
from compledger.projections.reports.billing.invoicing import Rerun, draft_month
from compledger.rules.billing.lines import KINDS, BillingAccount, LineKey
from compledger.rules.dates import month_end
from compledger.services.operations.scratch import copy_into, scratch_ledger

_NOTE = "what was billed under earlier rules"


class _Corrections(NamedTuple):
    """What today's rules would add to an old month's invoices, from just the events that its run covered."""

    # By account and item, and then by payer.
    amounts: Mapping[tuple[BillingAccount, LineKey], Mapping[str, Decimal]]
    # The accounts that today's rules would have held.
    held: Collection[BillingAccount]


def with_corrections_noted(
    connection: Connection, invoices: list[Invoice], closed: Sequence[MonthClosed]
) -> list[Invoice]:
    """A run's invoices, with a note on each line that moves because the rules have changed."""
    old_runs = [closing for closing in closed if closing.rules < BILLING_RULES and not closing.recovered]
    if not old_runs:
        return invoices
    last_old_run = old_runs[-1]
    accounts = _not_yet_corrected(connection, invoices, last_old_run, last_run=closed[-1])
    if not accounts:
        return invoices
    corrections = _corrections(connection, {account.policy_id for account in accounts}, last_old_run)

    def noted(line: InvoiceLine, payer_id: str) -> InvoiceLine:
        note = _note(line, payer_id, corrections) if BillingAccount.of(line) in accounts else None
        return line.model_copy(update={"description": f"{line.description}. {note}"}) if note else line

    return [
        invoice.model_copy(update={"lines": [noted(line, invoice.policy_id) for line in invoice.lines]})
        for invoice in invoices
    ]


def _not_yet_corrected(
    connection: Connection, invoices: list[Invoice], last_old_run: MonthClosed, last_run: MonthClosed
) -> set[BillingAccount]:
    """The accounts on these invoices that the earlier rules may have got wrong. A held one is corrected later."""
    moving = {BillingAccount.of(line) for invoice in invoices for line in invoice.lines}
    policy_ids = billed_otherwise(connection, {account.policy_id for account in moving})
    accounts = {account for account in moving if account.policy_id in policy_ids}
    if last_run is last_old_run:
        return accounts
    billed = billed_accounts(connection, policy_ids, KINDS, last_run.month)
    return {
        account
        for account in accounts.intersection(billed)
        if max(billed[account].last_months.values()) <= last_old_run.month
    }


def _corrections(connection: Connection, policy_ids: set[str], old_run: MonthClosed) -> _Corrections:
    with scratch_ledger(month_end(old_run.month)) as scratch:
        copy_into(scratch, _as_it_closed(connection, policy_ids, old_run), progress=None)
        engine.catch_up(scratch, None, stages=engine.FACTS)
        with scratch.read() as at_closing:
            draft = draft_month(at_closing, old_run.month, old_run.invoice_date, old_run.held, Rerun(connection))
            billed = billed_accounts(at_closing, policy_ids, KINDS, old_run.month)
    amounts: dict[tuple[BillingAccount, LineKey], dict[str, Decimal]] = {}
    for invoice in draft.invoices:
        for line in invoice.lines:
            amounts.setdefault(_place_of(line), {})[invoice.policy_id] = line.amount
    return _Corrections(amounts, held={BillingAccount.of(year) for year in draft.held}.intersection(billed))


def _as_it_closed(connection: Connection, policy_ids: set[str], old_run: MonthClosed) -> Iterator[Entry]:
    """The entries that some policies' bills rested on when a month closed, and every invoice for them so far."""
    policy_ids = scope.with_all_linked(connection, policy_ids)
    fellow_ids = scope.ever_listed_on(connection, retro_rosters_naming(connection, policy_ids))
    policy_ids = scope.with_all_linked(connection, policy_ids | fellow_ids)
    rosters = scope.rosters_naming(connection, policy_ids, policy_year=None)
    for recorded in scope.entries_of(connection, policy_ids, rosters):
        if recorded.is_within(old_run.position):
            yield recorded.entry
    line = views.invoice_lines.c
    numbers = set(connection.scalars(select(line.number).where(one_of(line.policy_id, policy_ids))))
    for own_entries in (in_streams("invoice", numbers), in_streams("month")):
        yield from [recorded.entry for recorded in scope.recorded_where(connection, own_entries)]


def _place_of(line: InvoiceLine) -> tuple[BillingAccount, LineKey]:
    return BillingAccount.of(line), LineKey(line.item, line.claim_id)


def _note(line: InvoiceLine, payer_id: str, corrections: _Corrections) -> str | None:
    if line.amount and BillingAccount.of(line) in corrections.held:
        return f"Corrects {_NOTE}"
    by_payer = corrections.amounts.get(_place_of(line), {})
    # A policy may have been taken over since.
    amount = by_payer.get(payer_id, sum(by_payer.values()))
    return f"Corrects by {amount:,} {_NOTE}" if amount else None
