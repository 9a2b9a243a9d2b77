"""A policy's statement: its balance, how old that is, and what is left before each year's stop-loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, select

from compledger.events.marks import AsId
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.deductibles import Deductibles, check_has_account, deductibles
from compledger.projections.reads.settlements import settled
from compledger.projections.reads.successions import lineage_of
from compledger.rules.billing.receivables import ageing
from compledger.rules.dates import policy_year_of
from compledger.rules.money import Cents, dollars

_ViewRow = Row[*tuple[Any, ...]]


@dataclass(frozen=True)
class InvoiceBalance:
    """An invoice on a statement, with what is still unpaid of it. One that is paid is 0 days overdue."""

    number: AsId[str]
    month: str
    invoice_date: date
    due_on: date
    amount: Decimal
    unpaid: Decimal
    days_overdue: int


@dataclass(frozen=True)
class Remittance:
    """A payment from the employer, with the invoice that it named, if any."""

    remittance_id: str
    received_on: date
    amount: Decimal
    invoice_number: AsId[str | None]


@dataclass(frozen=True)
class DeductibleUse:
    """One policy year's deductible: its terms, what is owed under it, and how much of that has been billed.

    What depends on the claims is None on a date before the policy's history starts.
    """

    policy_year: int
    per_claim: Decimal
    limit: Decimal | None
    carried_over: Decimal
    billed: Decimal
    owed: Decimal | None
    unbilled: Decimal | None
    left_before_stop_loss: Decimal | None


@dataclass(frozen=True)
class Statement:
    """A policy's account on a date. The ageing buckets less `unapplied` add up to `balance`."""

    policy_id: str
    name: str | None
    as_of: date
    invoiced: Decimal
    remitted: Decimal
    balance: Decimal
    unapplied: Decimal
    ageing: dict[str, Decimal]
    invoices: list[InvoiceBalance]
    remittances: list[Remittance]
    deductibles: list[DeductibleUse]
    # A successor is liable for what its predecessors owe. That stays on their statements, and is not in `balance`.
    successor_id: str | None
    predecessors_owe: Decimal
    # What its money settled for a predecessor or successor, less what theirs settled for it. `balance` includes it.
    transferred: Decimal = Decimal("0.00")


def statement(connection: Connection, policy_id: str, as_of: date) -> Statement:
    """A policy's statement, from the invoices dated and the remittances received by a date."""
    check_has_account(connection, policy_id)
    invoices = _invoices(connection, policy_id, as_of)
    remittances = _remittances(connection, policy_id, as_of)
    invoiced = sum(invoice.amount for invoice in invoices)
    remitted = sum(remittance.amount for remittance in remittances)

    accounts = settled(connection, [policy_id], as_of)
    own = accounts[policy_id]
    unpaid = own.settlement.unpaid
    unpaid_by_age = ageing(own.charges, unpaid, as_of)

    position = deductibles(connection, [policy_id], as_of, invoiced_by=as_of)[policy_id]
    lineage = lineage_of(connection, [policy_id]).by(as_of)
    predecessor_ids = [takeover.policy_id for takeover in lineage.predecessors(policy_id)]
    return Statement(
        policy_id=policy_id,
        name=position.policy.name if position.policy else None,
        as_of=as_of,
        invoiced=dollars(invoiced),
        remitted=dollars(remitted),
        balance=dollars(own.balance),
        unapplied=dollars(own.unapplied),
        ageing={bucket: dollars(amount) for bucket, amount in unpaid_by_age.items()},
        invoices=[_invoice_balance(invoice, unpaid[invoice.number], as_of) for invoice in invoices],
        remittances=[_remittance(remittance) for remittance in remittances],
        deductibles=[_deductible_use(position, year, as_of) for year in _years_shown(position, as_of)],
        successor_id=confinement_of(connection).successor(lineage, policy_id),
        predecessors_owe=dollars(sum(accounts[predecessor_id].balance for predecessor_id in predecessor_ids)),
        transferred=dollars(own.balance - (invoiced - remitted)),
    )


def _invoices(connection: Connection, policy_id: str, as_of: date) -> Sequence[_ViewRow]:
    invoice = views.invoices.c
    query = select(views.invoices).where(invoice.policy_id == policy_id, invoice.invoice_date <= as_of)
    return connection.execute(query.order_by(invoice.month)).all()


def _remittances(connection: Connection, policy_id: str, as_of: date) -> Sequence[_ViewRow]:
    remittance = views.remittances.c
    query = select(views.remittances).where(remittance.policy_id == policy_id, remittance.received_on <= as_of)
    return connection.execute(query.order_by(remittance.received_on, remittance.remittance_id)).all()


def _invoice_balance(invoice: _ViewRow, unpaid: Cents, as_of: date) -> InvoiceBalance:
    days_overdue = 0
    if unpaid and invoice.due_on < as_of:
        days_overdue = (as_of - invoice.due_on).days
    return InvoiceBalance(
        number=invoice.number,
        month=invoice.month,
        invoice_date=invoice.invoice_date,
        due_on=invoice.due_on,
        amount=dollars(invoice.amount),
        unpaid=dollars(unpaid),
        days_overdue=days_overdue,
    )


def _remittance(remittance: _ViewRow) -> Remittance:
    return Remittance(
        remittance_id=remittance.remittance_id,
        received_on=remittance.received_on,
        amount=dollars(remittance.amount),
        invoice_number=remittance.invoice_number,
    )


def _years_shown(position: Deductibles, as_of: date) -> list[int]:
    """The years that have money in them, and the current one, where all of the stop-loss may still be left."""
    years = set(position.years())
    if position.policy:
        current_year = policy_year_of(as_of, position.policy.employer_type)
        if position.election(current_year):
            years.add(current_year)
    return sorted(year for year in years if year <= as_of.year or year in position.billed)


def _deductible_use(position: Deductibles, year: int, as_of: date) -> DeductibleUse:
    account = position.account(year)
    billed = sum(position.billed.get(year, {}).values())
    owed = None
    unbilled = None
    left_before_stop_loss = None
    if not position.unknown_on(as_of):
        owed = account.owed()
        unbilled = account.billable() - billed
        if account.limit is not None:
            left_before_stop_loss = account.limit - owed
    return DeductibleUse(
        policy_year=year,
        per_claim=dollars(account.per_claim),
        limit=dollars(account.limit),
        carried_over=dollars(account.carried_over),
        billed=dollars(billed),
        owed=dollars(owed),
        unbilled=dollars(unbilled),
        left_before_stop_loss=dollars(left_before_stop_loss),
    )
