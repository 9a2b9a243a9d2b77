"""A closed month in brief: its invoices without their lines, and the double entries that post them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import Annotated, NamedTuple

from sqlalchemy import Connection, select

from compledger.events.marks import AsId, AsProse, Detail, Headline, Label
from compledger.journal.sql import total
from compledger.projections import views
from compledger.rules.money import Cents, dollars


@dataclass(frozen=True)
class InvoiceTotal:
    """An invoice without its lines."""

    number: Annotated[AsId[str | None], Label("Invoice")]
    policy_id: str
    name: AsProse[str | None]
    invoice_date: date
    due_on: date
    amount: Decimal


@dataclass(frozen=True)
class Posting:
    """One side of a double entry. Each invoice's debits equal its credits.

    `policy_id` is the policy that the amount arose on.
    """

    month: Detail[str]
    invoice_date: Detail[date]
    invoice_number: AsId[str]
    policy_id: str
    policy_year: int | None
    account: Headline[str]
    debit: Headline[Decimal]
    credit: Headline[Decimal]


def invoice_totals(connection: Connection, month: str) -> list[InvoiceTotal]:
    """A month's invoices, in order of number."""
    invoice = views.invoices.c
    policy = views.policies.c
    policy_name = select(policy.name).where(policy.policy_id == invoice.policy_id).scalar_subquery()
    query = select(invoice.number, invoice.policy_id, policy_name, invoice.invoice_date, invoice.due_on, invoice.amount)
    rows = sorted(connection.execute(query.where(invoice.month == month)), key=lambda row: int(row.number))
    return [
        InvoiceTotal(
            number=number,
            policy_id=policy_id,
            name=name,
            invoice_date=invoice_date,
            due_on=due_on,
            amount=dollars(amount),
        )
        for number, policy_id, name, invoice_date, due_on, amount in rows
    ]


class _Head(NamedTuple):
    """What all of one invoice's postings share."""

    month: str
    number: str
    invoice_date: date
    payer_id: str
    amount: Cents


class _Part(NamedTuple):
    """The sum of one invoice's lines of one kind, policy and policy year."""

    head: _Head
    line_kind: str
    policy_id: str
    policy_year: int
    amount: Cents


def postings(connection: Connection, month: str) -> Iterator[Posting]:
    """For each of a month's invoices, a debit to accounts receivable and then a credit for each part that it bills."""
    for head, parts in groupby(_parts(connection, month), key=lambda part: part.head):
        yield _posting(head, "accounts_receivable", head.payer_id, policy_year=None, net_debit=head.amount)
        for part in parts:
            yield _posting(head, f"{part.line_kind}_billed", part.policy_id, part.policy_year, net_debit=-part.amount)


def _parts(connection: Connection, month: str) -> list[_Part]:
    """The parts of a month's invoices, in order of invoice number."""
    invoice = views.invoices.c
    line = views.invoice_lines.c
    of_invoice = (invoice.number, invoice.invoice_date, invoice.policy_id, invoice.amount)
    of_line = (line.kind, line.policy_id, line.policy_year)
    query = (
        select(*of_invoice, *of_line, total(line.amount))
        .join(views.invoice_lines, line.number == invoice.number)
        .where(invoice.month == month)
        .group_by(*of_invoice, *of_line)
    )
    parts = []
    for row in connection.execute(query):
        number, invoice_date, payer_id, invoice_amount, line_kind, policy_id, policy_year, amount = row
        head = _Head(month, number, invoice_date, payer_id, invoice_amount)
        parts.append(_Part(head, line_kind, policy_id, policy_year, amount))
    return sorted(parts, key=lambda part: (int(part.head.number), part.line_kind, part.policy_id, part.policy_year))


def _posting(head: _Head, account: str, policy_id: str, policy_year: int | None, net_debit: Cents) -> Posting:
    """A posting of an amount as a debit, or as a credit if it is negative."""
    return Posting(
        month=head.month,
        invoice_date=head.invoice_date,
        invoice_number=head.number,
        policy_id=policy_id,
        policy_year=policy_year,
        account=account,
        debit=dollars(max(net_debit, 0)),
        credit=dollars(max(-net_debit, 0)),
    )
