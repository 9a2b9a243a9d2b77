"""The one rule that values a claim: its events become dated movements, and every figure is a sum of those.

`value_claim` replays the claim's facts in order of date. `_STEPS` says when each type of fact takes effect and what it
does. Whatever has changed by the end of a day is that day's movement.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from operator import attrgetter, sub
from typing import Any, NamedTuple, Protocol

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.models import (
    BenefitAwarded,
    ClaimReported,
    ClaimStatusChanged,
    ClaimValued,
    Fact,
    PaymentMade,
    PaymentVoided,
    RecoveryReceived,
    ReserveChanged,
)
from compledger.events.named_rows import from_fields
from compledger.rules.book.latest import latest_facts
from compledger.rules.book.step_table import StepTable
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


_movement_from_fields = from_fields(Movement)


class ClaimValue(NamedTuple):
    """A claim's report, its movements in order of day, and its oddities. An unreported claim has no movements."""

    report: ClaimReported | None
    movements: list[Movement]
    findings: list[Finding]


def value_claim(claim_id: str, events: Iterable[Event]) -> ClaimValue:
    """Values a claim from its events that have not been retracted, given in any order."""
    facts = latest_facts(events)
    claim = _replay(facts)
    report = claim.report
    if report is None:
        return ClaimValue(report=None, movements=[], findings=_not_reported(claim_id, facts))
    findings = list(_odd_figures(report, claim.movements))
    for payment_id in sorted(claim.waiting_voids):
        findings.append(_payment_not_made(report, payment_id))
    if report.exists_from() < report.injury_date:
        findings.append(_reported_before_injury(report))
    return ClaimValue(report, claim.movements, findings)


class _LossFigures(Protocol):
    """The figures of a movement that count as loss, which a stored row has under the same names."""

    @property
    def paid_medical(self) -> Cents: ...
    @property
    def paid_indemnity(self) -> Cents: ...
    @property
    def recovered(self) -> Cents: ...
    @property
    def outstanding_medical(self) -> Cents: ...
    @property
    def outstanding_indemnity(self) -> Cents: ...


def net_paid_and_outstanding(movement: _LossFigures) -> tuple[Cents, Cents]:
    """A movement's change in the two parts of incurred loss. Expense is in neither."""
    net_paid = movement.paid_medical + movement.paid_indemnity - movement.recovered
    outstanding = movement.outstanding_medical + movement.outstanding_indemnity
    return net_paid, outstanding


@dataclass(slots=True)
class _Account:
    """One category of a claim: what was paid, and the reserve that payments are using up."""

    paid: Cents = 0
    # NEVER while there is no reserve.
    reserved_on: date = NEVER
    # Below zero once payments have overrun the reserve, which a void can undo.
    reserve_left: Cents = 0
    # What is left of the reserve, if anything.
    outstanding: Cents = 0

    def pay(self, amount: Cents, paid_on: date) -> None:
        """A reserve allows for what was paid up to its own day, so only a later payment uses it up."""
        self.paid += amount
        if paid_on > self.reserved_on:
            self.reserve_left -= amount
            self.outstanding = self.reserve_left if self.reserve_left > 0 else 0

    def restate_paid(self, total: Cents, day: date) -> None:
        """Only a rise is like a payment. A fall is a restatement, and does not refill the reserve."""
        rise = max(total - self.paid, 0)
        self.pay(rise, day)
        self.paid = total

    def reserve(self, amount: Cents, day: date) -> None:
        self.reserved_on = day
        self.reserve_left = amount
        self.outstanding = amount

    def end_reserve(self) -> None:
        self.reserve(0, NEVER)


class _Claim:
    """A claim part of the way through its replay, with a method for each type of fact."""

    def __init__(self) -> None:
        self.report: ClaimReported | None = None
        self.movements: list[Movement] = []
        # The ids of voided payments that have not been made yet.
        self.waiting_voids: set[str] = set()
        self._status = _OPEN
        self._recovered: Cents = 0
        self._accounts = {"medical": _Account(), "indemnity": _Account(), "expense": _Account()}
        self._payments: dict[str, PaymentMade] = {}
        self._figures_at_last_movement = (0, 0, 0, 0, 0, 0, 0, 0)

    def take_report(self, report: ClaimReported) -> None:
        self.report = report

    def pay(self, payment: PaymentMade) -> None:
        """A payment that was voided before its own date never shows."""
        payment_id = payment.payment_id
        if payment_id in self.waiting_voids:
            self.waiting_voids.remove(payment_id)
            return
        self._payments[payment_id] = payment
        self._accounts[payment.category].pay(cents(payment.amount), payment.paid_on)

    def void(self, void: PaymentVoided) -> None:
        payment = self._payments.get(void.payment_id)
        if payment is None:
            self.waiting_voids.add(void.payment_id)
        else:
            self._accounts[payment.category].pay(-cents(payment.amount), payment.paid_on)

    def recover(self, recovery: RecoveryReceived) -> None:
        self._recovered += cents(recovery.amount)

    def reserve(self, reserve: ReserveChanged) -> None:
        self._accounts[reserve.category].reserve(cents(reserve.outstanding), reserve.effective_on)

    def restate(self, valuation: ClaimValued) -> None:
        """A valuation replaces the totals that it states, and leaves the others as they are."""
        for category, total in (valuation.paid or {}).items():
            self._accounts[category].restate_paid(cents(total), valuation.valued_on)
        for category, balance in (valuation.outstanding or {}).items():
            self._accounts[category].reserve(cents(balance), valuation.valued_on)
        if valuation.recovered is not None:
            self._recovered = cents(valuation.recovered)

    def change_status(self, change: ClaimStatusChanged) -> None:
        """Closing or denying a claim ends its reserves, and reopening it does not bring them back."""
        self._status = STATUS_CODES[change.status]
        if self._status != _OPEN:
            for account in self._accounts.values():
                account.end_reserve()

    def award(self, award: BenefitAwarded) -> None:
        """An award moves no figure. Its payments and its reserve have events of their own."""

    def end_day(self, day: date) -> None:
        """Records the day's movement, if any. Whatever is dated before the claim exists shows on the day it does."""
        if self.report is None:
            return
        # A reserve can be set while a claim is closed, but is not outstanding until it reopens.
        is_open = self._status == _OPEN
        medical, indemnity, expense = self._accounts.values()
        # In the order of Movement's fields, after its day.
        figures = (
            self._status,
            medical.paid,
            indemnity.paid,
            expense.paid,
            self._recovered,
            medical.outstanding if is_open else 0,
            indemnity.outstanding if is_open else 0,
            expense.outstanding if is_open else 0,
        )
        if figures != self._figures_at_last_movement:
            changes = map(sub, figures, self._figures_at_last_movement)
            self.movements.append(_movement_from_fields((day, *changes)))
            self._figures_at_last_movement = figures


@dataclass(frozen=True, slots=True)
class _Step:
    """When one type of fact takes effect, and what it does to the claim."""

    turn_in_day: int
    day_of: Callable[[Any], date]
    apply: Callable[[_Claim, Any], None]


# Within one day come the transactions, then the valuation that overrides them, then the status that ends reserves.
_STEPS = StepTable(
    "claim",
    {
        ClaimReported: _Step(1, ClaimReported.exists_from, _Claim.take_report),
        PaymentMade: _Step(2, attrgetter("paid_on"), _Claim.pay),
        PaymentVoided: _Step(3, attrgetter("voided_on"), _Claim.void),
        RecoveryReceived: _Step(4, attrgetter("received_on"), _Claim.recover),
        ReserveChanged: _Step(5, attrgetter("effective_on"), _Claim.reserve),
        ClaimValued: _Step(6, attrgetter("valued_on"), _Claim.restate),
        ClaimStatusChanged: _Step(7, attrgetter("effective_on"), _Claim.change_status),
        BenefitAwarded: _Step(8, attrgetter("effective_on"), _Claim.award),
    },
)


def _replay(facts: list[Fact]) -> _Claim:
    """Applies each fact's step, in order of day and then of turn."""
    # Plain tuples, since there is one for every event. `position` settles ties, so that facts are never compared.
    schedule = []
    for position, fact in enumerate(facts):
        step = _STEPS[type(fact)]
        schedule.append((step.day_of(fact), step.turn_in_day, position, step.apply, fact))
    schedule.sort()

    claim = _Claim()
    today = ALWAYS
    for day, _turn_in_day, _position, apply, fact in schedule:
        if day > today:
            claim.end_day(today)
            today = day
        apply(claim, fact)
    claim.end_day(today)
    return claim


def _not_reported(claim_id: str, waiting_facts: list[Fact]) -> list[Finding]:
    if not waiting_facts:
        return []
    message = f"Claim {claim_id} has not been reported: {len(waiting_facts)} of its events wait for claim.reported"
    return [Finding(Code.CLAIM_NOT_REPORTED, message, claim_id=claim_id)]


def _odd_figures(report: ClaimReported, movements: list[Movement]) -> Iterator[Finding]:
    """A finding for each movement that leaves the totals impossible. It lasts until the next movement."""
    paid = 0
    recovered = 0
    for next_position, movement in enumerate(movements, 1):
        paid += movement.paid_medical + movement.paid_indemnity
        recovered += movement.recovered
        if paid < 0:
            code = Code.NEGATIVE_PAID
            message = f"Claim {report.claim_id} has a negative paid of {dollars(paid)}"
        elif recovered > paid:
            code = Code.RECOVERED_EXCEEDS_PAID
            message = f"Claim {report.claim_id} has recovered {dollars(recovered)} of only {dollars(paid)} paid"
        else:
            continue
        until = NEVER
        if next_position < len(movements):
            until = movements[next_position].day
        yield _finding(code, message, report)._replace(first_day=movement.day, until=until)


def _payment_not_made(report: ClaimReported, payment_id: str) -> Finding:
    message = f"Payment {payment_id} of claim {report.claim_id} is voided but was never made: the void waits for it"
    return _finding(Code.PAYMENT_NOT_MADE, message, report)


def _reported_before_injury(report: ClaimReported) -> Finding:
    message = f"Claim {report.claim_id} was reported on {report.reported_on}, before its injury on {report.injury_date}"
    return _finding(Code.REPORTED_BEFORE_INJURY, message, report)


def _finding(code: Code, message: str, report: ClaimReported) -> Finding:
    return Finding(code, message, policy_id=report.policy_id, claim_id=report.claim_id)
