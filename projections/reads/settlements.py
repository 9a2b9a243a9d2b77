"""Reads invoices and remittances, and settles each policy's with those of its predecessors and successors."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.successions import lineage_of
from compledger.rules.billing.receivables import Charge, Payment, Settlement, settle
from compledger.rules.money import Cents


class Settled(NamedTuple):
    """One policy's own invoices, and how its family's money has settled them."""

    policy_id: str
    charges: list[Charge]
    settlement: Settlement

    @property
    def unapplied(self) -> Cents:
        """What the policy has paid or been credited, and that no invoice has needed."""
        return self.settlement.unapplied[self.policy_id]

    @property
    def balance(self) -> Cents:
        """What is unpaid on its invoices, less what is unapplied."""
        return sum(self.settlement.unpaid[charge.number] for charge in self.charges) - self.unapplied


def settled(connection: Connection, policy_ids: Collection[str], as_of: date) -> dict[str, Settled]:
    """By policy, its account on a date: for these, and for every other in their families."""
    lineage = lineage_of(connection, policy_ids).by(as_of)
    families = [lineage.family(heir_id) for heir_id in sorted({lineage.heir(policy_id) for policy_id in policy_ids})]
    everyone = [policy_id for family in families for policy_id in family]
    charges = _charges(connection, everyone, as_of)
    payments = _payments(connection, everyone, as_of)
    accounts = {}
    for family in families:
        all_charges = [charge for policy_id in family for charge in charges[policy_id]]
        all_payments = [payment for policy_id in reversed(family) for payment in payments[policy_id]]
        settlement = settle(all_charges, all_payments, family)
        for policy_id in family:
            accounts[policy_id] = Settled(policy_id, charges[policy_id], settlement)
    return accounts


def _charges(connection: Connection, policy_ids: Collection[str], as_of: date) -> dict[str, list[Charge]]:
    invoice = views.invoices.c
    query = select(*invoice[Charge._fields]).where(invoice.invoice_date <= as_of, one_of(invoice.policy_id, policy_ids))
    charges = defaultdict(list)
    for row in connection.execute(query):
        charges[row.policy_id].append(Charge(*row))
    return charges


def _payments(connection: Connection, policy_ids: Collection[str], as_of: date) -> dict[str, list[Payment]]:
    remittance = views.remittances.c
    query = select(*remittance[Payment._fields])
    query = query.where(remittance.received_on <= as_of, one_of(remittance.policy_id, policy_ids))
    payments = defaultdict(list)
    for row in connection.execute(query):
        payments[row.policy_id].append(Payment(*row))
    return payments
