"""How one modifier moved as the ledger learned of each event, and which events moved it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import chain

from sqlalchemy import Connection

from compledger.events.envelope import Event
from compledger.events.fields import format_instant
from compledger.events.models import Fact
from compledger.events.own import PlanAdopted
from compledger.journal.entries import Entry
from compledger.projections.reads.scope import entries_about
from compledger.rules.book.claim_value import STATUS_CODES, ClaimValue, net_paid_and_outstanding, value_claim
from compledger.rules.book.payroll import Stretch, stretches_on
from compledger.rules.book.policy import PolicyFacts, policy_facts
from compledger.rules.book.rosters import Roster, roster
from compledger.rules.book.succession import Lineage
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.adjustments import Circumstances, Standing
from compledger.rules.experience.modification import Loss, Modification, Period, Status
from compledger.rules.experience.pool import Pool
from compledger.rules.plans.bundled import ohio_plans
from compledger.rules.plans.plan import Plan, Plans
from compledger.rules.plans.tables import plan_from_tables
from compledger.rules.pricing.eligibility import Applicant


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
        self._lineage: Lineage | None = None
        self._successors: set[str] = set()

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
            was, self._policies[key] = self._policies[key].succession(), policy_facts(events)
            if key == self._policy_id or was or self._policies[key].succession() or key in self._successors:
                self._shares, self._pool, self._group, self._lineage = {}, None, None, None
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
        lineage = self._lineage or Lineage()
        while True:
            old = self._shares.pop(policy_id, None)
            if old is not None and self._pool is not None and self._group and policy_id in self._group[1]:
                self._pool.add(old, -1)
                self._pool.add(self._share(policy_id))
            if policy_id not in lineage.successions:
                return
            policy_id = lineage.successions[policy_id].successor_id

    def _terms(self) -> tuple[str, Period, Plan | None] | None:
        registration = self._policies[self._policy_id].registration
        if registration is None:
            return None
        kind = registration.employer_type
        plan = self._plans.for_year(kind, self._year)
        return kind, Period.of(self._year, kind, self._as_of, plan), plan

    def _successions(self, kind: str) -> Lineage:
        if self._lineage is None:
            said = [one for policy in self._policies.values() if (one := policy.succession())]
            kinds = {key: one.registration.employer_type for key, one in self._policies.items() if one.registration}
            self._successors = {one.successor_id for one in said}
            self._lineage = Lineage.among(said, kinds).rating(self._year, kind, self._as_of)
        return self._lineage

    def _experience(
        self, policy_id: str, kind: str, period: Period
    ) -> tuple[dict[str, list[Stretch]], dict[str, list[Loss]]]:
        """By policy: its own and its predecessors'."""
        family = self._successions(kind).with_predecessors([policy_id])
        payroll = {key: stretches_on(self._policies[key].spans(), self._as_of) for key in family}
        return payroll, {key: list(self._losses(key, period)) for key in family}

    def _share(self, policy_id: str) -> Pool:
        if policy_id not in self._shares:
            policy, share = self._policies[policy_id], Pool()
            kind, period, plan = self._terms() or ("", None, None)
            if plan and period and policy.registration and policy.registration.employer_type == kind:
                payroll, losses = self._experience(policy_id, kind, period)
                expected = rule.expected_losses(plan, period.payroll(list(chain(*payroll.values()))))
                share = Pool.share(plan, expected, list(chain(*losses.values())))
            self._shares[policy_id] = share
        return self._shares[policy_id]

    def _losses(self, policy_id: str, period: Period) -> Iterator[Loss]:
        valued_on = max(period.valued_on, self._policies[policy_id].known_from)
        for claim_id, (report, movements, _) in self._claims[policy_id].items():
            if (
                report
                and period.first_day <= report.injury_date <= period.last_day
                and report.exists_from() <= valued_on
            ):
                incurred = sum(sum(net_paid_and_outstanding(move)) for move in movements if move.day <= valued_on)
                yield Loss(policy_id, claim_id, report.accident_id, report.injury_date, report.kind, incurred)

    def _find_group(self, year: int) -> tuple[str | None, frozenset[str]]:
        rosters = {key.partition(":")[2]: one for key, one in self._rosters.items() if key.startswith(f"{year}:")}
        listings = Counter(member for listed in rosters.values() for member in listed.members)
        for group_id, listed in rosters.items():
            if self._policy_id in listed.members and listings[self._policy_id] == 1 and listed.program == "experience":
                return group_id, frozenset(member for member in listed.members if listings[member] == 1)
        return None, frozenset()

    def _alone(self, kind: str, period: Period, plan: Plan, own: Modification) -> Decimal | None:
        key, policy = self._policy_id, self._policies[self._policy_id]
        assert policy.registration is not None
        predecessors, last_year = self._successions(kind).predecessors(key), self._year - 1
        if not policy.conditions.facts and not predecessors:
            return charging.capped(plan, own.em, Standing(policy.published.get(last_year))).em
        payroll, losses = self._experience(key, kind, period)
        published = {one: em for one in payroll if (em := self._policies[one].published.get(last_year))}
        years = {int(roster.partition(":")[0]) for roster in self._rosters}
        denied = [
            claim_id
            for one in payroll
            for claim_id, value in self._claims[one].items()
            if sum(move.status for move in value.movements if move.day <= period.valued_on) == STATUS_CODES["denied"]
        ]
        applicant = Applicant(plan, self._year, self._as_of, policy.registration.effective_on, policy.conditions)
        grouped = [year for year in years if self._find_group(year)[0] is not None]
        given = Circumstances(key, applicant, predecessors, published, payroll, losses, grouped, denied)
        return charging.alone(plan, own, list(chain(*losses.values())), charging.standing(given, period)).em

    def outcome(self) -> _Outcome:
        if (terms := self._terms()) is None:
            return None, None, None, None
        kind, period, plan = terms
        if self._group is None:
            (group_id, listed), gone = self._find_group(self._year), self._successions(kind).successions
            self._group = (None, frozenset()) if self._policy_id in gone else (group_id, listed.difference(gone))
        group_id, members = self._group
        if plan is None:
            return "incomplete", group_id, None, None
        own = self._share(self._policy_id).modification(plan)
        if group_id is None:
            em = self._alone(kind, period, plan, own)
        else:
            if self._pool is None:
                self._pool = Pool()
                for member in members:
                    self._pool.add(self._share(member))
            em = charging.break_even(plan, self._pool.modification(plan).em).em
        return rule.status(period, None not in (own.em, em)), group_id, own.em, em
