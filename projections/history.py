"""How one modifier moved as the ledger learned of each event, and which events moved it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection

from compledger.events.envelope import Event
from compledger.events.fields import format_instant
from compledger.events.models import Fact
from compledger.events.own import PlanAdopted
from compledger.journal.entries import Entry
from compledger.projections.scope import entries_about
from compledger.rules import experience as rule
from compledger.rules.claim_value import ClaimValue, net_paid_and_outstanding, value_claim
from compledger.rules.experience import Loss, Period, Status
from compledger.rules.payroll import spans, stretches_on
from compledger.rules.plan import Plan, Plans
from compledger.rules.plan_files import ohio_plans, plan_from_tables
from compledger.rules.policy import PolicyFacts, policy_facts
from compledger.rules.pool import Pool
from compledger.rules.rosters import Roster, roster


@dataclass(frozen=True)
class Move:
    """An event after which the modifier, its status or its group was different."""

    policy_id: str
    policy_year: int
    recorded_at: str
    time: str
    source: str
    event_id: str
    type: str
    summary: str
    status: Status | None
    group_id: str | None
    individual_em: Decimal | None
    em: Decimal | None
    change: Decimal | None


_Outcome = tuple[Status | None, str | None, Decimal | None, Decimal | None]


def history(connection: Connection, policy_id: str, policy_year: int, as_of: date) -> Iterator[Move]:
    """The as-of date is held still, so that every move is the work of an event and none is the passing of time."""
    replay = _Replay(policy_id, policy_year, as_of)
    before: _Outcome = None, None, None, None
    for _, recorded_at, entry in entries_about(connection, policy_id, policy_year):
        event = entry.event()
        replay.learn(entry, event)
        if (now := replay.outcome()) != before:
            change = None if now[-1] is None or before[-1] is None else now[-1] - before[-1]
            cause = format_instant(event.time), event.source, event.id, entry.type, summary(event.data)
            yield Move(policy_id, policy_year, format_instant(recorded_at), *cause, *now, change)
            before = now


def summary(fact: Fact, *without: str) -> str:
    def brief(value: object) -> str:
        if isinstance(value, dict | list | set):
            short = isinstance(value, dict) and len(value) <= 3
            return " ".join(f"{k} {v}" for k, v in value.items()) if short else str(len(value))  # type: ignore[union-attr]
        return str(value)

    stated = ((name, value) for name, value in fact.meaning().items() if name not in without)
    return ", ".join(f"{name} {brief(value)}" for name, value in stated if value not in (None, {}))


class _Replay:
    """The few keys that bear on one policy, in memory: a transaction for each event would take minutes."""

    def __init__(self, policy_id: str, policy_year: int, as_of: date) -> None:
        self._policy_id, self._year, self._as_of = policy_id, policy_year, as_of
        self._events: dict[tuple[str, str], list[Event]] = defaultdict(list)
        self._key_of: dict[tuple[str, str], tuple[str, str]] = {}
        self._retracted: set[tuple[str, str]] = set()
        self._plans = Plans(ohio_plans())
        self._policies: dict[str, PolicyFacts] = defaultdict(PolicyFacts)
        self._rosters: dict[str, Roster] = {}
        self._claims: dict[str, dict[str, ClaimValue]] = defaultdict(dict)
        self._policy_of_claim: dict[str, str] = {}
        self._shares: dict[str, Pool] = {}
        # Each is worked out when it is next needed. A group's pool then moves by one member's share at a time.
        self._group: tuple[str | None, frozenset[str]] | None = None
        self._pool: Pool | None = None

    def learn(self, entry: Entry, event: Event) -> None:
        if entry.stream == "retraction":
            self._retracted.add((entry.source, entry.key))
            touched = self._key_of.get((entry.source, entry.key))
        else:
            touched = self._key_of[entry.source, entry.id] = entry.stream, entry.key
            self._events[touched].append(event)
        if touched is None:
            return
        stream, key = touched
        events = [event for event in self._events[touched] if (event.source, event.id) not in self._retracted]
        if stream == "claim":
            self._revalue(key, events)
        elif stream == "policy":
            self._policies[key] = policy_facts(events)
            if key == self._policy_id:
                self._shares, self._pool = {}, None
            self._reshare(key)
        elif stream == "roster":
            self._rosters[key], self._group, self._pool = roster(events), None, None
        else:
            adoptions = sorted(e for (kind, _), some in self._events.items() if kind == "plan" for e in some)
            adopted = (plan_from_tables(e.data.tables) for e in adoptions if isinstance(e.data, PlanAdopted))
            self._plans, self._shares, self._pool = Plans([*ohio_plans(), *adopted]), {}, None

    def _revalue(self, claim_id: str, events: list[Event]) -> None:
        value, touched = value_claim(claim_id, events), set()
        if former := self._policy_of_claim.pop(claim_id, None):
            del self._claims[former][claim_id]
            touched.add(former)
        if value.report:
            self._policy_of_claim[claim_id] = value.report.policy_id
            self._claims[value.report.policy_id][claim_id] = value
            touched.add(value.report.policy_id)
        for policy_id in touched:
            self._reshare(policy_id)

    def _reshare(self, policy_id: str) -> None:
        old = self._shares.pop(policy_id, None)
        if old is not None and self._pool is not None and self._group and policy_id in self._group[1]:
            self._pool.add(old, -1)
            self._pool.add(self._share(policy_id))

    def _terms(self) -> tuple[str, Period, Plan | None] | None:
        registration = self._policies[self._policy_id].registration
        if registration is None:
            return None
        kind = registration.employer_type
        return kind, Period.of(self._year, kind, self._as_of), self._plans.for_year(kind, self._year)

    def _share(self, policy_id: str) -> Pool:
        if policy_id not in self._shares:
            policy, share = self._policies[policy_id], Pool()
            kind, period, plan = self._terms() or (None, None, None)
            if plan and period and policy.registration and policy.registration.employer_type == kind:
                payroll = period.payroll(stretches_on(spans(policy.payroll), self._as_of))
                losses = list(self._losses(policy_id, period, max(period.valued_on, policy.known_from)))
                share = Pool.share(plan, rule.expected_losses(plan, payroll), losses)
            self._shares[policy_id] = share
        return self._shares[policy_id]

    def _losses(self, policy_id: str, period: Period, valued_on: date) -> Iterator[Loss]:
        for claim_id, (report, movements, _) in self._claims[policy_id].items():
            if report and period.first_day <= report.injury_date <= period.last_day:
                incurred = sum(sum(net_paid_and_outstanding(move)) for move in movements if move.day <= valued_on)
                yield Loss(policy_id, claim_id, report.accident_id, report.injury_date, incurred)

    def _find_group(self) -> tuple[str | None, frozenset[str]]:
        listings = Counter(member for listed in self._rosters.values() for member in listed.members)
        for key, listed in self._rosters.items():
            if self._policy_id in listed.members and listings[self._policy_id] == 1 and listed.program == "experience":
                return key.partition(":")[2], frozenset(member for member in listed.members if listings[member] == 1)
        return None, frozenset()

    def outcome(self) -> _Outcome:
        if (terms := self._terms()) is None:
            return None, None, None, None
        _, period, plan = terms
        group_id, members = self._group = self._group or self._find_group()
        if plan is None:
            return "incomplete", group_id, None, None
        individual = self._share(self._policy_id).modification(plan).em
        if group_id is None:
            em = rule.capped(plan, individual, self._policies[self._policy_id].published.get(self._year - 1)).em
        else:
            if self._pool is None:
                self._pool = Pool()
                for member in members:
                    self._pool.add(self._share(member))
            em = rule.break_even(plan, self._pool.modification(plan).em).em
        return rule.status(period, None not in (individual, em)), group_id, individual, em
