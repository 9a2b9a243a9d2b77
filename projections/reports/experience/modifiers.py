"""Experience modifiers on any as-of date, computed on demand from the views."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal.pipeline import pipelined
from compledger.projections.reads import experience as inputs
from compledger.projections.reads import rating_inputs as circumstances
from compledger.projections.reads.confinement import Confinement, confinement_of
from compledger.projections.reads.experience import Membership, Policy
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.rating_inputs import Reader, Year
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.views import ViewRow
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.payroll import MAX_CARRIED_DAYS, Stretch, gaps, partly_replaced
from compledger.rules.book.succession import Succession
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.adjustments import Rating, Standing
from compledger.rules.experience.modification import Experience, Loss, Modification, Period, Status
from compledger.rules.money import dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant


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
    """A group's pooled experience, and how much of it the reader may be told."""

    group_id: str
    members: int
    reported: list[Stretch]
    experience: Experience
    modification: Modification
    warnings: list[str]
    confinement: Confinement
    # The classes that a confined reader's own members have reported. None for any other reader.
    seen_classes: frozenset[str] | None

    @property
    def shown_id(self) -> str:
        return self.confinement.shown_group(self.group_id)

    def problems_of(self, pooled: Modification) -> list[str]:
        """The problems of a pooled modification, naming no class that only an unseen member has."""
        if self.seen_classes is None or not pooled.lacking_classes:
            return list(pooled.problems)
        by_class = zip(pooled.lacking_classes, pooled.problems, strict=True)
        named = [problem for class_code, problem in by_class if class_code in self.seen_classes]
        if len(named) < len(pooled.problems):
            named.append("The plan lacks a figure for a class of another member")
        return named


class Working(NamedTuple):
    """All that went into one modifier."""

    policy: Policy
    policy_year: int
    period: Period
    plan: Plan | None
    payroll: list[Stretch]
    losses: list[Loss]
    standing: Standing
    membership: Membership | None
    conditions: Conditions
    predecessors: Sequence[Succession]
    succeeded: Succession | None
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
        if self.group:
            return charging.break_even(self.plan, rounded(exact, 2)).em
        return rounded(self.unrounded(exact), 2)

    def unrounded(self, exact: Fraction) -> Fraction:
        assert self.plan is not None
        return charging.unrounded(exact, self.plan, self.standing, self.rating)

    @property
    def applicant(self) -> Applicant:
        assert self.plan is not None
        return Applicant(self.plan, self.policy_year, self.period.as_of, self.policy.effective_on, self.conditions)

    def rated(self) -> "Working":
        """With `own` and `rating` worked out from the rest."""
        if (plan := self.plan) is None:
            return self._replace(own=rule.no_plan(self.policy.employer_type, self.policy_year))
        own = rule.experience(plan, *self.experience)
        if self.group:
            return self._replace(own=own, rating=charging.break_even(plan, self.group.modification.em))
        return self._replace(own=own, rating=charging.alone(plan, own, self.losses, self.standing))


class _Job(NamedTuple):
    policies: list[Policy]
    payroll: list[ViewRow]
    year: Year
    groups: dict[str, Group]


_UNRATED = Modification(), Rating(None)


def _workings(job: _Job) -> Iterator[Working]:
    own, rating = _UNRATED
    for subject in job.year.subjects(job.policies, inputs.stretches_by_policy(job.payroll)):
        group = job.groups.get(subject.membership.roster) if subject.membership else None
        yield Working._make((subject.policy, *job.year[:3], *subject[1:], own, group, rating)).rated()


def _modifiers(jobs: list[_Job]) -> list[Modifier]:
    return sorted((modifier(working) for job in jobs for working in _workings(job)), key=attrgetter("policy_id"))


class Rater:
    """Rates policies for one policy year on one as-of date. It pools each group once."""

    def __init__(self, connection: Connection, policy_year: int, as_of: date, plan: Plan | None = None) -> None:
        """`plan` takes the place of the ledger's own, for its employer type."""
        self._connection, self._year, self._as_of, self._plan = connection, policy_year, as_of, plan
        self._plans = plans_in_force(connection)
        self._confinement = confinement_of(connection)
        self._pooled: dict[tuple[Any, ...], Group] = {}

    def working(self, policy: Policy) -> Working:
        return self.workings([policy])[0]

    def workings(self, policies: list[Policy], *, brief: bool = False) -> list[Working]:
        """In order of policy. `brief` leaves out each group's payroll and claims, which only a worksheet needs."""
        jobs = self._jobs(policies, self._brief_group if brief else self.group)
        return sorted((working for job in jobs for working in _workings(job)), key=attrgetter("policy"))

    def modifiers(self, selection: Selection = EVERY) -> Iterator[list[Modifier]]:
        """In order of policy, some at a time."""
        jobs = (self._jobs(some, self._brief_group) for some in inputs.every_policy(self._connection, selection))
        for _, rated in pipelined(_modifiers, jobs):
            yield rated

    def _brief_group(self, *key: Any) -> Group:
        if key not in self._pooled:
            self._pooled[key] = self.group(*key)._replace(reported=[], experience=Experience({}, []))
        return self._pooled[key]

    def terms(self, kind: str) -> tuple[Period, Plan | None]:
        given = self._plan and self._plan.parameters.employer_type == kind
        plan = self._plan if given else self._plans.for_year(kind, self._year)
        return Period.of(self._year, kind, self._as_of, plan), plan

    def _jobs(self, policies: list[Policy], group: Callable[[Membership, str], Group]) -> list[_Job]:
        kinds = sorted({policy.employer_type for policy in policies})
        return [self._job([policy for policy in policies if policy.employer_type == kind], group) for kind in kinds]

    def _job(self, policies: list[Policy], group: Callable[[Membership, str], Group]) -> _Job:
        kind, reader = policies[0].employer_type, Reader(self._connection, policies)
        period, plan = self.terms(kind)
        year = reader.year(self._year, period, plan)
        pools = {m.roster: group(m, kind) for m in set(year.memberships.values()) if plan and m.program == "experience"}
        return _Job(policies, reader.payroll(period.as_of, period.first_day, period.last_day), year, pools)

    def group(self, membership: Membership, kind: str) -> Group:
        """A roster's members of one employer type, pooled for this year, whichever year the roster is of."""
        period, plan = self.terms(kind)
        assert plan is not None
        listed, *counts = inputs.members(self._connection, membership.roster, kind, period.valued_on)
        members, ids = circumstances.pooled(self._connection, listed, self._year, kind, self._as_of)
        counts.append(len(listed) - len(members))
        reported = inputs.pooled_payroll(self._connection, ids, period)
        by_member = inputs.losses_by_policy(inputs.loss_rows(self._connection, ids, period))
        pooled = Experience(period.payroll(reported), [loss for some in by_member.values() for loss in some])
        oddities = (
            "are not registered and are left out",
            f"are not {kind} employers and are pooled apart",
            f"have claims valued later than {period.valued_on}, when their history starts",
            "have been succeeded, and their experience counts with their successors",
        )
        name = membership.shown_id
        warnings = [f"{n} of group {name}'s members {what}." for what, n in zip(oddities, counts, strict=True) if n]
        return Group(
            group_id=membership.group_id,
            members=len(members),
            reported=reported,
            experience=pooled,
            modification=rule.experience(plan, *pooled),
            warnings=warnings if self._confinement.sees_pool(membership.group_id) else [],
            confinement=self._confinement,
            seen_classes=self._seen_classes(ids, period),
        )

    def _seen_classes(self, policy_ids: list[str], period: Period) -> frozenset[str] | None:
        if not self._confinement.confined:
            return None
        seen = list(filter(self._confinement.sees, policy_ids))
        return frozenset(stretch.class_code for stretch in inputs.pooled_payroll(self._connection, seen, period))


def modifier(working: Working) -> Modifier:
    policy, own, group, rating, membership = (
        working.policy,
        working.own,
        working.group,
        working.rating,
        working.membership,
    )
    pooled = [f"Group {group.shown_id}: {text}" for text in group.problems_of(group.modification)] if group else []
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
        credibility=own.credibility,
        individual_em=own.em,
        group_id=membership.shown_id if membership and membership.program == "experience" else None,
        group_em=group.modification.em if group else None,
        break_even_factor=rating.break_even_factor,
        em=rating.em,
        problems=problems,
        warnings=list(_warnings(working)),
    )


def plan_warnings(plan: Plan, policy_year: int) -> Iterator[Notice]:
    """What a person should know of the plan that a policy year is rated on."""
    plan_year = plan.parameters.policy_year
    if plan_year != policy_year:
        yield Notice(
            Code.PLAN_OF_EARLIER_YEAR,
            f"{policy_year} has no plan of its own, so it is rated on {plan.name}, the plan for {plan_year}.",
        )
    if plan.is_illustrative:
        yield Notice(Code.PLAN_ILLUSTRATIVE, f"Plan {plan.name} holds stand-in rates, not Ohio's.")


def _warnings(working: Working) -> Iterator[str]:
    period, reported = working.period, working.payroll
    if working.plan:
        yield from plan_warnings(working.plan, working.policy_year)
    first_day, last_day = period.first_day, min(period.last_day, period.as_of)
    carried = period.carried(reported)
    for first, last in gaps(reported + carried, first_day, min(last_day, working.conditions.ends_on - timedelta(1))):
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
    if one := working.succeeded:
        yield f"Policy {one.successor_id} succeeded it on {one.effective_on}, and is rated on this experience."
    elif working.conditions.cancelled_on <= period.as_of:
        yield f"The policy was cancelled on {working.conditions.cancelled_on}."
    if objections := working.rating.one_claim_objections:
        yield f"The One Claim Program does not apply: {'; '.join(objections)}."
