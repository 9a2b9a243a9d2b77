"""A group's roster for a year, what each member does to its modifier, and who would do better outside."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from sqlalchemy import Connection, select

from compledger.events.errors import NotFound
from compledger.events.marks import AsProse, AsWord, Detail, Headline, Label
from compledger.events.models import roster_key
from compledger.events.notices import Notice, Notices
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.memberships import listed_on, members_of
from compledger.projections.reads.policies import registered
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.rules.dates import policy_year_of
from compledger.rules.experience.adjustments import Rating
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.pool import Pool
from compledger.rules.money import dollars, rounded
from compledger.rules.pricing.group_eligibility import is_continuing


@dataclass(frozen=True)
class GroupYear:
    """A group in one policy year that it has a roster for."""

    group_id: str
    policy_year: int
    name: AsProse[str | None]
    sponsor: str | None
    program: AsWord[str]


@dataclass(frozen=True)
class Member:
    """A policy that a roster lists. `standing` says whether it is in the group, or why not.

    `points` is the group EM less the group EM without this member, before rounding, in hundredths.
    """

    policy_id: str
    name: AsProse[str | None]
    standing: AsWord[Literal["member", "not_registered", "on_two_rosters", "succeeded"]]
    expected_losses: Decimal | None = None
    limited_losses: Decimal | None = None
    group_em: Detail[Decimal | None] = None
    group_em_without: Annotated[Decimal | None, Label("Group EM without it")] = None
    points: Headline[Decimal | None] = None
    em: Headline[Decimal | None] = None
    em_outside: Decimal | None = None
    better_outside: bool | None = None


@dataclass(frozen=True)
class GroupReport(GroupYear):
    """A group's figures for a year, and its members'.

    Its own are None for a retro group, and for a group of both employer types, which is two pools.
    """

    as_of: date
    continuing: bool
    expected_losses: Decimal | None
    limited_losses: Decimal | None
    credibility: Decimal | None
    group_em: Decimal | None
    break_even_factor: Decimal | None
    em: Decimal | None
    members: list[Member]
    problems: Notices
    warnings: Notices


def group_years(connection: Connection, group_id: str | None = None) -> list[GroupYear]:
    """The years of one group or of all that the reader may ask about, in order of group and year."""
    group = views.groups.c
    query = select(group.group_id, group.policy_year, group.name, group.sponsor, group.program)
    if group_id is not None:
        query = query.where(group.group_id == storable(group_id))
    rows = connection.execute(query.order_by(group.group_id, group.policy_year))
    owns_group = confinement_of(connection).owns_group
    return [GroupYear(*row) for row in rows if owns_group(row.group_id)]


def present_members(connection: Connection, group_id: str, today: date) -> set[str]:
    """A group's registered members in the policy year in force and later. If no roster is that recent, in its last."""
    years = [filed.policy_year for filed in group_years(connection, group_id)]
    last_year = max(years, default=0)
    present = set()
    for year in years:
        # No employer type's year in force is earlier than last year.
        if year < min(today.year - 1, last_year):
            continue
        for member in registered(connection, members_of(connection, roster_key(year, group_id))):
            if year >= min(policy_year_of(today, member.employer_type), last_year):
                present.add(member.policy_id)
    return present


def continues(connection: Connection, group: GroupYear, members: set[str]) -> bool:
    """Whether a group with these members is the same group as the year before's."""
    filed = views.groups.c
    year_before = group.policy_year - 1
    last_roster = roster_key(year_before, storable(group.group_id))
    before = connection.execute(select(filed.program, filed.sponsor).where(filed.roster == last_roster)).first()
    if before is None or before.program != group.program:
        return False
    has_new_sponsor = None not in (before.sponsor, group.sponsor) and before.sponsor != group.sponsor
    # A retro group with a new sponsor is a new group (4123-17-73(N)).
    if group.program == "retro" and has_new_sponsor:
        return False
    return is_continuing(listed_on(connection, group.group_id, year_before), members)


def group_report(connection: Connection, group_id: str, year: int | None, as_of: date) -> GroupReport:
    """A group's pooled figures for a year, and each member's effect on them."""
    filed = _filed_year(connection, group_id, year, as_of)
    listed = listed_on(connection, group_id, filed.policy_year)
    policies = registered(connection, sorted(listed))
    unregistered = listed - {policy.policy_id for policy in policies}
    members = [Member(policy_id, None, "not_registered") for policy_id in unregistered]

    # Each employer type has a plan of its own, and so a pool of its own.
    by_type = defaultdict(list)
    for calculation in EmCalculator(connection, filed.policy_year, as_of).calculations(policies):
        inputs = calculation.inputs
        if inputs.membership:
            by_type[inputs.policy.employer_type].append(calculation)
        elif inputs.succeeded:
            members.append(Member(inputs.policy.policy_id, inputs.policy.name, "succeeded"))
        else:
            members.append(Member(inputs.policy.policy_id, inputs.policy.name, "on_two_rosters"))

    pooled = Modification()
    rating = Rating(None)
    problems: list[Notice] = []
    warnings: list[Notice] = []
    for calculations in by_type.values():
        # What is said of the pool is the same for every member.
        any_member = next(iter(calculations))
        members += _members(any_member, calculations)
        problems += _pool_problems(any_member)
        warnings += plan_warnings(any_member.inputs.plan, filed.policy_year)
        if any_member.group:
            warnings += any_member.group.warnings
            if len(by_type) == 1:
                pooled = any_member.group.modification
                rating = any_member.rating
    return GroupReport(
        **vars(filed),
        as_of=as_of,
        continuing=continues(connection, filed, listed),
        expected_losses=dollars(pooled.expected),
        limited_losses=dollars(pooled.limited_losses),
        credibility=None if pooled.is_base_rated else pooled.credibility,
        group_em=pooled.em,
        break_even_factor=rating.break_even_factor,
        em=rating.em,
        members=sorted(_as_shown(connection, members), key=lambda member: member.policy_id),
        problems=problems,
        warnings=warnings,
    )


def _filed_year(connection: Connection, group_id: str, year: int | None, as_of: date) -> GroupYear:
    """The year asked for, or else the last with a roster, up to next year."""
    by_year = {filed.policy_year: filed for filed in group_years(connection, group_id)}
    if not by_year:
        raise NotFound(f"There is no group {group_id!r}")
    if year is None:
        up_to_next_year = (filed_year for filed_year in by_year if filed_year <= as_of.year + 1)
        year = max(up_to_next_year, default=min(by_year))
    if year not in by_year:
        raise NotFound(f"Group {group_id} has no roster for {year}. It has one for {', '.join(map(str, by_year))}")
    return by_year[year]


def _pool_problems(member: EmCalculation) -> list[Notice]:
    if member.group:
        return [*member.group.problems_of(member.group.modification), *member.rating.problems]
    if member.inputs.plan is None:
        return member.problems
    return []


def _as_shown(connection: Connection, members: list[Member]) -> Iterator[Member]:
    """A sponsor filed the ids on its past rosters. The names and figures of those that have left are not its own."""
    owns = confinement_of(connection).owns
    for member in members:
        if owns(member.policy_id):
            yield member
        else:
            yield Member(member.policy_id, None, member.standing)


def _members(any_member: EmCalculation, calculations: list[EmCalculation]) -> Iterator[Member]:
    """The rows of the members of one employer type."""
    plan = any_member.inputs.plan
    if plan is None or any_member.group is None:
        yield from map(_unpooled_member, calculations)
        return
    shares = [calculation.share() for calculation in calculations]
    pool = Pool()
    for share in shares:
        pool.add(share)
    for calculation, share in zip(calculations, shares, strict=True):
        pool.remove(share)
        yield _pooled_member(calculation, pool.modification(plan))
        pool.add(share)


def _unpooled_member(calculation: EmCalculation) -> Member:
    return Member(
        policy_id=calculation.inputs.policy.policy_id,
        name=calculation.inputs.policy.name,
        standing="member",
        expected_losses=dollars(calculation.own.expected),
        limited_losses=dollars(calculation.own.limited_losses),
        em=calculation.em,
    )


def _pooled_member(calculation: EmCalculation, group_without: Modification) -> Member:
    inputs = calculation.inputs
    assert inputs.plan is not None
    whole_group = calculation.applied
    points = None
    if whole_group.exact is not None and group_without.exact is not None:
        points = rounded((whole_group.exact - group_without.exact) * 100, 2)
    em_outside = calculation.in_group(None).em
    is_better_outside = None
    if calculation.em is not None and em_outside is not None:
        is_better_outside = em_outside < calculation.em
    return Member(
        policy_id=inputs.policy.policy_id,
        name=inputs.policy.name,
        standing="member",
        expected_losses=dollars(calculation.own.expected),
        limited_losses=dollars(whole_group.limited(inputs.plan, inputs.losses)),
        group_em=whole_group.em,
        group_em_without=group_without.em,
        points=points,
        em=calculation.em,
        em_outside=em_outside,
        better_outside=is_better_outside,
    )
