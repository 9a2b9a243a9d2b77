"""What stands about one policy, out of all that was said about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from compledger.events.envelope import Event
from compledger.events.models import (
    DeductibleCarriedOver,
    DeductibleElected,
    EmPublished,
    HistoryStarted,
    PayrollReported,
    PolicyRegistered,
)
from compledger.rules.dates import ALWAYS
from compledger.rules.deductible import Election
from compledger.rules.findings import standing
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


def policy_facts(events: Iterable[Event]) -> PolicyFacts:
    policy, starts = PolicyFacts(), []
    for fact in standing(events):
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
    return policy
