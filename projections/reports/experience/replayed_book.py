"""The few keys that bear on one policy's modifier, kept in memory while the journal is read again."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from typing import NamedTuple

from compledger.events.envelope import Event
from compledger.events.own import PlanAdopted
from compledger.journal.entries import Entry
from compledger.projections.reads.plans import adopted_plan
from compledger.rules.book.claim_value import STATUS_CODES, ClaimValue, net_paid_and_outstanding, value_claim
from compledger.rules.book.membership import Listings, Membership, roster_name
from compledger.rules.book.payroll import Stretch, stretches_on, with_inherited
from compledger.rules.book.policy import PolicyFacts, policy_facts
from compledger.rules.book.registration import Policy
from compledger.rules.book.rosters import Roster, roster
from compledger.rules.book.succession import Lineage
from compledger.rules.experience.calculation import EmCalculation, Group, calculate
from compledger.rules.experience.inputs import YearFacts, rating_inputs
from compledger.rules.experience.losses import Experience, Loss, expected_losses
from compledger.rules.experience.one_claim import EarlierYear, OneClaimHistory, years_enrolled_before
from compledger.rules.experience.period import Period
from compledger.rules.experience.pool import Pool
from compledger.rules.experience.rating_years import RatingYear
from compledger.rules.plans.bundled import ohio_plans
from compledger.rules.plans.plan import Plans


class _StreamKey(NamedTuple):
    stream: str
    key: str


class _EventName(NamedTuple):
    source: str
    id: str


class ReplayedBook:
    """Learns events one at a time, and gives one policy's EM after each. Through the views that would take minutes.

    What is worked out is kept until an event touches it, so a group's pool moves by one member's share at a time.
    """

    def __init__(self, policy_id: str, policy_year: int, as_of: date) -> None:
        self._policy_id = policy_id
        self._policy_year = policy_year
        self._as_of = as_of

        self._events: dict[_StreamKey, list[Event]] = defaultdict(list)
        self._key_of_event: dict[_EventName, _StreamKey] = {}
        self._retracted: set[_EventName] = set()

        self._plans = Plans(ohio_plans())
        self._policies: dict[str, PolicyFacts] = defaultdict(PolicyFacts)
        self._rosters: dict[str, Roster] = {}
        self._claims_by_policy: dict[str, dict[str, ClaimValue]] = defaultdict(dict)
        self._policy_of_claim: dict[str, str] = {}

        # Each of these is None, or lacks an entry, until it is next needed.
        self._lineage: Lineage | None = None
        self._without_effect: set[str] = set()
        self._successors: set[str] = set()
        self._listings: dict[int, Listings] = {}
        self._alone: EmCalculation | None = None
        self._shares: dict[str, Pool] = {}
        self._pool: Pool | None = None
        self._pooled_members: set[str] = set()

    def learn(self, entry: Entry, event: Event) -> None:
        """Takes in the journal's next entry, and works out the key that it touches again."""
        touched: _StreamKey | None
        if entry.stream == "retraction":
            target = _EventName(entry.source, entry.key)
            self._retracted.add(target)
            touched = self._key_of_event.get(target)
        else:
            touched = _StreamKey(entry.stream, entry.key)
            self._key_of_event[_EventName(entry.source, entry.id)] = touched
            self._events[touched].append(event)
        if touched is None:
            return
        counting = self._counting(touched)
        if touched.stream == "claim":
            self._learn_claim(touched.key, counting)
        elif touched.stream == "policy":
            self._learn_policy(touched.key, counting)
        elif touched.stream == "roster":
            self._learn_roster(touched.key, counting)
        else:
            self._learn_plans()

    def _counting(self, key: _StreamKey) -> list[Event]:
        return [event for event in self._events[key] if (event.source, event.id) not in self._retracted]

    def _learn_claim(self, claim_id: str, events: list[Event]) -> None:
        value = value_claim(claim_id, events)
        touched_policies = set()
        if former_policy := self._policy_of_claim.pop(claim_id, None):
            del self._claims_by_policy[former_policy][claim_id]
            touched_policies.add(former_policy)
        if value.report:
            self._policy_of_claim[claim_id] = value.report.policy_id
            self._claims_by_policy[value.report.policy_id][claim_id] = value
            touched_policies.add(value.report.policy_id)
        for policy_id in touched_policies:
            self._experience_changed(policy_id)

    def _learn_policy(self, policy_id: str, events: list[Event]) -> None:
        before = self._policies[policy_id]
        was_succeeded = before.succession()
        self._policies[policy_id] = policy_facts(events, self._plans)
        if before.registration != self._policies[policy_id].registration:
            self._relearn_dated_rosters()
        is_in_a_succession = was_succeeded or self._policies[policy_id].succession() or policy_id in self._successors
        if policy_id == self._policy_id or is_in_a_succession:
            self._lineage = None
            self._forget_ratings()
        self._experience_changed(policy_id)

    def _learn_roster(self, roster_key: str, events: list[Event]) -> None:
        self._rosters[roster_key] = roster(events, self._plans, self._employer_types_of)
        self._listings.pop(roster_name(roster_key).policy_year, None)
        self._alone = None
        self._pool = None

    def _employer_types_of(self, policy_ids: Collection[str]) -> set[str]:
        registrations = (self._policies[policy_id].registration for policy_id in policy_ids)
        return {registration.employer_type for registration in registrations if registration}

    def _relearn_dated_rosters(self) -> None:
        """Whether a filing is late depends on the plan, and on the members' employer type."""
        for roster_key, filed in list(self._rosters.items()):
            if filed.filed_on or filed.program == "retro":
                self._learn_roster(roster_key, self._counting(_StreamKey("roster", roster_key)))

    def _learn_plans(self) -> None:
        adoptions = sorted(event for key, events in self._events.items() if key.stream == "plan" for event in events)
        adopted = [adopted_plan(event.id, event.data) for event in adoptions if isinstance(event.data, PlanAdopted)]
        self._plans = Plans([*ohio_plans(), *adopted])
        for key in [key for key in self._events if key.stream == "policy"]:
            self._policies[key.key] = policy_facts(self._counting(key), self._plans)
        self._relearn_dated_rosters()
        self._forget_ratings()

    def _forget_ratings(self) -> None:
        self._alone = None
        self._shares = {}
        self._pool = None

    def _experience_changed(self, policy_id: str) -> None:
        """Forgets what rests on a policy's experience: its own figures, and those of each successor in turn."""
        if policy_id == self._policy_id:
            self._alone = None
        old_share = self._shares.pop(policy_id, None)
        if old_share is not None and self._pool is not None and policy_id in self._pooled_members:
            self._pool.remove(old_share)
            self._pool.add(self._share(policy_id))
        if self._lineage and policy_id in self._lineage.successions:
            self._experience_changed(self._lineage.successions[policy_id].successor_id)

    def calculation(self) -> EmCalculation | None:
        """The policy's EM on what has been learned so far, or None while it is not registered."""
        if self._policies[self._policy_id].registration is None:
            return None
        if self._alone is None:
            self._alone = calculate(rating_inputs(self._year_facts(), self._policy), group=None)
        inputs = self._alone.inputs
        membership = inputs.pooled_in
        if membership is None or inputs.plan is None:
            return self._alone
        pooled = self._pool_of(membership).modification(inputs.plan)
        return self._alone.in_group(Group(membership.group_id, membership.shown_id, pooled))

    @property
    def _policy(self) -> Policy:
        facts = self._policies[self._policy_id]
        registration = facts.registration
        assert registration is not None
        return Policy(
            policy_id=self._policy_id,
            name=registration.name,
            employer_type=registration.employer_type,
            effective_on=registration.effective_on,
            known_from=facts.known_from,
        )

    @property
    def _year(self) -> RatingYear:
        return RatingYear.of(self._plans, self._policy.employer_type, self._policy_year, self._as_of)

    def _year_facts(self) -> YearFacts:
        """What `reads.rating_inputs` would read from the views."""
        year = self._year
        lineage = self._current_lineage()
        family = lineage.with_predecessors([self._policy_id])
        last_published = {
            policy_id: self._policies[policy_id].published[year.policy_year - 1]
            for policy_id in family
            if year.policy_year - 1 in self._policies[policy_id].published
        }
        conditions = self._facts_in_effect(self._policy_id).conditions
        membership = self._membership(year.policy_year)
        one_claim_histories = {}
        if conditions.enrolled("one_claim", year.policy_year):
            one_claim_histories[self._policy_id] = self._one_claim_history(family, year.period)
        return YearFacts(
            year=year,
            lineage=lineage,
            payroll={policy_id: self._payroll(policy_id) for policy_id in family},
            losses={policy_id: list(self._losses(policy_id, year.period)) for policy_id in family},
            last_published=last_published,
            memberships={self._policy_id: membership} if membership else {},
            conditions={policy_id: self._facts_in_effect(policy_id).conditions for policy_id in family},
            one_claim_histories=one_claim_histories,
        )

    def _current_lineage(self) -> Lineage:
        if self._lineage is None:
            successions = [succession for facts in self._policies.values() if (succession := facts.succession())]
            employer_types = {
                policy_id: facts.registration.employer_type
                for policy_id, facts in self._policies.items()
                if facts.registration
            }
            self._successors = {succession.successor_id for succession in successions}
            whole = Lineage.among(successions, employer_types)
            self._without_effect = {succession.policy_id for succession in successions}.difference(whole.successions)
            self._lineage = whole.rating(self._policy_year, self._policy.employer_type, self._as_of)
        return self._lineage

    def _pool_lineage(self) -> Lineage:
        return self._current_lineage().pooling(self._policy_year, self._policy.employer_type)

    def _facts_in_effect(self, policy_id: str) -> PolicyFacts:
        """A policy's facts, without a succession that has no effect."""
        self._current_lineage()
        facts = self._policies[policy_id]
        return facts.without_succession() if policy_id in self._without_effect else facts

    def _listings_of(self, policy_year: int) -> Listings:
        if policy_year not in self._listings:
            of_year = {
                roster_key: filed.members
                for roster_key, filed in self._rosters.items()
                if roster_name(roster_key).policy_year == policy_year
            }
            self._listings[policy_year] = Listings(of_year)
        return self._listings[policy_year]

    def _membership(self, policy_year: int) -> Membership | None:
        roster_key = self._listings_of(policy_year).roster_of(self._policy_id)
        if roster_key is None:
            return None
        group_id = roster_name(roster_key).group_id
        return Membership(roster_key, group_id, self._rosters[roster_key].program, shown_id=group_id)

    def _one_claim_history(self, family: list[str], period: Period) -> OneClaimHistory:
        group_years = set()
        retro_group_years = set()
        for policy_year in {roster_name(roster_key).policy_year for roster_key in self._rosters}:
            membership = self._membership(policy_year)
            if membership and membership.pools_experience:
                group_years.add(policy_year)
            elif membership:
                retro_group_years.add(policy_year)
        enrolled_years = years_enrolled_before(self._policies[self._policy_id].conditions, self._policy_year)
        earlier_years = [self._earlier_year(policy_year) for policy_year in enrolled_years]
        return OneClaimHistory(group_years, self._denied_claims(family, period), earlier_years, retro_group_years)

    def _earlier_year(self, policy_year: int) -> EarlierYear:
        employer_type = self._policy.employer_type
        year = RatingYear.of(self._plans, employer_type, policy_year, self._as_of)
        lineage = self._current_lineage().rating(policy_year, employer_type, self._as_of)
        family = lineage.with_predecessors([self._policy_id])
        payroll = [stretch for policy_id in family for stretch in self._payroll(policy_id)]
        losses = [loss for policy_id in family for loss in self._losses(policy_id, year.period)]
        experience = Experience(year.period.payroll(payroll), losses)
        return EarlierYear(year, experience, self._denied_claims(family, year.period))

    def _denied_claims(self, family: list[str], period: Period) -> set[str]:
        denied_claims = set()
        for policy_id in family:
            for claim_id, value in self._claims_by_policy[policy_id].items():
                status = sum(movement.status for movement in value.movements if movement.day <= period.valued_on)
                if status == STATUS_CODES["denied"]:
                    denied_claims.add(claim_id)
        return denied_claims

    def _payroll(self, policy_id: str) -> list[Stretch]:
        return stretches_on(self._facts_in_effect(policy_id).spans(), self._as_of)

    def _losses(self, policy_id: str, period: Period) -> Iterator[Loss]:
        valued_on = max(period.valued_on, self._policies[policy_id].known_from)
        for claim_id, value in self._claims_by_policy[policy_id].items():
            report = value.report
            assert report is not None
            if report.exists_from() > valued_on or not period.first_day <= report.injury_date <= period.last_day:
                continue
            so_far = (movement for movement in value.movements if movement.day <= valued_on)
            incurred = sum(sum(net_paid_and_outstanding(movement)) for movement in so_far)
            yield Loss(policy_id, claim_id, report.accident_id, report.injury_date, report.kind, incurred)

    def _pool_of(self, membership: Membership) -> Pool:
        if self._pool is None:
            members = self._listings_of(self._policy_year).members(membership.roster)
            self._pooled_members = members.difference(self._pool_lineage().successions)
            self._pool = Pool()
            for policy_id in self._pooled_members:
                self._pool.add(self._share(policy_id))
        return self._pool

    def _share(self, policy_id: str) -> Pool:
        if policy_id not in self._shares:
            self._shares[policy_id] = self._share_now(policy_id)
        return self._shares[policy_id]

    def _share_now(self, policy_id: str) -> Pool:
        """What a member brings to the pool, with its predecessors. One of another type, or unregistered, is nothing."""
        _, plan, period = self._year
        registration = self._policies[policy_id].registration
        if plan is None or registration is None or registration.employer_type != self._policy.employer_type:
            return Pool()
        lineage = self._pool_lineage()
        family = lineage.with_predecessors([policy_id])
        reported = {member: self._payroll(member) for member in family}
        conditions = {member: self._facts_in_effect(member).conditions for member in family}
        payroll = with_inherited(policy_id, lineage.predecessors(policy_id), reported, conditions)
        losses = [loss for member in family for loss in self._losses(member, period)]
        return Pool.share(plan, expected_losses(plan, period.payroll(payroll)), losses)
