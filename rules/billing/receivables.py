"""How remittances and credits settle invoices, and how old the rest is."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from compledger.rules.money import Cents

# Each bucket with the most days past due that it holds.
_BUCKETS = (("not_due", 0), ("days_1_30", 30), ("days_31_60", 60), ("days_61_90", 90))
_OLDEST = "over_90"


class Charge(NamedTuple):
    number: str
    invoice_date: date
    due_on: date
    amount: Cents


class Payment(NamedTuple):
    amount: Cents
    invoice_number: str | None


class Settlement(NamedTuple):
    unpaid: dict[str, Cents]
    unapplied: Cents


def settle(charges: Sequence[Charge], payments: Iterable[Payment]) -> Settlement:
    """A remittance settles the invoice it names. What is left of it, and every credit, settles the oldest."""
    oldest_first = sorted(charges, key=lambda charge: (charge.invoice_date, int(charge.number)))
    unpaid = {charge.number: max(charge.amount, 0) for charge in oldest_first}
    free = sum(-charge.amount for charge in charges if charge.amount < 0)
    for amount, number in payments:
        if number in unpaid:
            applied = min(amount, unpaid[number])
            unpaid[number] -= applied
            amount -= applied
        free += amount
    for number, amount in unpaid.items():
        applied = min(free, amount)
        unpaid[number] -= applied
        free -= applied
    return Settlement(unpaid, free)


def ageing(charges: Iterable[Charge], unpaid: dict[str, Cents], as_of: date) -> dict[str, Cents]:
    buckets = dict.fromkeys([*dict(_BUCKETS), _OLDEST], 0)
    for charge in charges:
        late = (as_of - charge.due_on).days
        buckets[next((name for name, most in _BUCKETS if late <= most), _OLDEST)] += unpaid[charge.number]
    return buckets
