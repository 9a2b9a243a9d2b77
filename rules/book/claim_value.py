"""The one rule that values a claim: its events become dated movements, and every figure is a sum of those."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from operator import itemgetter, sub
from typing import Any, NamedTuple

from compledger.events.envelope import Event
from compledger.events.models import (
    ClaimReported,
    ClaimStatusChanged,
    ClaimValued,
    PaymentMade,
    PaymentVoided,
    RecoveryReceived,
    ReserveChanged,
)
from compledger.rules.book.latest import latest_facts
from compledger.rules.dates import ALWAYS, NEVER
from compledger.rules.findings import Finding
from compledger.rules.money import Cents, cents, dollars

# A status is stored as the change in its code, so that it too is a sum of movements. 0 is "not yet reported".
STATUS_CODES = {"open": 1, "closed": 2, "denied": 3}
STATUS_NAMES = {code: name for name, code in STATUS_CODES.items()}
_OPEN = STATUS_CODES["open"]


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


def net_paid_and_outstanding(movement: Sequence[Any]) -> tuple[Cents, Cents]:
    """Of a movement, or a plain tuple of its fields. Expense is in neither."""
    _, _, medical, indemnity, _, recovered, medical_reserve, indemnity_reserve, _ = movement
    return medical + indemnity - recovered, medical_reserve + indemnity_reserve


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
        return self.reserve_left if self.reserve_left and self.reserve_left > 0 else 0


# The order within one day: transactions, then the valuation that overrides them, then the status that ends reserves.
_PAYMENT, _VOID, _RECOVERY, _RESERVE, _VALUATION, _STATUS = range(6)


_STEP_OF = {
    PaymentMade.event_type: (_PAYMENT, "paid_on"),
    RecoveryReceived.event_type: (_RECOVERY, "received_on"),
    ReserveChanged.event_type: (_RESERVE, "effective_on"),
    ClaimValued.event_type: (_VALUATION, "valued_on"),
    ClaimStatusChanged.event_type: (_STATUS, "effective_on"),
}
# A day, what happens on it, and the fact that says so. Telling facts apart by isinstance is slow with pydantic.
_Step = tuple[date, int, Any]


def value_claim(claim_id: str, events: Iterable[Event]) -> ClaimValue:
    facts = latest_facts(events)
    report, voids = None, {}
    steps: list[_Step] = []
    for fact in facts:
        if type(fact) is ClaimReported:
            report = fact
        elif type(fact) is PaymentVoided:
            voids[fact.payment_id] = fact.voided_on
        elif fact.event_type in _STEP_OF:
            step, dated = _STEP_OF[fact.event_type]
            steps.append((getattr(fact, dated), step, fact))
    if report is None:
        message = f"Claim {claim_id} has not been reported: {len(facts)} of its events wait for claim.reported"
        return ClaimValue(None, [], [Finding("claim_not_reported", message, claim_id=claim_id)] if facts else [])
    if voids:
        # A payment voided on or before its own date is undone on that date, and so never shows.
        voided = [(day, fact) for day, step, fact in steps if step == _PAYMENT and fact.payment_id in voids]
        steps += [(max(day, voids.pop(payment.payment_id)), _VOID, payment) for day, payment in voided]
    steps.sort(key=itemgetter(0, 1))

    movements = _movements(report.exists_from(), steps)
    findings = [*_odd_figures(report, movements)]
    for payment_id in sorted(voids):
        message = f"Payment {payment_id} of claim {claim_id} is voided but was never made: the void waits for it"
        findings.append(Finding("payment_not_made", message, report.policy_id, claim_id))
    if report.exists_from() < report.injury_date:
        message = f"Claim {claim_id} was reported on {report.reported_on}, before its injury on {report.injury_date}"
        findings.append(Finding("reported_before_injury", message, report.policy_id, claim_id))
    return ClaimValue(report, movements, findings)


def _movements(exists_from: date, steps: list[_Step]) -> list[Movement]:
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
            movements.append(Movement._make((day, *map(sub, after, before))))
            before = after

    # Whatever is dated before the claim exists shows on the day it does.
    today = exists_from
    for day, step, fact in steps:
        if day > today:
            close(today)
            today = day
        if step <= _VOID:
            amount = cents(fact.amount)
            accounts[fact.category].pay(amount if step == _PAYMENT else -amount, fact.paid_on)
        elif step == _RESERVE:
            accounts[fact.category].reserve(cents(fact.outstanding), day)
        elif step == _STATUS:
            status = STATUS_CODES[fact.status]
            if status != _OPEN:
                medical.reserve_left = indemnity.reserve_left = expense.reserve_left = None
        elif step == _RECOVERY:
            recovered += cents(fact.amount)
        else:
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
