"""How remittances and credits settle invoices, and how old the rest is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from compledger.rules.money import Cents

# The ageing buckets, youngest first, each with the most days past due that it holds.
_MOST_DAYS_LATE = {"not_due": 0, "days_1_30": 30, "days_31_60": 60, "days_61_90": 90}
_OLDEST_BUCKET = "over_90"


class Charge(NamedTuple):
    """An invoice without its lines. It is a credit if its amount is negative."""

    number: str
    invoice_date: date
    due_on: date
    amount: Cents
    policy_id: str


class Payment(NamedTuple):
    """An employer's remittance, with the invoice that it names, if any."""

    amount: Cents
    invoice_number: str | None
    policy_id: str


class Settlement(NamedTuple):
    """What is unpaid on each invoice, by number, and by policy what was paid or credited beyond all of them."""

    unpaid: dict[str, Cents]
    unapplied: dict[str, Cents]


def settle(charges: Sequence[Charge], payments: Iterable[Payment], family: Sequence[str]) -> Settlement:
    """A remittance settles the invoice it names. What is left of it, and every credit, settles the oldest.

    `family` is a policy and all that it has taken over, nearest first. Any one's money settles any one's invoice
    (4123-17-72(L)). A predecessor's is used first, so that what is left over is with the policy that carries on.
    """
    oldest_first = sorted(charges, key=lambda charge: (charge.invoice_date, int(charge.number)))
    unpaid = {charge.number: max(charge.amount, 0) for charge in oldest_first}
    unapplied: dict[str, Cents] = defaultdict(int)
    for charge in charges:
        unapplied[charge.policy_id] += max(-charge.amount, 0)

    def apply(policy_id: str, number: str, most: Cents) -> None:
        applied = min(most, unpaid[number])
        unpaid[number] -= applied
        unapplied[policy_id] -= applied

    for payment in payments:
        unapplied[payment.policy_id] += payment.amount
        if payment.invoice_number in unpaid:
            apply(payment.policy_id, payment.invoice_number, payment.amount)

    for charge in oldest_first:
        for policy_id in reversed(family):
            apply(policy_id, charge.number, unapplied[policy_id])
    return Settlement(unpaid, unapplied)


def ageing(charges: Iterable[Charge], unpaid: dict[str, Cents], as_of: date) -> dict[str, Cents]:
    """What is unpaid in each ageing bucket on a date, youngest first."""
    buckets = dict.fromkeys([*_MOST_DAYS_LATE, _OLDEST_BUCKET], 0)
    for charge in charges:
        days_late = (as_of - charge.due_on).days
        buckets[_bucket_for(days_late)] += unpaid[charge.number]
    return buckets


def _bucket_for(days_late: int) -> str:
    for bucket, most_days_late in _MOST_DAYS_LATE.items():
        if days_late <= most_days_late:
            return bucket
    return _OLDEST_BUCKET
