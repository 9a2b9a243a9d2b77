"""What is unpaid on each invoice (docs/billing.md, "Who pays")."""

from fractions import Fraction

from .arithmetic import day
from .coverage import last_successor


def settled_together(facts, policy_id, as_of):
    """4123-17-72(L): a policy, and all that it has taken over or been taken over by."""
    liable = last_successor(facts, policy_id, as_of)
    return [other for other in sorted(facts.policies) if last_successor(facts, other, as_of) == liable]


def remittances(facts, policy_ids, as_of):
    standing = facts.latest("remittance.received", "remittance_id")
    return [one for one in standing if one["policy_id"] in policy_ids and day(one["received_on"]) <= as_of]


def net_billed(facts, invoices, policy_ids, as_of):
    """Invoices less remittances."""
    invoiced = sum(one.amount for one in invoices if one.payer in policy_ids and one.dated <= as_of)
    return invoiced - sum(Fraction(one["amount"]) for one in remittances(facts, policy_ids, as_of))


def unpaid(facts, invoices, policy_ids, as_of):
    """By invoice number. A remittance settles the one that it names. The rest, and every credit, settles the oldest."""
    ours = [one for one in invoices if one.payer in policy_ids and one.dated <= as_of]
    left = {one.number: max(one.amount, 0) for one in ours}
    spare = sum(-one.amount for one in ours if one.amount < 0)
    for remittance in remittances(facts, policy_ids, as_of):
        amount = Fraction(remittance["amount"])
        named = int(remittance.get("invoice_number", 0))
        applied = min(amount, left.get(named, 0))
        if applied:
            left[named] -= applied
        spare += amount - applied
    for invoice in sorted(ours, key=lambda one: (one.dated, one.number)):
        applied = min(spare, left[invoice.number])
        left[invoice.number] -= applied
        spare -= applied
    return left
