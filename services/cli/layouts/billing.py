"""The layouts of an invoice and a statement."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

from compledger.events.own import Invoice, InvoiceLine
from compledger.projections.reports.billing.causes import LineCause
from compledger.projections.reports.billing.general_ledger import Posting
from compledger.projections.reports.billing.statement import DeductibleUse, InvoiceBalance, Remittance, Statement
from compledger.rules.money import total_if_known
from compledger.rules.words import counted
from compledger.services.cli.layouts.parts import named
from compledger.services.cli.text.blocks import Block, Table, records_table
from compledger.services.output.columns import chosen_columns, table_columns
from compledger.services.output.formats import printable, show

_LINE_COLUMNS = chosen_columns(
    InvoiceLine, ["policy_year", "description", "paid_to_date", "owed_to_date", "billed_before", "amount"]
)
_CAUSE_COLUMNS = chosen_columns(LineCause, ["why", "type", "source", "event_id", "summary"])
_AGEING_HEADINGS = ["Not yet due", "1-30 days late", "31-60", "61-90", "Over 90", "Unapplied credit"]


def invoice_layout(invoice: Invoice) -> Iterator[Block]:
    title = "Credit" if invoice.amount < 0 else "Invoice"
    number = invoice.number or "(dry run)"
    yield f"{title} {number} for {named(invoice.policy_id, invoice.name)}, month {invoice.month}"
    yield f"Dated {invoice.invoice_date}, due {invoice.due_on}"
    rows: list[list[object]] = [
        [str(line.policy_year), line.description, line.paid_to_date, line.owed_to_date, line.billed_before, line.amount]
        for line in invoice.lines
    ]
    total_owed = total_if_known(line.owed_to_date for line in invoice.lines)
    total_billed_before = total_if_known(line.billed_before for line in invoice.lines)
    rows.append(["", "Total", "", total_owed, total_billed_before, invoice.amount])
    yield Table([column.label for column in _LINE_COLUMNS], rows)


def invoices_layout(invoices: Sequence[Invoice]) -> Iterator[Block]:
    for invoice in invoices:
        yield from invoice_layout(invoice)
        yield ""
    yield invoices_in_brief(invoices)


def invoices_in_brief(invoices: Sequence[Invoice]) -> str:
    """How many invoices there are, and for how much."""
    if not invoices:
        return "No invoices."
    amount = total_if_known(invoice.amount for invoice in invoices)
    return f"{counted(len(invoices), 'invoice')}, for {show(amount)} in all."


def causes_layout(causes: Sequence[LineCause]) -> Iterator[Block]:
    """Each line that moved, with its causes under it."""
    by_line = groupby(causes, key=attrgetter("policy_id", "policy_year", "kind", "item", "claim_id", "amount"))
    for (policy_id, year, kind, item, claim_id, amount), of_line in by_line:
        about = f"claim {claim_id}" if claim_id else item.replace("_", " ")
        yield printable(f"Policy {policy_id}, {year} {kind.replace('_', ' ')}, {about}: {show(amount)}")
        yield from records_table(list(of_line), _CAUSE_COLUMNS)
        yield ""


def statement_layout(statement: Statement) -> Iterator[Block]:
    yield f"Statement for {named(statement.policy_id, statement.name)}, as of {statement.as_of}"
    yield (
        f"Balance {show(statement.balance)}: invoiced {show(statement.invoiced)}, remitted {show(statement.remitted)}\n"
    )
    yield Table(_AGEING_HEADINGS, [[*statement.ageing.values(), statement.unapplied]])
    if statement.successor_id is not None:
        yield printable(f"Policy {statement.successor_id} has succeeded it, and gets its new invoices.")
    if statement.transferred > 0:
        yield f"{show(statement.transferred)} of its money has settled a predecessor's or a successor's invoices."
    elif statement.transferred < 0:
        yield f"A predecessor's or a successor's money has settled {show(-statement.transferred)} of its invoices."
    if statement.predecessors_owe:
        yield f"Its predecessors owe {show(statement.predecessors_owe)} more, for which it is liable."
    yield "\nInvoices"
    yield from records_table(statement.invoices, table_columns(InvoiceBalance))
    yield "\nRemittances"
    yield from records_table(statement.remittances, table_columns(Remittance))
    yield "\nDeductibles"
    yield from records_table(statement.deductibles, table_columns(DeductibleUse))


def postings_layout(postings: Sequence[Posting]) -> Iterator[Block]:
    for month, invoice_date in sorted({(posting.month, posting.invoice_date) for posting in postings}):
        yield f"Month {month}, invoice date {invoice_date}"
    yield from records_table(postings, table_columns(Posting))
