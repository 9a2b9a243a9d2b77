"""The processors of an employer's account: the invoices that it is sent, and the remittances that it pays."""

from collections.abc import Collection, Iterator

from sqlalchemy import Connection

from compledger.events.models import RemittanceReceived
from compledger.events.own import Invoice
from compledger.journal import entries
from compledger.projections import views
from compledger.projections.processing.findings import replace_findings
from compledger.projections.processing.rows import InvoiceLineRow, InvoiceRow, RemittanceRow
from compledger.rules.book.replacements import replacements
from compledger.rules.book.step_table import require_steps
from compledger.rules.money import cents

require_steps("invoice", [Invoice])
require_steps("remittance", [RemittanceReceived])


def process_invoices(connection: Connection, numbers: Collection[str]) -> None:
    """Copies issued invoices from the journal into the views that statements and later bills add up."""
    invoice_rows = []
    line_rows: list[InvoiceLineRow] = []
    for number, events, _retracted in entries.read_streams(connection, "invoice", numbers).by_key():
        for event in events:
            invoice = event.data
            assert isinstance(invoice, Invoice)
            invoice_rows.append(_invoice_row(number, invoice))
            line_rows.extend(_line_rows(number, invoice))
    views.replace_rows(connection, views.invoices, numbers, invoice_rows)
    views.replace_rows(connection, views.invoice_lines, numbers, line_rows)


def _invoice_row(number: str, invoice: Invoice) -> InvoiceRow:
    return InvoiceRow(
        number=number,
        policy_id=invoice.policy_id,
        month=invoice.month,
        invoice_date=invoice.invoice_date.toordinal(),
        due_on=invoice.due_on.toordinal(),
        amount=cents(invoice.amount),
    )


def _line_rows(number: str, invoice: Invoice) -> Iterator[InvoiceLineRow]:
    for position, line in enumerate(invoice.lines):
        if line.amount:
            yield InvoiceLineRow(
                number=number,
                line=position,
                kind=line.kind,
                policy_id=line.policy_id,
                policy_year=line.policy_year,
                item=line.item,
                claim_id=line.claim_id,
                amount=cents(line.amount),
            )


def process_remittances(connection: Connection, remittance_ids: Collection[str]) -> None:
    """Stores each remittance as its latest event states it."""
    rows = []
    findings = {}
    for remittance_id, events, _retracted in entries.read_streams(connection, "remittance", remittance_ids).by_key():
        if not events:
            continue
        latest = max(events).data
        assert isinstance(latest, RemittanceReceived)
        rows.append(_remittance_row(latest))
        payer_ids = {event.data.policy_id for event in events if type(event.data) is RemittanceReceived}
        findings[remittance_id] = replacements(events, payer_ids)
    replace_findings(connection, "remittance", remittance_ids, findings)
    views.replace_rows(connection, views.remittances, remittance_ids, rows)


def _remittance_row(remittance: RemittanceReceived) -> RemittanceRow:
    return RemittanceRow(
        remittance_id=remittance.remittance_id,
        policy_id=remittance.policy_id,
        received_on=remittance.received_on.toordinal(),
        amount=cents(remittance.amount),
        invoice_number=remittance.invoice_named(),
    )
