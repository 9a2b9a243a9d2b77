"""How remittances and credits settle invoices, and how old the rest is."""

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


class Payment(NamedTuple):
    """An employer's remittance, with the invoice that it names, if any."""

    amount: Cents
    invoice_number: str | None


class Settlement(NamedTuple):
    """What is unpaid on each invoice, by number, and what was paid or credited beyond all of them."""

    unpaid: dict[str, Cents]
    unapplied: Cents


def settle(charges: Sequence[Charge], payments: Iterable[Payment]) -> Settlement:
    """A remittance settles the invoice it names. What is left of it, and every credit, settles the oldest."""
    oldest_first = sorted(charges, key=lambda charge: (charge.invoice_date, int(charge.number)))
    unpaid = {charge.number: max(charge.amount, 0) for charge in oldest_first}
    unapplied = sum(-charge.amount for charge in charges if charge.amount < 0)

    for payment in payments:
        unapplied += payment.amount
        if payment.invoice_number in unpaid:
            applied = min(payment.amount, unpaid[payment.invoice_number])
            unpaid[payment.invoice_number] -= applied
            unapplied -= applied

    for charge in oldest_first:
        applied = min(unapplied, unpaid[charge.number])
        unpaid[charge.number] -= applied
        unapplied -= applied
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
