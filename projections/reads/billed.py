"""Reads what has been billed for each account: to whom, when, and by a former system."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import Connection, func, select

from compledger.journal.sql import one_of, stored_rows, total
from compledger.projections import views
from compledger.rules.billing.lines import BillingAccount, LineKey
from compledger.rules.money import Cents


@dataclass
class Billed:
    """One account's invoice lines so far, added up. The mappings are by the policy that was sent the invoice."""

    items: dict[str, dict[LineKey, Cents]] = field(default_factory=lambda: defaultdict(dict))
    last_months: dict[str, str] = field(default_factory=dict)

    def balances(self) -> dict[str, Cents]:
        """By payer, all that it has been billed, where that is not nothing."""
        totals = {payer_id: sum(items.values()) for payer_id, items in self.items.items()}
        return {payer_id: amount for payer_id, amount in totals.items() if amount}

    def to(self, payer_ids: Collection[str]) -> dict[LineKey, Cents]:
        """By item, what some payers have been billed together."""
        together: dict[LineKey, Cents] = defaultdict(int)
        for payer_id in payer_ids:
            for key, amount in self.items.get(payer_id, {}).items():
                together[key] += amount
        return dict(together)

    def last_month_to(self, payer_ids: Collection[str]) -> str | None:
        """The month of the last invoice that billed the account to any of some payers."""
        return max((month for payer_id, month in self.last_months.items() if payer_id in payer_ids), default=None)


def billed_accounts(
    connection: Connection, policy_ids: Collection[str] | None, kinds: Collection[str], last_month: str
) -> dict[BillingAccount, Billed]:
    """The accounts of some kinds that the months up to `last_month` have billed: of some policies, or of all."""
    line = views.invoice_lines.c
    invoice = views.invoices.c
    grouped = (line.policy_id, line.kind, line.policy_year, invoice.policy_id, line.item, line.claim_id)
    query = (
        select(*grouped, total(line.amount), func.max(invoice.month))
        .join(views.invoices, invoice.number == line.number)
        .where(one_of(line.kind, kinds), invoice.month <= last_month)
        .group_by(*grouped)
    )
    if policy_ids is not None:
        query = query.where(one_of(line.policy_id, policy_ids))
    accounts: dict[BillingAccount, Billed] = defaultdict(Billed)
    for policy_id, kind, year, payer_id, item, claim_id, amount, month in stored_rows(connection, query):
        billed = accounts[BillingAccount(policy_id, kind, year)]
        billed.items[payer_id][LineKey(item, claim_id)] = amount
        billed.last_months[payer_id] = max(month, billed.last_months.get(payer_id, month))
    return dict(accounts)


def retro_carried_over(connection: Connection, policy_ids: Collection[str], policy_year: int) -> dict[str, Cents]:
    """By policy, what a former system billed for a year's retro evaluations, where that has been said."""
    carried = views.retro_carryovers.c
    query = select(carried.policy_id, carried.billed)
    query = query.where(one_of(carried.policy_id, policy_ids), carried.policy_year == policy_year)
    return dict(stored_rows(connection, query))
