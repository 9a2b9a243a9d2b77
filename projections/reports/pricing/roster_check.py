"""Whether a roster would be accepted, member by member, before or after it is filed."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from sqlalchemy import Connection, select

from compledger.events.errors import NotFound
from compledger.events.models import roster_key
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reads.confinement import OutOfScope, confinement_of
from compledger.projections.reads.memberships import listed_on, listings_with
from compledger.projections.reads.policies import registered
from compledger.projections.reports.experience import groups
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.pricing.premiums import Account, Pricer
from compledger.rules.money import dollars
from compledger.rules.pricing import group_eligibility as rule
from compledger.rules.pricing.eligibility import conflicts_of
from compledger.rules.pricing.premium import Choices
from compledger.rules.words import some_of

ON_ANOTHER_ROSTER = "it is on another group's roster for that year"


@dataclass(frozen=True)
class Candidate:
    """`premium` is for the year, at its own EM: without any group's discount."""

    policy_id: str
    name: str | None
    industry_group: int | None
    premium: Decimal | None
    eligible: bool
    reasons: list[str]


@dataclass(frozen=True)
class RosterCheck:
    """`reasons` are against the group as a whole. `premium` is that of its eligible members."""

    group_id: str
    policy_year: int
    program: str
    as_of: date
    acceptable: bool
    continuing: bool
    industry_group: int | None
    premium: Decimal | None
    deadline: date | None
    reasons: list[str]
    members: list[Candidate]
    warnings: list[str]


class _Objection(NamedTuple):
    """A reason against one member, with a code for what it is about."""

    about: Literal["employer_type", "another_roster", "conditions", "industry", "another_program"]
    text: str


class _Examined(NamedTuple):
    check: RosterCheck
    # By policy, for those that are registered.
    objections: dict[str, list[_Objection]]


def _own_premium(account: Account) -> Fraction | None:
    return account.price(Choices(), account.working.in_group(None).em).modified


def check_roster(
    connection: Connection,
    group_id: str,
    year: int,
    as_of: date,
    members: Collection[str] | None = None,
    program: str | None = None,
) -> RosterCheck:
    """Without `members`, the roster that is filed. A sponsor cannot check one that has a former member on it."""
    check = _examine(connection, group_id, year, as_of, members, program).check
    owns = confinement_of(connection).owns
    listed = listed_on(connection, group_id, year) if members is None else members
    outsiders = {policy_id for policy_id in listed if not owns(policy_id)}
    if not outsiders:
        return check
    contested = _on_other_rosters(connection, group_id, year, outsiders)
    # The verdict and the totals would tell of a former member. One that is on two rosters counts in neither.
    if registered(connection, outsiders - contested):
        raise OutOfScope("That roster lists a policy that is not one of the group's members now")

    def shown(candidate: Candidate) -> Candidate:
        key = candidate.policy_id
        if key not in outsiders:
            return candidate
        reason = ON_ANOTHER_ROSTER if key in contested else "it is not one of the group's members now"
        return Candidate(key, None, None, None, False, [reason])

    return replace(check, members=list(map(shown, check.members)))


def _on_other_rosters(connection: Connection, group_id: str, year: int, policy_ids: Collection[str]) -> set[str]:
    return listings_with(connection, roster_key(year, storable(group_id)), policy_ids).contested


def _examine(
    connection: Connection, group_id: str, year: int, as_of: date, members: Collection[str] | None, program: str | None
) -> _Examined:
    roster = roster_key(year, storable(group_id))
    filed = connection.execute(select(views.groups).where(views.groups.c.roster == roster)).first()
    if members is None and filed is None:
        raise NotFound(f"Group {group_id!r} has no roster for {year}. To check one before filing it, give its members")
    listed = listed_on(connection, group_id, year) if members is None else set(map(storable, members))
    program = program or (filed.program if filed else "experience")
    accounts = Pricer(connection, year, as_of).accounts(registered(connection, listed))
    this = groups.GroupYear(group_id, year, None, filed.sponsor if filed else None, program)
    continuing = groups.continues(connection, this, listed)
    checked = RosterCheck(group_id, year, program, as_of, False, continuing, None, None, None, [], [], [])
    unknown = sorted(listed - {one.working.inputs.policy.policy_id for one in accounts})
    candidates = [Candidate(key, None, None, None, False, ["it is not registered"]) for key in unknown]
    kinds = [one.working.inputs.policy.employer_type for one in accounts]
    lead = max(accounts, key=lambda one: kinds.count(one.working.inputs.policy.employer_type), default=None)
    if lead is None or (plan := lead.working.inputs.plan) is None:
        why = "no plan covers that year" if lead else "it has no registered members"
        return _Examined(replace(checked, reasons=[why], members=candidates), {})

    kind, name = lead.working.inputs.policy.employer_type, f"group_{program}"
    premiums = {one.working.inputs.policy.policy_id: _own_premium(one) for one in accounts}
    industries = {one.working.inputs.policy.policy_id: one.industry_group for one in accounts}
    alike = (one.working.inputs.policy.policy_id for one in accounts if one.working.inputs.policy.employer_type == kind)
    industry = rule.industry_of(
        plan, [(theirs, premiums[key] or Fraction()) for key in alike if (theirs := industries[key]) is not None]
    )
    elsewhere = _on_other_rosters(connection, group_id, year, listed)
    # 4123-17-73(D)(4)
    exempt = listed_on(connection, group_id, year - 1) if continuing and program == "retro" else set()

    def objections_to(account: Account) -> Iterator[_Objection]:
        key, theirs = account.working.inputs.policy.policy_id, industries[account.working.inputs.policy.policy_id]
        if account.working.inputs.policy.employer_type != kind:
            yield _Objection("employer_type", f"it is not a {kind} employer, as the others are")
            return
        if key in elsewhere:
            yield _Objection("another_roster", ON_ANOTHER_ROSTER)
        if name in plan.program_rows:
            yield from (_Objection("conditions", text) for text in account.working.inputs.applicant.objections(name))
        if not (theirs is None or industry is None or key in exempt or rule.is_similar(plan, theirs, industry)):
            unlike = f"its industry group, {theirs}, is not like the group's, {industry} (4123-17-61(B))"
            yield _Objection("industry", unlike)
        # A discount that does not stack is merely lost.
        kept = [one for one in account.programs if one != "em_cap" and not one.startswith(("drug_free", "group_"))]
        yield from (_Objection("another_program", text) for text in conflicts_of(plan, name, kept))

    objections = {account.working.inputs.policy.policy_id: list(objections_to(account)) for account in accounts}
    for account in accounts:
        policy = account.working.inputs.policy
        key = policy.policy_id
        reasons = [objection.text for objection in objections[key]]
        candidates.append(Candidate(key, policy.name, industries[key], dollars(premiums[key]), not reasons, reasons))
    eligible = [premiums[one.policy_id] for one in candidates if one.eligible]
    premium = None if None in eligible else sum(filter(None, eligible), Fraction())
    deadline = lead.working.inputs.applicant.deadline(name)
    against = list(rule.size_objections(plan, program, len(eligible), premium))
    if name not in plan.program_rows:
        against += lead.working.inputs.applicant.objections(name)
    if filed and members is None:
        against += rule.ratio_objections(plan, dollars(filed.maximum_ratio))
        if deadline and filed.filed_on and filed.filed_on > deadline:
            against.append(f"it was filed on {filed.filed_on}, after the deadline of {deadline}")
    warnings: list[str] = list(plan_warnings(plan, year))
    owns = confinement_of(connection).owns
    for what, known in (("industry group", industries), ("premium", premiums)):
        if lacking := sorted(key for key, value in known.items() if value is None and owns(key)):
            warnings.append(f"The {what} of {some_of(lacking)} is unknown, so the tests that need it are not made.")
    check = replace(
        checked,
        acceptable=not against and len(eligible) == len(candidates),
        industry_group=industry,
        premium=dollars(premium),
        deadline=deadline,
        reasons=against,
        members=sorted(candidates, key=lambda one: (one.eligible, one.policy_id)),
        warnings=warnings,
    )
    return _Examined(check, objections)


def reasons_against(connection: Connection, group_id: str, year: int, as_of: date, policy_id: str) -> list[str]:
    """Against one policy's joining a filed roster, if it gave up its other programs to do so."""
    members = {policy_id, *listed_on(connection, group_id, year)}
    objections = _examine(connection, group_id, year, as_of, members, None).objections.get(policy_id, [])
    return [one.text for one in objections if one.about not in ("another_roster", "another_program")]
