"""The one rule that values a claim: its events become dated movements, and every figure is a sum of those."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from operator import sub
from typing import NamedTuple, TypeVar

from compledger.events.envelope import Event
from compledger.events.models import (
    ClaimReported,
    ClaimStatusChanged,
    ClaimValued,
    Fact,
    PaymentMade,
    PaymentVoided,
    RecoveryReceived,
    ReserveChanged,
)
from compledger.rules.dates import ALWAYS, NEVER
from compledger.rules.findings import Finding, standing
from compledger.rules.money import Cents, cents, dollars

# A status is stored as the change in its code, so that it too is a sum of movements. 0 is "not yet reported".
STATUS_CODES = {"open": 1, "closed": 2, "denied": 3}
STATUS_NAMES = {code: name for name, code in STATUS_CODES.items()}
_OPEN = STATUS_CODES["open"]
_F = TypeVar("_F", bound=Fact)


class Movement(NamedTuple):
    """The change in a claim's figures over one day."""

    day: date
    status: int
    paid_medical: Cents
    paid_indemnity: Cents
    paid_expense: Cents
    recovered: Cents
    outstanding_medical: Cents
    outstanding_indemnity: Cents
    outstanding_expense: Cents

    @property
    def net_paid(self) -> Cents:
        return self.paid_medical + self.paid_indemnity - self.recovered

    @property
    def outstanding(self) -> Cents:
        return self.outstanding_medical + self.outstanding_indemnity


class ClaimValue(NamedTuple):
    report: ClaimReported | None
    movements: list[Movement]
    findings: list[Finding]


@dataclass(slots=True)
class _Account:
    """One category of a claim: what was paid, and the reserve that payments are using up."""

    paid: Cents = 0
    reserve_left: Cents | None = None
    reserved_on: date = ALWAYS

    def pay(self, amount: Cents, paid_on: date) -> None:
        self.paid += amount
        if self.reserve_left is not None and paid_on > self.reserved_on:
            self.reserve_left -= amount

    def restate_paid(self, total: Cents, day: date) -> None:
        # Only a rise is like a payment. A fall is a restatement, and does not refill the reserve.
        self.pay(max(total - self.paid, 0), day)
        self.paid = total

    def reserve(self, amount: Cents, day: date) -> None:
        self.reserve_left, self.reserved_on = amount, day

    def outstanding(self) -> Cents:
        return max(self.reserve_left or 0, 0)


# The order within one day: transactions, then the valuation that overrides them, then the status that ends reserves.
_PAYMENT, _VOID, _RECOVERY, _RESERVE, _VALUATION, _STATUS = range(6)


def value_claim(claim_id: str, events: Iterable[Event]) -> ClaimValue:
    by_type: dict[type[Fact], list[Fact]] = defaultdict(list)
    for fact in standing(events):
        by_type[type(fact)].append(fact)

    def every(model: type[_F]) -> list[_F]:
        return by_type.get(model, [])  # type: ignore[return-value]

    if not (reports := every(ClaimReported)):
        count = sum(map(len, by_type.values()))
        message = f"Claim {claim_id} has not been reported: {count} of its events wait for claim.reported"
        return ClaimValue(None, [], [Finding("claim_not_reported", message, claim_id=claim_id)] if count else [])
    report = reports[0]

    steps: list[tuple[date, int, Fact]] = []
    voids = {void.payment_id: void.voided_on for void in every(PaymentVoided)}
    for payment in every(PaymentMade):
        voided_on = voids.pop(payment.payment_id, NEVER)
        if voided_on > payment.paid_on:
            steps.append((payment.paid_on, _PAYMENT, payment))
            if voided_on != NEVER:
                steps.append((voided_on, _VOID, payment))
    steps += [(fact.received_on, _RECOVERY, fact) for fact in every(RecoveryReceived)]
    steps += [(fact.effective_on, _RESERVE, fact) for fact in every(ReserveChanged)]
    steps += [(fact.valued_on, _VALUATION, fact) for fact in every(ClaimValued)]
    steps += [(fact.effective_on, _STATUS, fact) for fact in every(ClaimStatusChanged)]
    steps.sort(key=lambda step: step[:2])

    movements = _movements(report.exists_from(), steps)
    findings = [*_odd_figures(report, movements)]
    for payment_id in sorted(voids):
        message = f"Payment {payment_id} of claim {claim_id} is voided but was never made: the void waits for it"
        findings.append(Finding("payment_not_made", message, report.policy_id, claim_id))
    if report.exists_from() < report.injury_date:
        message = f"Claim {claim_id} was reported on {report.reported_on}, before its injury on {report.injury_date}"
        findings.append(Finding("reported_before_injury", message, report.policy_id, claim_id))
    return ClaimValue(report, movements, findings)


def _movements(exists_from: date, steps: list[tuple[date, int, Fact]]) -> list[Movement]:
    accounts = {"medical": _Account(), "indemnity": _Account(), "expense": _Account()}
    medical, indemnity, expense = accounts.values()
    status, recovered = _OPEN, 0
    movements: list[Movement] = []
    before = (0,) * 8

    def close(day: date) -> None:
        nonlocal before
        is_open = status == _OPEN
        after = (
            status,
            medical.paid,
            indemnity.paid,
            expense.paid,
            recovered,
            medical.outstanding() if is_open else 0,
            indemnity.outstanding() if is_open else 0,
            expense.outstanding() if is_open else 0,
        )
        if after != before:
            movements.append(Movement(day, *map(sub, after, before)))
            before = after

    # Whatever is dated before the claim exists shows on the day it does.
    today = exists_from
    for day, step, fact in steps:
        if day > today:
            close(today)
            today = day
        if isinstance(fact, PaymentMade):
            amount = cents(fact.amount)
            accounts[fact.category].pay(amount if step == _PAYMENT else -amount, fact.paid_on)
        elif isinstance(fact, ReserveChanged):
            accounts[fact.category].reserve(cents(fact.outstanding), day)
        elif isinstance(fact, ClaimStatusChanged):
            status = STATUS_CODES[fact.status]
            if status != _OPEN:
                medical.reserve_left = indemnity.reserve_left = expense.reserve_left = None
        elif isinstance(fact, RecoveryReceived):
            recovered += cents(fact.amount)
        elif isinstance(fact, ClaimValued):
            for category, total in (fact.paid or {}).items():
                accounts[category].restate_paid(cents(total), day)
            for category, balance in (fact.outstanding or {}).items():
                accounts[category].reserve(cents(balance), day)
            if fact.recovered is not None:
                recovered = cents(fact.recovered)
    close(today)
    return movements


def _odd_figures(report: ClaimReported, movements: list[Movement]) -> Iterator[Finding]:
    paid = recovered = 0
    for index, movement in enumerate(movements, 1):
        paid += movement.paid_medical + movement.paid_indemnity
        recovered += movement.recovered
        if paid < 0:
            kind, message = "negative_paid", f"has a negative paid of {dollars(paid)}"
        elif recovered > paid:
            kind, message = "recovered_exceeds_paid", f"has recovered {dollars(recovered)} of only {dollars(paid)} paid"
        else:
            continue
        until = movements[index].day if index < len(movements) else NEVER
        claim = report.claim_id
        yield Finding(kind, f"Claim {claim} {message}", report.policy_id, claim, first_day=movement.day, until=until)
