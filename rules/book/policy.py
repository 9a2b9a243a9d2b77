"""What holds for one policy, out of all that was said about it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

from compledger.events.conditions import CONDITIONS
from compledger.events.envelope import Event
from compledger.events.models import (
    DeductibleCarriedOver,
    DeductibleElected,
    EmPublished,
    Fact,
    HistoryStarted,
    PayrollReported,
    PolicyRegistered,
    PolicySucceeded,
    RetroCarriedOver,
)
from compledger.rules.billing.deductible import Election
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.latest import latest_facts
from compledger.rules.book.notices import ChoicesInEffect, is_choice
from compledger.rules.book.payroll import Span, spans
from compledger.rules.book.registration import STAND_INS_UNTIL
from compledger.rules.book.step_table import StepTable
from compledger.rules.book.succession import Succession
from compledger.rules.dates import ALWAYS
from compledger.rules.findings import Finding
from compledger.rules.money import Cents, cents
from compledger.rules.plans.plan import Plans


@dataclass
class PolicyFacts:
    """One policy's latest facts, sorted by subject."""

    # None until policy.registered arrives. The other facts wait for it.
    registration: PolicyRegistered | None = None
    # Before this day its claims' figures are unknown.
    known_from: date = ALWAYS
    # Before this day it covers no injury.
    covered_from: date = ALWAYS
    elections: list[Election] = field(default_factory=list)
    # By policy year, what a former system billed.
    carried_over: dict[int, Cents] = field(default_factory=dict)
    retro_carried_over: dict[int, Cents] = field(default_factory=dict)
    # By policy year, the EM that the employer was given.
    published: dict[int, Decimal] = field(default_factory=dict)
    # In order of their events' times, earliest first.
    payroll: list[PayrollReported] = field(default_factory=list)
    conditions: Conditions = NONE_SAID
    # The notices that have no effect.
    findings: list[Finding] = field(default_factory=list)

    def spans(self) -> Iterator[Span]:
        """The policy's payroll, with the as-of dates on which each part counts."""
        return spans(self.payroll, self.conditions.ends_on)

    def without_succession(self) -> "PolicyFacts":
        """The same facts, for when the policy's succession has no effect."""
        return replace(self, conditions=self.conditions.without_succession())

    def succession(self) -> Succession | None:
        """The takeover of this policy by another, if there is one."""
        succeeded = next(self.conditions.of(PolicySucceeded), None)
        if succeeded is None:
            return None
        return Succession(
            policy_id=succeeded.policy_id,
            successor_id=succeeded.successor_id,
            effective_on=succeeded.effective_on,
            debtor_in_possession=succeeded.debtor_in_possession,
        )


def policy_facts(events: Collection[Event], plans: Plans) -> PolicyFacts:
    """Sorts out one policy's events that have not been retracted, given in any order."""
    draft = _Draft()
    for fact in latest_facts(events):
        apply = _STEPS[type(fact)]
        apply(draft, fact)
    return draft.finish(events, plans)


class _Draft:
    """A policy's facts while they are being gathered, with a method for each type of fact."""

    def __init__(self) -> None:
        self._policy = PolicyFacts()
        self._history_starts: list[date] = []
        self._conditions: list[Fact] = []

    def register(self, registration: PolicyRegistered) -> None:
        self._policy.registration = registration

    def report_payroll(self, report: PayrollReported) -> None:
        self._policy.payroll.append(report)

    def publish_em(self, published: EmPublished) -> None:
        self._policy.published[published.policy_year] = published.em

    def elect_deductible(self, elected: DeductibleElected) -> None:
        self._policy.elections.append(Election.of(elected))
        if elected.applied_on:
            self.add_condition(elected)

    def carry_over(self, carried: DeductibleCarriedOver) -> None:
        self._policy.carried_over[carried.policy_year] = cents(carried.billed)

    def carry_over_retro(self, carried: RetroCarriedOver) -> None:
        self._policy.retro_carried_over[carried.policy_year] = cents(carried.billed)

    def start_history(self, history: HistoryStarted) -> None:
        self._history_starts.append(history.starts_on)

    def add_condition(self, condition: Fact) -> None:
        self._conditions.append(condition)

    def finish(self, events: Collection[Event], plans: Plans) -> PolicyFacts:
        policy = self._policy
        policy.known_from = min(self._history_starts, default=ALWAYS)
        if policy.registration is None:
            return policy
        if any(event.time >= STAND_INS_UNTIL and event.data is policy.registration for event in events):
            policy.covered_from = policy.registration.effective_on
        if self._conditions:
            # A late notice leaves standing the one that it would have replaced, so every event is needed.
            choices = (event.data for event in sorted(events) if is_choice(event.data))
            in_effect = ChoicesInEffect(choices, policy.registration, plans)
            others = [condition for condition in self._conditions if not is_choice(condition)]
            policy.conditions = Conditions(others + in_effect.conditions)
            policy.elections = in_effect.elections
            policy.findings = in_effect.findings
        return policy


_STEPS = StepTable[Callable[[_Draft, Any], None]](
    "policy",
    {
        PolicyRegistered: _Draft.register,
        PayrollReported: _Draft.report_payroll,
        EmPublished: _Draft.publish_em,
        DeductibleElected: _Draft.elect_deductible,
        DeductibleCarriedOver: _Draft.carry_over,
        RetroCarriedOver: _Draft.carry_over_retro,
        HistoryStarted: _Draft.start_history,
        **dict.fromkeys(CONDITIONS, _Draft.add_condition),
    },
)
