"""Layouts about billing."""

from collections.abc import Iterator, Sequence
from typing import Any

from compledger.events.own import Invoice
from compledger.projections.reports.billing.statement import Statement
from compledger.rules.words import counted
from compledger.services.cli.layouts.parts import _named, _total
from compledger.services.cli.output import records_table, table
from compledger.services.output.formats import printable, show


def invoice(issued: Invoice) -> Iterator[str]:
    title = "Credit" if issued.amount < 0 else "Invoice"
    yield f"{title} {issued.number or '(dry run)'} for {_named(issued.policy_id, issued.name)}, month {issued.month}"
    yield f"Dated {issued.invoice_date}, due {issued.due_on}"
    rows: list[Sequence[Any]] = [
        (str(line.policy_year), line.description, line.paid_to_date, line.owed_to_date, line.billed_before, line.amount)
        for line in issued.lines
    ]
    sums = (_total(getattr(line, name) for line in issued.lines) for name in ("owed_to_date", "billed_before"))
    headings = "Policy year", "Item", "Paid to date", "Owed to date", "Billed before", "Amount"
    yield from table(headings, [*rows, ("", "Total", "", *sums, issued.amount)])


def invoices(issued: Sequence[Invoice]) -> Iterator[str]:
    for one in issued:
        yield from invoice(one)
        yield ""
    yield invoice_count(issued)


def invoice_count(issued: Sequence[Invoice]) -> str:
    count = counted(len(issued), "invoice")
    return f"{count}, for {show(_total(one.amount for one in issued))} in all." if issued else "No invoices."


def statement(account: Statement) -> Iterator[str]:
    yield f"Statement for {_named(account.policy_id, account.name)}, as of {account.as_of}"
    yield f"Balance {show(account.balance)}: invoiced {show(account.invoiced)}, remitted {show(account.remitted)}\n"
    headings = "Not yet due", "1-30 days late", "31-60", "61-90", "Over 90", "Unapplied credit"
    yield from table(headings, [[*account.ageing.values(), account.unapplied]])
    if account.successor_id is not None:
        yield printable(f"Policy {account.successor_id} has succeeded it, and gets its new invoices.")
    if account.predecessors_owe:
        yield f"Its predecessors owe {show(account.predecessors_owe)} more, for which it is liable."
    yield "\nInvoices"
    yield from records_table(
        account.invoices, ["number", "month", "invoice_date", "due_on", "amount", "unpaid", "days_overdue"]
    )
    yield "\nRemittances"
    yield from records_table(account.remittances, ["remittance_id", "received_on", "amount", "invoice_number"])
    yield "\nDeductibles"
    columns = [
        "policy_year",
        "per_claim",
        "limit",
        "owed",
        "carried_over",
        "billed",
        "unbilled",
        "left_before_stop_loss",
    ]
    yield from records_table(account.deductibles, columns)
