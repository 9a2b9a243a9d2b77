"""Bills a closed month again from the events that its run covered, and compares the invoices."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.events.own import BILLING_RULES, Invoice, InvoiceLine, MonthClosed
from compledger.projections.reads.deductibles import fixed_retro_ems, issued_invoices
from compledger.projections.reports.billing.earlier_rules import billed_otherwise
from compledger.projections.reports.billing.invoicing import Draft, Rerun, draft_month
from compledger.rules.billing.lines import BillingAccount
from compledger.rules.money import cents, total_dollars
from compledger.rules.words import some_of


def invoice_findings(
    run: MonthClosed, numbers: list[str], connection: Connection, at_closing: Connection
) -> Iterator[Notice]:
    """Bills the month again from just the events that its run covered, which are those in `at_closing`.

    Each notice is a fault, but for one with the code BILLED_UNDER_EARLIER_RULES.
    """
    differs = partial(Notice, Code.INVOICE_DIFFERS_FROM_JOURNAL)
    issued = {invoice.policy_id: invoice for invoice in issued_invoices(connection, numbers)}
    issued_cents = sum(cents(invoice.amount) for invoice in issued.values())
    if len(issued) != run.invoices or issued_cents != cents(run.amount):
        yield differs(
            f"The invoices of {run.month} are not the {run.invoices}, for {run.amount}, that its run recorded"
        )
    if run.recovered:
        return
    draft = draft_month(at_closing, run.month, run.invoice_date, run.held, Rerun(connection, run.refused))
    if run.rules < BILLING_RULES:
        yield from _under_earlier_rules(run, issued, draft, at_closing)
        return
    recorded = fixed_retro_ems(connection, {fixed.policy_id for fixed in draft.fixed_ems})
    if any(fixed not in recorded for fixed in draft.fixed_ems):
        yield differs(f"The EMs that {run.month}'s run recorded for retro years are not those that the journal gives")
    for due in draft.invoices:
        invoice = issued.pop(due.policy_id, None)
        if invoice is None:
            yield differs(
                f"Policy {due.policy_id} has no invoice for {run.month}, and the journal gives one of {due.amount}"
            )
        elif invoice.amount != due.amount or _figures(invoice.lines) != _figures(due.lines):
            yield differs(
                f"Invoice {invoice.number} is for {invoice.amount}, and the journal gives {due.amount} or other lines"
            )
    for invoice in issued.values():
        yield differs(f"Invoice {invoice.number} is for {invoice.amount}, and the journal gives no invoice")


def _under_earlier_rules(
    run: MonthClosed, issued: Mapping[str, Invoice], draft: Draft, at_closing: Connection
) -> Iterator[Notice]:
    """Checks an old month's sums, and compares it with today's rules. Where those have changed, it may differ."""
    differs = partial(Notice, Code.INVOICE_DIFFERS_FROM_JOURNAL)
    for invoice in issued.values():
        lines_add_up = all(line.amount == line.owed_to_date - line.billed_before for line in invoice.lines)
        if not lines_add_up or invoice.amount != total_dollars(line.amount for line in invoice.lines):
            yield differs(f"Invoice {invoice.number} is for {invoice.amount}, and its lines do not add up to that")

    then = _lines_by_payer_and_account(issued.values())
    now = _lines_by_payer_and_account(draft.invoices)
    differing = {
        account
        for payer_id, account in {*then, *now}
        if _figures(then[payer_id, account]) != _figures(now[payer_id, account])
    }
    held = {BillingAccount.of(year) for year in draft.held}
    excused_ids = billed_otherwise(at_closing, {account.policy_id for account in differing})
    excused = {account for account in differing if account in held or account.policy_id in excused_ids}
    for account in sorted(differing - excused):
        yield differs(
            f"The journal gives other lines for policy {account.policy_id}, {account.policy_year}, in {run.month}"
        )
    if excused:
        policies = some_of(sorted({account.policy_id for account in excused}))
        text = (
            f"{run.month} was closed under earlier rules. Its sums hold, and today's rules bill {policies} otherwise."
        )
        yield Notice(Code.BILLED_UNDER_EARLIER_RULES, text)


def _lines_by_payer_and_account(invoices: Iterable[Invoice]) -> dict[tuple[str, BillingAccount], list[InvoiceLine]]:
    lines = defaultdict(list)
    for invoice in invoices:
        for line in invoice.lines:
            lines[invoice.policy_id, BillingAccount.of(line)].append(line)
    return lines


def _figures(lines: Iterable[InvoiceLine]) -> object:
    """What must be equal in lines and their recomputation. Their wording and working may change between versions."""
    return [line.model_dump(exclude={"description", "em"}) for line in lines]
