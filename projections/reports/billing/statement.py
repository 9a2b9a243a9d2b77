"""A policy's statement: its balance, how old that is, and what is left before each year's stop-loss."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, select

from compledger.journal.sql import one_of, total
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.deductibles import Deductibles, deductibles, invoice_numbers
from compledger.projections.reads.experience import one_policy
from compledger.projections.reads.rating_inputs import lineage_of
from compledger.projections.reads.selection import EVERY
from compledger.rules.billing.deductible import election_in_force
from compledger.rules.billing.receivables import Charge, Payment, ageing, settle
from compledger.rules.dates import policy_year_of
from compledger.rules.money import dollars


@dataclass(frozen=True)
class InvoiceBalance:
    number: str
    month: str
    invoice_date: date
    due_on: date
    amount: Decimal
    unpaid: Decimal
    days_overdue: int


@dataclass(frozen=True)
class Remittance:
    remittance_id: str
    received_on: date
    amount: Decimal
    invoice_number: str | None


@dataclass(frozen=True)
class DeductibleUse:
    """What depends on the claims is None on a date before the policy's history starts."""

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
    """The ageing buckets less `unapplied` add up to `balance`."""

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


def statement(connection: Connection, policy_id: str, as_of: date) -> Statement:
    if not invoice_numbers(connection, EVERY.only(policy_id)):
        one_policy(connection, policy_id)
    invoice, remittance = views.invoices.c, views.remittances.c
    issued = connection.execute(
        select(views.invoices)
        .where(invoice.policy_id == policy_id, invoice.invoice_date <= as_of)
        .order_by(invoice.month)
    ).all()
    received = connection.execute(
        select(views.remittances)
        .where(remittance.policy_id == policy_id, remittance.received_on <= as_of)
        .order_by(remittance.received_on, remittance.remittance_id)
    ).all()
    charges = [Charge(row.number, row.invoice_date, row.due_on, row.amount) for row in issued]
    unpaid, unapplied = settle(charges, [Payment(row.amount, row.invoice_number) for row in received])
    invoiced, remitted = sum(row.amount for row in issued), sum(row.amount for row in received)
    position = deductibles(connection, [policy_id], as_of, invoiced_by=as_of)[policy_id]
    lineage = lineage_of(connection, [policy_id]).by(as_of)
    theirs = [one.policy_id for one in lineage.predecessors(policy_id)]
    inherited = (
        connection.execute(select(total(row.amount)).where(one_of(row.policy_id, theirs), dated <= as_of)).scalar_one()
        for row, dated in ((invoice, invoice.invoice_date), (remittance, remittance.received_on))
    )
    return Statement(
        successor_id=confinement_of(connection).successor(lineage, policy_id),
        predecessors_owe=dollars(next(inherited) - next(inherited) if theirs else 0),
        policy_id=policy_id,
        name=position.policy.name if position.policy else None,
        as_of=as_of,
        invoiced=dollars(invoiced),
        remitted=dollars(remitted),
        balance=dollars(invoiced - remitted),
        unapplied=dollars(unapplied),
        ageing={bucket: dollars(amount) for bucket, amount in ageing(charges, unpaid, as_of).items()},
        invoices=[
            InvoiceBalance(
                row.number,
                row.month,
                row.invoice_date,
                row.due_on,
                dollars(row.amount),
                dollars(unpaid[row.number]),
                max((as_of - row.due_on).days, 0) if unpaid[row.number] else 0,
            )
            for row in issued
        ],
        remittances=[Remittance(r.remittance_id, r.received_on, dollars(r.amount), r.invoice_number) for r in received],
        deductibles=[_use(position, year, as_of) for year in _years(position, as_of)],
    )


def _years(position: Deductibles, as_of: date) -> list[int]:
    """The years that have money in them, and the current one, where all of the stop-loss may still be left."""
    years = set(position.years())
    if position.policy:
        current = policy_year_of(as_of, position.policy.employer_type)
        years |= {current} if election_in_force(position.elections, current) else set()
    return sorted(year for year in years if year <= as_of.year or year in position.billed)


def _use(position: Deductibles, year: int, as_of: date) -> DeductibleUse:
    account, billed = position.account(year), sum(position.billed.get(year, {}).values())
    known = not position.unknown_on(as_of)
    return DeductibleUse(
        policy_year=year,
        per_claim=dollars(account.per_claim),
        limit=dollars(account.limit),
        carried_over=dollars(account.carried_over),
        billed=dollars(billed),
        owed=dollars(account.owed()) if known else None,
        unbilled=dollars(account.billable() - billed) if known else None,
        left_before_stop_loss=dollars(account.limit - account.owed()) if known and account.limit is not None else None,
    )
