"""Experience modifiers on any as-of date, computed on demand from the views."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection

from compledger.journal.pipeline import pipelined
from compledger.projections import experience as inputs
from compledger.projections.experience import Membership, Policy
from compledger.projections.plans import plans_in_force
from compledger.projections.selection import EVERY, Selection
from compledger.projections.views import ViewRow
from compledger.rules import experience as rule
from compledger.rules.experience import Experience, Loss, Modification, Period, Rating, Status
from compledger.rules.money import dollars, rounded
from compledger.rules.payroll import MAX_CARRIED_DAYS, Stretch, gaps, partly_replaced
from compledger.rules.plan import Plan

_NO_CREDIBILITY = Decimal("0.000")


@dataclass(frozen=True)
class Modifier:
    """One policy's modifier for one policy year. The losses and the credibility are its own, not its group's."""

    policy_id: str
    name: str
    policy_year: int
    as_of: date
    status: Status
    plan: str | None
    expected_losses: Decimal | None
    limited_expected_losses: Decimal | None
    limited_losses: Decimal | None
    credibility: Decimal | None
    individual_em: Decimal | None
    group_id: str | None
    group_em: Decimal | None
    break_even_factor: Decimal | None
    em: Decimal | None
    problems: list[str]
    warnings: list[str]


class Group(NamedTuple):
    group_id: str
    members: int
    reported: list[Stretch]
    experience: Experience
    modification: Modification
    warnings: list[str]


class Working(NamedTuple):
    """All that went into one modifier."""

    policy: Policy
    policy_year: int
    period: Period
    plan: Plan | None
    payroll: list[Stretch]
    losses: list[Loss]
    last_published: Decimal | None
    membership: Membership | None
    own: Modification
    group: Group | None
    rating: Rating

    @property
    def experience(self) -> Experience:
        return Experience(self.period.payroll(self.payroll), self.losses)

    @property
    def fellows(self) -> Experience | None:
        """That of the other members of its group."""
        return self.group.experience.less(self.experience) if self.group else None

    @property
    def applied(self) -> Modification:
        return self.group.modification if self.group else self.own

    def charged(self, exact: Fraction) -> Decimal | None:
        """The modifier that would apply if `applied` came to this."""
        assert self.plan is not None
        return rule.applied(self.plan, rounded(exact, 2), self.last_published, in_group=self.group is not None).em

    def unrounded(self, exact: Fraction) -> Fraction:
        assert self.plan is not None
        return rule.unrounded(exact, self.plan, self.last_published, self.rating.break_even_factor)


def rate(
    plan: Plan, experience: Experience, group: Group | None, last_published: Decimal | None
) -> tuple[Modification, Rating]:
    own = rule.experience(plan, *experience)
    em = (group.modification if group else own).em
    return own, rule.applied(plan, em, last_published, in_group=group is not None)


class _Job(NamedTuple):
    """What the views say about some policies of one employer type."""

    policies: list[Policy]
    policy_year: int
    period: Period
    plan: Plan | None
    payroll: list[ViewRow]
    losses: list[ViewRow]
    published: dict[str, Decimal]
    memberships: dict[str, Membership]
    groups: dict[str, Group]


def _workings(job: _Job) -> Iterator[Working]:
    payroll, losses = inputs.stretches_by_policy(job.payroll), inputs.losses_by_policy(job.losses)
    year, period, plan = job.policy_year, job.period, job.plan
    for policy in job.policies:
        key = policy.policy_id
        membership, published = job.memberships.get(key), job.published.get(key)
        group = job.groups.get(membership.roster) if membership else None
        if plan is None:
            own, rating = rule.no_plan(policy.employer_type, year), Rating(None)
        else:
            own, rating = rate(plan, Experience(period.payroll(payroll[key]), losses[key]), group, published)
        yield Working(policy, year, period, plan, payroll[key], losses[key], published, membership, own, group, rating)


def _modifiers(jobs: list[_Job]) -> list[Modifier]:
    return sorted((modifier(working) for job in jobs for working in _workings(job)), key=attrgetter("policy_id"))


class Rater:
    """Rates policies for one policy year on one as-of date. It pools each group once."""

    def __init__(self, connection: Connection, policy_year: int, as_of: date) -> None:
        self._connection, self._year, self._as_of = connection, policy_year, as_of
        self._plans = plans_in_force(connection)

    def working(self, policy: Policy) -> Working:
        return self.workings([policy])[0]

    def workings(self, policies: list[Policy]) -> list[Working]:
        return [working for job in self._jobs(policies, self.group) for working in _workings(job)]

    def modifiers(self, selection: Selection = EVERY) -> Iterator[list[Modifier]]:
        """In order of policy, some at a time."""

        @cache
        def group(*arguments: Any) -> Group:
            # A group's payroll and claims are needed only for a worksheet, and a whole book's would fill memory.
            return self.group(*arguments)._replace(reported=[], experience=Experience({}, []))

        jobs = (self._jobs(some, group) for some in inputs.every_policy(self._connection, selection))
        for _, rated in pipelined(_modifiers, jobs):
            yield rated

    def _jobs(self, policies: list[Policy], group: Callable[[Membership, str], Group]) -> list[_Job]:
        kinds = sorted({policy.employer_type for policy in policies})
        return [self._job([policy for policy in policies if policy.employer_type == kind], group) for kind in kinds]

    def _job(self, policies: list[Policy], group: Callable[[Membership, str], Group]) -> _Job:
        connection, year, kind = self._connection, self._year, policies[0].employer_type
        ids = [policy.policy_id for policy in policies]
        period, plan = Period.of(year, kind, self._as_of), self._plans.for_year(kind, year)
        memberships = inputs.groups_of(connection, ids, year)
        return _Job(
            policies=policies,
            policy_year=year,
            period=period,
            plan=plan,
            payroll=inputs.payroll_rows(connection, ids, period.as_of, period.first_day, period.last_day),
            losses=inputs.loss_rows(connection, ids, period),
            published=inputs.last_published(connection, ids, year),
            memberships=memberships,
            groups={m.roster: group(m, kind) for m in set(memberships.values()) if plan and m.program == "experience"},
        )

    def group(self, membership: Membership, kind: str) -> Group:
        """A roster's members of one employer type, pooled for this year, whichever year the roster is of."""
        period, plan = Period.of(self._year, kind, self._as_of), self._plans.for_year(kind, self._year)
        assert plan is not None
        ids, *counts = inputs.members(self._connection, membership.roster, kind, period.valued_on)
        reported = inputs.pooled_payroll(self._connection, ids, period)
        by_member = inputs.losses_by_policy(inputs.loss_rows(self._connection, ids, period))
        pooled = Experience(period.payroll(reported), [loss for some in by_member.values() for loss in some])
        oddities = (
            "are not registered and are left out",
            f"are not {kind} employers and are pooled apart",
            f"have claims valued later than {period.valued_on}, when their history starts",
        )
        name = membership.group_id
        warnings = [f"{n} of group {name}'s members {what}." for what, n in zip(oddities, counts, strict=True) if n]
        return Group(name, len(ids), reported, pooled, rule.experience(plan, *pooled), warnings)


def modifier(working: Working) -> Modifier:
    policy, own, group, rating, membership = (
        working.policy,
        working.own,
        working.group,
        working.rating,
        working.membership,
    )
    pooled = [f"Group {group.group_id}: {text}" for text in group.modification.problems] if group else []
    problems = [*own.problems, *pooled, *rating.problems]
    return Modifier(
        policy_id=policy.policy_id,
        name=policy.name,
        policy_year=working.policy_year,
        as_of=working.period.as_of,
        status=rule.status(working.period, not problems),
        plan=working.plan.name if working.plan else None,
        expected_losses=dollars(own.expected),
        limited_expected_losses=dollars(own.limited_expected),
        limited_losses=dollars(own.limited_losses),
        credibility=own.row.credibility if own.row else None if own.expected is None else _NO_CREDIBILITY,
        individual_em=own.em,
        group_id=membership.group_id if membership and membership.program == "experience" else None,
        group_em=group.modification.em if group else None,
        break_even_factor=rating.break_even_factor,
        em=rating.em,
        problems=problems,
        warnings=list(_warnings(working)),
    )


def plan_warnings(plan: Plan, policy_year: int) -> Iterator[str]:
    if plan.parameters.policy_year != policy_year:
        yield (
            f"{policy_year} has no plan of its own, so it is rated on {plan.name}, "
            f"the plan for {plan.parameters.policy_year}."
        )
    if "illustrative" in plan.name:
        yield f"Plan {plan.name} holds stand-in rates, not Ohio's."


def _warnings(working: Working) -> Iterator[str]:
    period, reported = working.period, working.payroll
    if working.plan:
        yield from plan_warnings(working.plan, working.policy_year)
    first_day, last_day = period.first_day, min(period.last_day, period.as_of)
    carried = period.carried(reported)
    for first, last in gaps(reported + carried, first_day, last_day):
        yield f"No payroll report covers {first} to {last}: no payroll is counted for those days."
    if carried and (first := max(carried[0].first_day, first_day)) <= (last := min(carried[0].last_day, last_day)):
        yield (
            f"No payroll report covers {first} to {last} yet: the last report's daily payroll is carried on "
            f"(for at most {MAX_CARRIED_DAYS} days), so that payroll and claims cover the same span."
        )
    for first, last in partly_replaced(reported, first_day, last_day):
        yield f"A payroll report is partly replaced by a later one: its share for {first} to {last} is spread evenly."
    if period.as_of < period.last_day:
        yield f"The experience period runs to {period.last_day}: payroll and claims after {period.as_of} are to come."
    if working.policy.known_from > period.valued_on:
        yield (
            f"Claims are valued on {working.policy.known_from}, when this policy's history starts, "
            f"and not on {period.valued_on}."
        )
    if working.group:
        yield from working.group.warnings
