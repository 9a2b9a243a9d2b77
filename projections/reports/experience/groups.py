"""A group's roster for a year, what each member does to its modifier, and who would do better outside."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from sqlalchemy import Connection, select

from compledger.events.errors import NotFound
from compledger.events.models import roster_key
from compledger.journal.sql import one_of, storable
from compledger.projections import views
from compledger.projections.reads import experience as inputs
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reports.experience.modifiers import Rater, Working, plan_warnings
from compledger.rules.dates import policy_year_of
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.pool import Pool
from compledger.rules.money import dollars, rounded
from compledger.rules.pricing.group_eligibility import is_continuing


@dataclass(frozen=True)
class GroupYear:
    group_id: str
    policy_year: int
    name: str | None
    sponsor: str | None
    program: str


@dataclass(frozen=True)
class Member:
    """`points` is the group EM less the group EM without this member, before rounding, in hundredths."""

    policy_id: str
    name: str | None
    standing: Literal["member", "not_registered", "on_two_rosters", "succeeded"]
    expected_losses: Decimal | None = None
    limited_losses: Decimal | None = None
    group_em: Decimal | None = None
    group_em_without: Decimal | None = None
    points: Decimal | None = None
    em: Decimal | None = None
    em_outside: Decimal | None = None
    better_outside: bool | None = None


@dataclass(frozen=True)
class GroupReport(GroupYear):
    """The group's own figures are None for a retro group, and for one of two employer types, which is two pools."""

    as_of: date
    continuing: bool
    expected_losses: Decimal | None
    limited_losses: Decimal | None
    credibility: Decimal | None
    group_em: Decimal | None
    break_even_factor: Decimal | None
    em: Decimal | None
    members: list[Member]
    problems: list[str]
    warnings: list[str]


def group_years(connection: Connection, group_id: str | None = None) -> list[GroupYear]:
    """Of the groups that the reader may ask about."""
    group = views.groups.c
    query = select(group.group_id, group.policy_year, group.name, group.sponsor, group.program)
    if group_id is not None:
        query = query.where(group.group_id == storable(group_id))
    rows = connection.execute(query.order_by(group.group_id, group.policy_year))
    owns_group = confinement_of(connection).owns_group
    return [GroupYear(*row) for row in rows if owns_group(row.group_id)]


def present_members(connection: Connection, group_id: str, today: date) -> set[str]:
    """Those of the policy year in force and later ones. If no roster is that recent, those of the last."""
    years = [one.policy_year for one in group_years(connection, group_id)]
    member, policy = views.memberships.c, views.policies.c
    rosters = [roster_key(year, group_id) for year in years if year >= min(today.year - 1, years[-1])]
    listed = (
        select(member.policy_id, member.policy_year, policy.employer_type)
        .join(views.policies, policy.policy_id == member.policy_id)
        .where(one_of(member.roster, rosters), ~inputs.contested)
    )
    rows = connection.execute(listed).all()
    return {key for key, year, kind in rows if year >= min(policy_year_of(today, kind), years[-1])}


def listed_on(connection: Connection, group_id: str, year: int) -> set[str]:
    member = views.memberships.c
    return set(
        connection.scalars(select(member.policy_id).where(member.roster == roster_key(year, storable(group_id))))
    )


def continues(connection: Connection, group: GroupYear, members: set[str]) -> bool:
    filed = views.groups.c
    last_roster = filed.roster == roster_key(group.policy_year - 1, storable(group.group_id))
    before = connection.execute(select(filed.policy_year, filed.program, filed.sponsor).where(last_roster)).first()
    if before is None or before.program != group.program:
        return False
    # A retro group with a new sponsor is a new group (4123-17-73(N)).
    moved = group.program == "retro" and None not in (before.sponsor, group.sponsor) and before.sponsor != group.sponsor
    return not moved and is_continuing(listed_on(connection, group.group_id, before.policy_year), members)


def group_report(connection: Connection, group_id: str, year: int | None, as_of: date) -> GroupReport:
    filed = {one.policy_year: one for one in group_years(connection, group_id)}
    if not filed:
        raise NotFound(f"There is no group {group_id!r}")
    if year is None:
        year = max((one for one in filed if one <= as_of.year + 1), default=min(filed))
    if year not in filed:
        raise NotFound(f"Group {group_id} has no roster for {year}. It has one for {', '.join(map(str, filed))}")
    listed = listed_on(connection, group_id, year)
    workings = Rater(connection, year, as_of).workings(inputs.policies(connection, sorted(listed)))
    members = [Member(key, None, "not_registered") for key in listed - {one.policy.policy_id for one in workings}]
    by_type = defaultdict(list)
    for working in workings:
        if working.membership:
            by_type[working.policy.employer_type].append(working)
        else:
            key, name = working.policy[:2]
            members.append(Member(key, name, "succeeded" if working.succeeded else "on_two_rosters"))
    problems, warnings = [], []
    for first, *others in by_type.values():
        members += _members([first, *others])
        if first.group:
            problems += [*first.group.problems_of(first.group.modification), *first.rating.problems]
        elif not first.plan:
            problems += [*first.own.problems, *first.rating.problems]
        warnings += [
            *(plan_warnings(first.plan, year) if first.plan else ()),
            *(first.group.warnings if first.group else ()),
        ]
    one = next(iter(by_type.values()))[0] if len(by_type) == 1 else None
    pooled, rating = (one.applied, one.rating) if one and one.group else (rule.Modification(), charging.Rating(None))
    return GroupReport(
        **vars(filed[year]),
        as_of=as_of,
        continuing=continues(connection, filed[year], listed),
        expected_losses=dollars(pooled.expected),
        limited_losses=dollars(pooled.limited_losses),
        credibility=None if pooled.is_base_rated else pooled.credibility,
        group_em=pooled.em,
        break_even_factor=rating.break_even_factor,
        em=rating.em,
        members=sorted(_as_shown(connection, members), key=lambda one: one.policy_id),
        problems=problems,
        warnings=warnings,
    )


def _as_shown(connection: Connection, members: list[Member]) -> list[Member]:
    """A sponsor filed the ids on its past rosters. The names and figures of those that have left are not its own."""
    owns = confinement_of(connection).owns
    return [one if owns(one.policy_id) else Member(one.policy_id, None, one.standing) for one in members]


def _members(workings: list[Working]) -> Iterator[Member]:
    """Of one employer type, and so of one plan and pool."""
    plan, group, pool = workings[0].plan, workings[0].group, Pool()
    if plan is None or group is None:
        for one in workings:
            figures = dollars(one.own.expected), dollars(one.own.limited_losses)
            yield Member(one.policy.policy_id, one.policy.name, "member", *figures, em=one.rating.em)
        return
    shares = [Pool.share(plan, rule.expected_losses(plan, one.experience.payroll), one.losses) for one in workings]
    for share in shares:
        pool.add(share)
    whole = group.modification
    for one, share in zip(workings, shares, strict=True):
        pool.add(share, -1)
        without = pool.modification(plan)
        pool.add(share)
        em, outside = one.rating.em, charging.alone(plan, one.own, one.losses, one.standing).em
        effect = None if whole.exact is None or without.exact is None else whole.exact - without.exact
        yield Member(
            policy_id=one.policy.policy_id,
            name=one.policy.name,
            standing="member",
            expected_losses=dollars(one.own.expected),
            limited_losses=dollars(whole.limited(plan, one.losses)),
            group_em=whole.em,
            group_em_without=without.em,
            points=None if effect is None else rounded(effect * 100, 2),
            em=em,
            em_outside=outside,
            better_outside=None if em is None or outside is None else outside < em,
        )
