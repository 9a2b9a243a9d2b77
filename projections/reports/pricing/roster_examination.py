"""The tests that a roster must pass: of each member, and of the group (4123-17-61, -73)."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.errors import NotFound
from compledger.events.models import roster_key
from compledger.events.notices import Notice
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.memberships import listed_on, listings_with
from compledger.projections.reads.policies import registered
from compledger.projections.reports.experience import groups
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing import group_eligibility
from compledger.rules.pricing.group_eligibility import IndustryPremium
from compledger.rules.pricing.premium import Choices
from compledger.rules.words import some_of

ON_ANOTHER_ROSTER = Notice(Code.ON_TWO_ROSTERS, "it is on another group's roster for that year")


class Roster(NamedTuple):
    """The roster to be checked, whether filed or proposed."""

    group_id: str
    policy_year: int
    program: str
    listed: set[str]
    is_continuing: bool
    # Of the listed policies that are registered.
    accounts: list[Account]
    # A proposed roster has neither of these.
    maximum_ratio: Decimal | None = None
    filed_on: date | None = None

    def typical_member(self) -> Account | None:
        """The first member of the commonest employer type. The group is judged by its plan and its deadline."""
        counts = Counter(account.policy.employer_type for account in self.accounts)
        return max(self.accounts, key=lambda account: counts[account.policy.employer_type], default=None)


def read_roster(
    connection: Connection, group_id: str, year: int, as_of: date, members: Collection[str] | None, program: str | None
) -> Roster:
    """The roster that `members` would make, or without them the one that is filed. `program` overrides its own."""
    query = select(views.groups).where(views.groups.c.roster == roster_key(year, storable(group_id)))
    filed = connection.execute(query).first()
    if members is not None:
        listed = {storable(policy_id) for policy_id in members}
    elif filed:
        listed = listed_on(connection, group_id, year)
    else:
        raise NotFound(f"Group {group_id!r} has no roster for {year}. To check one before filing it, give its members")

    if not program:
        program = filed.program if filed else "experience"
    sponsor = filed.sponsor if filed else None
    is_continuing = groups.continues(connection, groups.GroupYear(group_id, year, None, sponsor, program), listed)
    accounts = Pricer(connection, year, as_of).accounts(registered(connection, listed))
    roster = Roster(group_id, year, program, listed, is_continuing, accounts)
    if filed and members is None:
        return roster._replace(maximum_ratio=dollars(filed.maximum_ratio), filed_on=filed.filed_on)
    return roster


def reasons_against(connection: Connection, group_id: str, year: int, as_of: date, policy_id: str) -> list[Notice]:
    """The objections to one policy's joining a filed roster, if it gave up its other group and programs to do so."""
    members = {policy_id, *listed_on(connection, group_id, year)}
    roster = read_roster(connection, group_id, year, as_of, members, program=None)
    typical = roster.typical_member()
    if typical is None or typical.plan is None:
        return []
    objections = Examination(connection, roster, typical, typical.plan).objections.get(policy_id, [])
    return [objection for objection in objections if objection.code not in (Code.ON_TWO_ROSTERS, Code.PROGRAM_CONFLICT)]


def on_other_rosters(connection: Connection, group_id: str, year: int, policy_ids: Collection[str]) -> set[str]:
    """Those of some policies that another group's roster lists for the year."""
    return listings_with(connection, roster_key(year, storable(group_id)), policy_ids).contested


class Examination:
    """The tests of a roster's registered members, and then of the group that the eligible ones make."""

    def __init__(self, connection: Connection, roster: Roster, typical: Account, plan: Plan) -> None:
        self._roster = roster
        self._typical = typical
        self._plan = plan
        self._owns = confinement_of(connection).owns
        self._name_in_plan = f"group_{roster.program}"
        # By policy, outside any group.
        self.premiums = {account.policy.policy_id: _premium_alone(account) for account in roster.accounts}
        self._contested = on_other_rosters(connection, roster.group_id, roster.policy_year, roster.listed)
        # A continuing retro group may keep last year's members whatever their industry: 4123-17-73(D)(4).
        self._of_any_industry: set[str] = set()
        if roster.is_continuing and roster.program == "retro":
            self._of_any_industry = listed_on(connection, roster.group_id, roster.policy_year - 1)
        self.deadline = typical.applicant.deadline(self._name_in_plan)
        self.industry = group_eligibility.industry_of(plan, self._industry_premiums())
        self.objections = {account.policy.policy_id: list(self._objections_to(account)) for account in roster.accounts}

    def _industry_premiums(self) -> Iterator[IndustryPremium]:
        for account in self._roster.accounts:
            is_typical = account.policy.employer_type == self._typical.policy.employer_type
            if is_typical and account.industry_group is not None:
                yield IndustryPremium(account.industry_group, self.premiums[account.policy.policy_id] or Fraction())

    def _objections_to(self, account: Account) -> Iterator[Notice]:
        employer_type = self._typical.policy.employer_type
        if account.policy.employer_type != employer_type:
            yield Notice(Code.MIXED_GROUP, f"it is not a {employer_type} employer, as the others are")
            return
        if account.policy.policy_id in self._contested:
            yield ON_ANOTHER_ROSTER
        # That the plan does not offer the program is said once, of the group.
        if self._name_in_plan in self._plan.program_rows:
            yield from account.applicant.objections(self._name_in_plan)
        if self._is_of_unlike_industry(account):
            text = f"its industry group, {account.industry_group}, is not like the group's, {self.industry}"
            yield Notice(Code.INDUSTRY_NOT_SIMILAR, self._plan.citing(text, "4123-17-61(B)"))
        yield from account.applicant.conflicts(self._name_in_plan, _rival_programs(account))

    def _is_of_unlike_industry(self, account: Account) -> bool:
        if account.industry_group is None or self.industry is None:
            return False
        if account.policy.policy_id in self._of_any_industry:
            return False
        return not group_eligibility.is_similar(self._plan, account.industry_group, self.industry)

    def _eligible_members(self) -> list[str]:
        return [policy_id for policy_id, objections in self.objections.items() if not objections]

    def eligible_premium(self) -> Fraction | None:
        """The premium of the eligible members, or None if any one's is unknown."""
        total = Fraction()
        for policy_id in self._eligible_members():
            premium = self.premiums[policy_id]
            if premium is None:
                return None
            total += premium
        return total

    def group_objections(self) -> Iterator[Notice]:
        """What stands against the group as a whole."""
        roster = self._roster
        member_count = len(self._eligible_members())
        yield from group_eligibility.size_objections(self._plan, roster.program, member_count, self.eligible_premium())
        if self._name_in_plan not in self._plan.program_rows:
            yield from self._typical.applicant.objections(self._name_in_plan)
        yield from group_eligibility.ratio_objections(self._plan, roster.maximum_ratio)
        if self.deadline and roster.filed_on and roster.filed_on > self.deadline:
            text = f"it was filed on {roster.filed_on}, after the deadline of {self.deadline}"
            yield Notice(Code.DEADLINE_MISSED, text)

    def warnings(self) -> Iterator[Notice]:
        """What to know of the plan, and which of the reader's own members could not be fully tested."""
        yield from plan_warnings(self._plan, self._roster.policy_year)
        industries = {account.policy.policy_id: account.industry_group for account in self._roster.accounts}
        for figure, by_policy in (("industry group", industries), ("premium", self.premiums)):
            unknown = [policy_id for policy_id, value in by_policy.items() if value is None and self._owns(policy_id)]
            if unknown:
                text = f"The {figure} of {some_of(sorted(unknown))} is unknown, so the tests that need it are not made."
                yield Notice(Code.MEMBER_FIGURES_MISSING, text)


def _premium_alone(account: Account) -> Fraction | None:
    """A policy's standard premium at the EM that it would have outside any group."""
    return account.price(Choices(), account.calculation.in_group(None).em).modified


def _rival_programs(account: Account) -> list[str]:
    """The programs that could keep a policy out of a group. A discount that does not stack is merely lost."""
    # On a filed roster the One Claim Program has no effect, but the employer must still choose between the two.
    programs = {*account.programs, *account.qualified}
    return [program for program in programs if program != "em_cap" and not program.startswith(("drug_free", "group_"))]
