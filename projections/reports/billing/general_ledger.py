"""A closed month in brief: its invoices without their lines, and the double entries that post them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import groupby

from sqlalchemy import Connection, select

from compledger.journal.sql import total
from compledger.projections import views
from compledger.rules.money import Cents, dollars


@dataclass(frozen=True)
class InvoiceTotal:
    number: str | None
    policy_id: str
    name: str | None
    invoice_date: date
    due_on: date
    amount: Decimal


@dataclass(frozen=True)
class Posting:
    """Each invoice's debits equal its credits. `policy_id` is the policy that the amount arose on."""

    month: str
    invoice_date: date
    invoice_number: str
    policy_id: str
    policy_year: int | None
    account: str
    debit: Decimal
    credit: Decimal


def invoice_totals(connection: Connection, month: str) -> list[InvoiceTotal]:
    invoice, policy = views.invoices.c, views.policies.c
    name = select(policy.name).where(policy.policy_id == invoice.policy_id).scalar_subquery()
    query = select(invoice.number, invoice.policy_id, name, invoice.invoice_date, invoice.due_on, invoice.amount)
    rows = sorted(connection.execute(query.where(invoice.month == month)), key=lambda row: int(row.number))
    return [
        InvoiceTotal(number, key, named, dated, due, dollars(cents)) for number, key, named, dated, due, cents in rows
    ]


def _sides(amount: Cents) -> tuple[Decimal, Decimal]:
    return dollars(max(amount, 0)), dollars(max(-amount, 0))


def postings(connection: Connection, month: str) -> Iterator[Posting]:
    invoice, line = views.invoices.c, views.invoice_lines.c
    head = invoice.number, invoice.invoice_date, invoice.policy_id, invoice.amount
    part = line.kind, line.policy_id, line.policy_year
    query = select(*head, *part, total(line.amount)).join(views.invoice_lines, line.number == invoice.number)
    rows = connection.execute(query.where(invoice.month == month).group_by(*head, *part)).all()
    ordered = sorted(rows, key=lambda row: (int(row[0]), row[4:]))
    for (number, dated, policy_id, amount), parts in groupby(ordered, key=lambda row: row[:4]):
        yield Posting(month, dated, number, policy_id, None, "accounts_receivable", *_sides(amount))
        for *_, kind, arose_on, year, billed in parts:
            yield Posting(month, dated, number, arose_on, year, f"{kind}_billed", *_sides(-billed))
