"""What stands about one policy, out of all that was said about it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from compledger.events.conditions import CONDITIONS
from compledger.events.envelope import Event
from compledger.events.models import (
    DeductibleCarriedOver,
    DeductibleElected,
    EmPublished,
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
from compledger.rules.book.succession import Succession
from compledger.rules.dates import ALWAYS
from compledger.rules.money import Cents, cents


@dataclass
class PolicyFacts:
    registration: PolicyRegistered | None = None
    # Before this day its claims' figures are unknown.
    known_from: date = ALWAYS
    elections: list[Election] = field(default_factory=list)
    carried_over: dict[int, Cents] = field(default_factory=dict)
    published: dict[int, Decimal] = field(default_factory=dict)
    # Earliest first.
    payroll: list[PayrollReported] = field(default_factory=list)
    conditions: Conditions = NONE_SAID

    def spans(self) -> Iterator[Span]:
        return spans(self.payroll, self.conditions.ends_on)

    def succession(self) -> Succession | None:
        for one in self.conditions.of(PolicySucceeded):
            return Succession(one.policy_id, one.successor_id, one.effective_on, one.debtor_in_possession)
        return None


def policy_facts(events: Iterable[Event]) -> PolicyFacts:
    policy, starts, said = PolicyFacts(), [], []
    for fact in latest_facts(events):
        if type(fact) in CONDITIONS or (type(fact) is DeductibleElected and fact.applied_on):
            said.append(fact)
        if type(fact) is PayrollReported:
            policy.payroll.append(fact)
        elif type(fact) is PolicyRegistered:
            policy.registration = fact
        elif type(fact) is EmPublished:
            policy.published[fact.policy_year] = fact.em
        elif type(fact) is DeductibleElected:
            limit = None if fact.aggregate_limit is None else cents(fact.aggregate_limit)
            policy.elections.append(Election(fact.policy_year, cents(fact.per_claim), bool(fact.stop_loss), limit))
        elif type(fact) is DeductibleCarriedOver:
            policy.carried_over[fact.policy_year] = cents(fact.billed)
        elif type(fact) is HistoryStarted:
            starts.append(fact.starts_on)
    policy.known_from = min(starts, default=ALWAYS)
    if said:
        policy.conditions = Conditions(said)
        policy.elections += _ended_renewals(policy)
    return policy


def _ended_renewals(policy: PolicyFacts) -> list[Election]:
    """A deductible that the fund has removed does not renew (4123-17-72(H), (N))."""
    if policy.registration is None:
        return []
    kind, elected = policy.registration.employer_type, {election.policy_year for election in policy.elections}
    left = {one.policy_year for one in policy.conditions.of(ProgramLeft)}
    removed = {year + 1 for year in left if policy.conditions.deductible_removed_on(year, kind)}
    return [Election(year, 0, False, None) for year in sorted(removed - elected)]
