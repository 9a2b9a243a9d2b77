"""What holds for one policy, out of all that was said about it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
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
    ProgramLeft,
)
from compledger.rules.billing.deductible import Election
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.latest import latest_facts
from compledger.rules.book.payroll import Span, spans
from compledger.rules.book.step_table import StepTable
from compledger.rules.book.succession import Succession
from compledger.rules.dates import ALWAYS
from compledger.rules.money import Cents, cents


@dataclass
class PolicyFacts:
    """One policy's latest facts, sorted by subject."""

    # None until policy.registered arrives. The other facts wait for it.
    registration: PolicyRegistered | None = None
    # Before this day its claims' figures are unknown.
    known_from: date = ALWAYS
    elections: list[Election] = field(default_factory=list)
    # By policy year, what a former system billed.
    carried_over: dict[int, Cents] = field(default_factory=dict)
    # By policy year, the EM that the employer was given.
    published: dict[int, Decimal] = field(default_factory=dict)
    # In order of their events' times, earliest first.
    payroll: list[PayrollReported] = field(default_factory=list)
    conditions: Conditions = NONE_SAID

    def spans(self) -> Iterator[Span]:
        """The policy's payroll, with the as-of dates on which each part counts."""
        return spans(self.payroll, self.conditions.ends_on)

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


def policy_facts(events: Iterable[Event]) -> PolicyFacts:
    """Sorts out one policy's events that have not been retracted, given in any order."""
    draft = _Draft()
    for fact in latest_facts(events):
        apply = _STEPS[type(fact)]
        apply(draft, fact)
    return draft.finish()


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
        limit = None if elected.aggregate_limit is None else cents(elected.aggregate_limit)
        election = Election(
            policy_year=elected.policy_year,
            per_claim=cents(elected.per_claim),
            stop_loss=bool(elected.stop_loss),
            aggregate_limit=limit,
        )
        self._policy.elections.append(election)
        # The day that it was applied for is held against the program's deadline, like an enrolment's.
        if elected.applied_on:
            self.add_condition(elected)

    def carry_over(self, carried: DeductibleCarriedOver) -> None:
        self._policy.carried_over[carried.policy_year] = cents(carried.billed)

    def start_history(self, history: HistoryStarted) -> None:
        self._history_starts.append(history.starts_on)

    def add_condition(self, condition: Fact) -> None:
        self._conditions.append(condition)

    def finish(self) -> PolicyFacts:
        policy = self._policy
        policy.known_from = min(self._history_starts, default=ALWAYS)
        if self._conditions:
            policy.conditions = Conditions(self._conditions)
            policy.elections += _ended_renewals(policy)
        return policy


_STEPS = StepTable[Callable[[_Draft, Any], None]](
    "policy",
    {
        PolicyRegistered: _Draft.register,
        PayrollReported: _Draft.report_payroll,
        EmPublished: _Draft.publish_em,
        DeductibleElected: _Draft.elect_deductible,
        DeductibleCarriedOver: _Draft.carry_over,
        HistoryStarted: _Draft.start_history,
        **dict.fromkeys(CONDITIONS, _Draft.add_condition),
    },
)


def _ended_renewals(policy: PolicyFacts) -> list[Election]:
    """A withdrawal for the year after each removal, since a removed deductible does not renew (4123-17-72(H), (N))."""
    if policy.registration is None:
        return []
    employer_type = policy.registration.employer_type
    years_after_removal = {
        departure.policy_year + 1
        for departure in policy.conditions.of(ProgramLeft)
        if policy.conditions.deductible_removed_on(departure.policy_year, employer_type)
    }
    years_elected = {election.policy_year for election in policy.elections}
    return [
        Election(policy_year=year, per_claim=0, stop_loss=False, aggregate_limit=None)
        for year in sorted(years_after_removal - years_elected)
    ]
