"""Whether a roster would be accepted, member by member, before or after it is filed."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.confinement import OutOfScope, confinement_of
from compledger.projections.reads.policies import registered
from compledger.projections.reports.pricing.accounts import Account
from compledger.projections.reports.pricing.roster_examination import (
    ON_ANOTHER_ROSTER,
    Examination,
    Roster,
    on_other_rosters,
    read_roster,
)
from compledger.rules.money import dollars

_NOT_REGISTERED = Notice(Code.POLICY_NOT_REGISTERED, "it is not registered")
_NO_PLAN = Notice(Code.PLAN_MISSING, "no plan covers that year")
_NOT_A_MEMBER_NOW = Notice(Code.NOT_A_CURRENT_MEMBER, "it is not one of the group's members now")


@dataclass(frozen=True)
class Candidate:
    """A policy that a roster lists. `premium` is for the year, at its own EM: without any group's discount."""

    policy_id: str
    name: AsProse[str | None]
    industry_group: int | None
    premium: Decimal | None
    eligible: bool
    reasons: Notices


@dataclass(frozen=True)
class RosterCheck:
    """The verdict on a roster. `reasons` are against the group as a whole, and `premium` is its eligible members'."""

    group_id: str
    policy_year: int
    program: str
    as_of: date
    acceptable: bool
    continuing: bool
    industry_group: int | None
    premium: Decimal | None
    deadline: date | None
    reasons: Notices
    members: list[Candidate]
    warnings: Notices


def check_roster(
    connection: Connection,
    group_id: str,
    year: int,
    as_of: date,
    members: Collection[str] | None = None,
    program: str | None = None,
) -> RosterCheck:
    """The verdict on these members as a group, or without them, on the roster that is filed."""
    roster = read_roster(connection, group_id, year, as_of, members, program)
    check = _verdict(connection, roster, as_of)
    return _as_shown(connection, check, roster.listed if members is None else members)


def _verdict(connection: Connection, roster: Roster, as_of: date) -> RosterCheck:
    unregistered = roster.listed - {account.policy.policy_id for account in roster.accounts}
    unexamined = RosterCheck(
        group_id=roster.group_id,
        policy_year=roster.policy_year,
        program=roster.program,
        as_of=as_of,
        acceptable=False,
        continuing=roster.is_continuing,
        industry_group=None,
        premium=None,
        deadline=None,
        reasons=[],
        members=[_rejected(policy_id, _NOT_REGISTERED) for policy_id in sorted(unregistered)],
        warnings=[],
    )
    typical = roster.typical_member()
    if typical is None:
        return replace(unexamined, reasons=[Notice(Code.GROUP_TOO_FEW_MEMBERS, "it has no registered members")])
    if typical.plan is None:
        members = [*unexamined.members, *map(_untested, roster.accounts)]
        return replace(unexamined, reasons=[_NO_PLAN], members=sorted(members, key=lambda member: member.policy_id))

    examination = Examination(connection, roster, typical, typical.plan)
    candidates = [*unexamined.members, *_candidates(roster, examination)]
    reasons: list[Notice] = list(examination.group_objections())
    return replace(
        unexamined,
        acceptable=not reasons and all(candidate.eligible for candidate in candidates),
        industry_group=examination.industry,
        premium=dollars(examination.eligible_premium()),
        deadline=examination.deadline,
        reasons=reasons,
        members=sorted(candidates, key=lambda candidate: (candidate.eligible, candidate.policy_id)),
        warnings=list(examination.warnings()),
    )


def _candidates(roster: Roster, examination: Examination) -> Iterator[Candidate]:
    """The row of each registered member."""
    for account in roster.accounts:
        policy_id = account.policy.policy_id
        objections = examination.objections[policy_id]
        yield Candidate(
            policy_id=policy_id,
            name=account.policy.name,
            industry_group=account.industry_group,
            premium=dollars(examination.premiums[policy_id]),
            eligible=not objections,
            reasons=list(objections),
        )


def _untested(account: Account) -> Candidate:
    """A registered member of a roster that no plan covers."""
    return replace(_rejected(account.policy.policy_id, _NO_PLAN), name=account.policy.name)


def _rejected(policy_id: str, reason: Notice) -> Candidate:
    """A candidate of which nothing is shown but why it is not eligible."""
    return Candidate(policy_id, name=None, industry_group=None, premium=None, eligible=False, reasons=[reason])


def _as_shown(connection: Connection, check: RosterCheck, listed: Collection[str]) -> RosterCheck:
    """A check as this reader may see it. A sponsor cannot check a roster that has a former member on it."""
    owns = confinement_of(connection).owns
    outsiders = {policy_id for policy_id in listed if not owns(policy_id)}
    if not outsiders:
        return check
    contested = on_other_rosters(connection, check.group_id, check.policy_year, outsiders)
    # The verdict and the totals would tell of a former member. One that is on two rosters counts in neither.
    if registered(connection, outsiders - contested):
        raise OutOfScope("That roster lists a policy that is not one of the group's members now")

    def shown(candidate: Candidate) -> Candidate:
        if candidate.policy_id not in outsiders:
            return candidate
        if candidate.policy_id in contested:
            return _rejected(candidate.policy_id, ON_ANOTHER_ROSTER)
        return _rejected(candidate.policy_id, _NOT_A_MEMBER_NOW)

    return replace(check, members=[shown(candidate) for candidate in check.members])
