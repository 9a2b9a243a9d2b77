"""Reads conditions and successions, and with them puts together what each policy is rated on."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.envelope import stored_fact
from compledger.events.models import PolicySucceeded
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.reads import experience as inputs
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.experience import Membership, Policy
from compledger.projections.reads.selection import Selection
from compledger.projections.views import ViewRow
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.payroll import Stretch
from compledger.rules.book.succession import Lineage, Succession
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience.adjustments import Circumstances, Standing
from compledger.rules.experience.modification import Loss, Period
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant


def conditions_of(connection: Connection, policy_ids: Collection[str]) -> dict[str, Conditions]:
    """Only of the policies that have any, and without a sale that the reader may not know of."""
    knows_of = confinement_of(connection).knows_of
    found, row = defaultdict(list), views.conditions.c
    query = select(row.policy_id, row.type, row.body).where(one_of(row.policy_id, policy_ids))
    for key, event_type, body in stored_rows(connection, query.order_by(row.policy_id, row.number)):
        fact = stored_fact(event_type, body)
        if not isinstance(fact, PolicySucceeded) or knows_of(_sale(fact)):
            found[key].append(fact)
    return {key: Conditions(facts) for key, facts in found.items()}


def _sale(fact: PolicySucceeded) -> Succession:
    return Succession(fact.policy_id, fact.successor_id, fact.effective_on, fact.debtor_in_possession)


def successions_around(connection: Connection, policy_ids: Collection[str]) -> list[Succession]:
    """All that are linked to these policies, through any number of others, whether they have effect or not."""
    found: set[Succession] = set()
    row, asked, asking = views.successions.c, set[str](), set(policy_ids)
    # Most books have none, and a large group's ids are slow to send.
    if len(asking) > 50 and connection.scalar(select(row.policy_id).limit(1)) is None:
        return []
    while asking:
        linked = one_of(row.policy_id, asking) | one_of(row.successor_id, asking)
        found.update(map(Succession._make, connection.execute(select(views.successions).where(linked))))
        asked |= asking
        asking = {key for one in found for key in one[:2]} - asked
    return sorted(found)


def lineage_of(connection: Connection, policy_ids: Collection[str]) -> Lineage:
    """The successions around these policies that have effect, and that the reader may see the effect of."""
    if not (found := successions_around(connection, policy_ids)):
        return Lineage()
    policies = inputs.policies(connection, {key for one in found for key in one[:2]})
    whole = Lineage.among(found, {policy.policy_id: policy.employer_type for policy in policies})
    return confinement_of(connection).lineage(whole)


def pooled(
    connection: Connection, members: list[str], year: int, kind: str, as_of: date
) -> tuple[list[str], list[str]]:
    """The members that have not been succeeded, and the policies whose experience they bring."""
    lineage = lineage_of(connection, members).rating(year, kind, as_of)
    left = [key for key in members if key not in lineage.successions]
    return left, lineage.with_predecessors(left)


class Subject(NamedTuple):
    """A policy, with its predecessors' payroll and claims among its own."""

    policy: Policy
    payroll: list[Stretch]
    losses: list[Loss]
    standing: Standing
    membership: Membership | None
    conditions: Conditions
    predecessors: Sequence[Succession]
    succeeded: Succession | None


class Year(NamedTuple):
    """What the views say about some policies of one employer type for one policy year, apart from payroll."""

    policy_year: int
    period: Period
    plan: Plan | None
    losses: list[ViewRow]
    published: dict[str, Decimal]
    memberships: dict[str, Membership]
    lineage: Lineage
    conditions: dict[str, Conditions]
    # For the One Claim Program: by policy, its years in a group, and its denied claims.
    grouped: dict[str, set[int]]
    denied: dict[str, set[str]]

    def subjects(self, policies: Sequence[Policy], payroll: Mapping[str, list[Stretch]]) -> Iterator[Subject]:
        losses = inputs.losses_by_policy(self.losses)
        for policy in policies:
            yield self.subject(policy, payroll, losses)

    def subject(
        self, policy: Policy, payroll: Mapping[str, list[Stretch]], losses: Mapping[str, list[Loss]]
    ) -> Subject:
        key = policy.policy_id
        conditions, predecessors = self.conditions.get(key, NONE_SAID), self.lineage.predecessors(key)
        stretches, claims = payroll.get(key, []), losses.get(key, [])
        for one in predecessors:
            stretches, claims = stretches + payroll.get(one.policy_id, []), claims + losses.get(one.policy_id, [])
        if self.plan and (conditions.facts or predecessors):
            standing = charging.standing(self.circumstances(policy, payroll, losses), self.period)
        else:
            standing = Standing(self.published.get(key))
        succeeded = self.lineage.successions.get(key)
        membership = None if succeeded else self.memberships.get(key)
        return Subject(policy, stretches, claims, standing, membership, conditions, predecessors, succeeded)

    def circumstances(
        self, policy: Policy, payroll: Mapping[str, list[Stretch]], losses: Mapping[str, list[Loss]]
    ) -> Circumstances:
        assert self.plan is not None
        key = policy.policy_id
        conditions = self.conditions.get(key, NONE_SAID)
        applicant = Applicant(self.plan, self.policy_year, self.period.as_of, policy.effective_on, conditions)
        history = self.grouped.get(key, ()), self.denied.get(key, ())
        return Circumstances(key, applicant, self.lineage.predecessors(key), self.published, payroll, losses, *history)


class Reader:
    """For some policies of one employer type. What does not depend on the year is read once."""

    def __init__(self, connection: Connection, policies: Sequence[Policy]) -> None:
        self._connection, self._kind = connection, policies[0].employer_type
        self._ids = [policy.policy_id for policy in policies]
        self._lineage, self._conditions = lineage_of(connection, self._ids), conditions_of(connection, self._ids)
        self._with_predecessors = set(self._lineage.with_predecessors(self._ids))

    def payroll(self, as_of: date, first_day: date, last_day: date) -> list[ViewRow]:
        return inputs.payroll_rows(self._connection, self._with_predecessors, as_of, first_day, last_day)

    def year(self, year: int, period: Period, plan: Plan | None, *, one_claim: bool = False) -> Year:
        """`one_claim` reads what that program needs even for a policy that is not in it."""
        connection, everyone = self._connection, self._with_predecessors
        grouped, denied = defaultdict(set), defaultdict(set)
        enrolled = [key for key, said in self._conditions.items() if said.enrolled("one_claim", year)]
        for key in self._ids if one_claim else enrolled:
            grouped[key] = {
                one for one, program in inputs.group_programs(connection, [key])[key].items() if program == "experience"
            }
            theirs = loss_run(connection, period.valued_on, Selection(self._lineage.with_predecessors([key])))
            denied[key] = {claim.claim_id for claim in theirs if claim.status == "denied"}
        return Year(
            policy_year=year,
            period=period,
            plan=plan,
            losses=inputs.loss_rows(connection, everyone, period),
            published=inputs.last_published(connection, everyone, year),
            memberships=inputs.groups_of(connection, self._ids, year),
            lineage=self._lineage.rating(year, self._kind, period.as_of),
            conditions=self._conditions,
            grouped=grouped,
            denied=denied,
        )
