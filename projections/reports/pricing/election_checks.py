"""Deductible elections that the rules would not allow. They are billed as elected, and listed as exceptions."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled
from compledger.events.notices import Notice
from compledger.projections.reads.coverage import retro_programs
from compledger.projections.reads.deductibles import elections_of
from compledger.projections.reads.memberships import group_programs
from compledger.projections.reads.payroll import all_reported
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.payroll import Stretch
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ONE_DAY, DateRange, policy_year_start
from compledger.rules.experience.adjustments import lowest_em
from compledger.rules.findings import Finding
from compledger.rules.plans.plan import Plan, Plans
from compledger.rules.pricing import exposure
from compledger.rules.pricing.eligibility import Applicant
from compledger.rules.pricing.premium import Choices


def election_objections(applicant: Applicant, election: Election, programs: Collection[str]) -> Iterator[Notice]:
    """What stands against an election, other than its size. `programs` are the others that the policy is in."""
    yield from deductible.objections(election, applicant.plan, applicant.policy_year, programs)
    program = deductible.program_of(election, applicant.plan)
    # The plan's levels say whether a deductible is offered at all.
    if program in applicant.plan.program_rows:
        yield from applicant.objections(program, applicant.conditions.elected_on(applicant.policy_year))


def size_objections(account: Account, earlier: Account, election: Election) -> Iterator[Notice]:
    """Why an election is too large for the employer's premium.

    It is measured against `earlier`, the account of two years before: the last that was full on the deadline. For an
    employer with no such year, it is measured against the year's own premium.
    """
    assert account.plan is not None
    measured = earlier if _is_full_year(earlier) else account
    credit = account.price(Choices(election=election), account.calculation.em).credit
    basis = f"its premium for {measured.policy_year}"
    return deductible.size_objections(election, account.plan, measured.standard_premium or None, basis, credit)


def _is_full_year(account: Account) -> bool:
    if not account.payroll.reported or account.standard_premium is None:
        return False
    return account.policy.effective_on <= account.applicant.year_starts


class _Elector(NamedTuple):
    """A policy that has elected a deductible, with all that bears on whether it may have one."""

    policy: Policy
    elections: Collection[Election]
    conditions: Conditions
    # By policy year, the program of the group that it is in.
    group_programs: Mapping[int, str]
    reported: list[Stretch]
    # The policy years that are retrospectively rated.
    retro_years: Collection[int]


class _ElectedYear(NamedTuple):
    """A policy year under a deductible, with the objections to it that have been found so far."""

    policy: Policy
    policy_year: int
    election: Election
    objections: list[Notice]


class ElectionChecks:
    """Checks elections on one as-of date."""

    def __init__(self, connection: Connection, as_of: date, plans: Plans, pricer_for: Callable[[int], Pricer]) -> None:
        self._connection = connection
        self._as_of = as_of
        self._plans = plans
        self._pricer_for = pricer_for

    def findings(self, policies: list[Policy], conditions: Mapping[str, Conditions]) -> Iterator[Finding]:
        """A finding for each policy year in which one of these policies has a deductible that it should not."""
        elected_years = []
        to_measure = defaultdict(list)
        for elector in self._electors(policies, conditions):
            for year, election in self._years_to_check(elector):
                plan = self._plans.for_year(elector.policy.employer_type, year)
                objections = list(self._objections(elector, year, election, plan))
                elected = _ElectedYear(elector.policy, year, election, objections)
                elected_years.append(elected)
                # A deductible's size is tested in the year of its election, and not on renewal.
                if plan and election.policy_year == year and self._could_be_too_large(plan, election, elector):
                    to_measure[year].append(elected)
        for year, of_year in to_measure.items():
            self._add_size_objections(year, of_year)
        return (_finding(elected) for elected in elected_years if elected.objections)

    def _electors(self, policies: list[Policy], conditions: Mapping[str, Conditions]) -> Iterator[_Elector]:
        policy_ids = [policy.policy_id for policy in policies]
        elections = elections_of(self._connection, policy_ids)
        programs = group_programs(self._connection, policy_ids)
        reported = all_reported(self._connection, policy_ids, self._as_of)
        retro_years = retro_programs(self._connection, policy_ids, self._as_of)
        for policy in policies:
            yield _Elector(
                policy=policy,
                elections=elections[policy.policy_id],
                conditions=conditions.get(policy.policy_id, NONE_SAID),
                group_programs=programs[policy.policy_id],
                reported=reported[policy.policy_id],
                retro_years=retro_years[policy.policy_id],
            )

    def _years_to_check(self, elector: _Elector) -> Iterator[tuple[int, Election]]:
        """The year of each election, and each year of renewal in which something could be against it."""
        years = {election.policy_year for election in elector.elections}
        years.update(elector.group_programs)
        years.update(enrolment.policy_year for enrolment in elector.conditions.of(ProgramEnrolled))
        if elector.conditions.facts:
            next_year = self._as_of.year + 1
            years.update(range(min(years), next_year + 1))
        for year in sorted(years):
            election = deductible.election_in_force(elector.elections, year, elector.retro_years)
            if election is None:
                continue
            has_coverage = policy_year_start(year, elector.policy.employer_type) < elector.conditions.ends_on
            if election.policy_year == year or has_coverage:
                yield year, election

    def _objections(self, elector: _Elector, year: int, election: Election, plan: Plan | None) -> Iterator[Notice]:
        if plan is None:
            if election.policy_year == year or year in elector.group_programs:
                text = f"no plan for {elector.policy.employer_type} employers covers that year"
                yield Notice(Code.PLAN_MISSING, text)
            return
        applicant = Applicant(plan, year, self._as_of, elector.policy.effective_on, elector.conditions)
        programs = self._rival_enrolments(elector, applicant, election)
        if year in elector.group_programs:
            programs.append(f"group_{elector.group_programs[year]}")
        yield from election_objections(applicant, election, programs)

    def _rival_enrolments(self, elector: _Elector, applicant: Applicant, election: Election) -> list[str]:
        """The enrolments that have effect and conflict with a deductible. Few policies have to be rated to tell."""
        year = applicant.policy_year
        program = deductible.program_of(election, applicant.plan)
        enrolled = elector.conditions.programs(year, self._as_of)
        rivals = [other for other in enrolled if applicant.plan.excludes(program, other, year)]
        if not rivals:
            return []
        in_effect = self._pricer_for(year).account(elector.policy).programs
        return [other for other in rivals if other in in_effect]

    def _add_size_objections(self, year: int, elected_years: list[_ElectedYear]) -> None:
        """Measures one year's elections together, since rating policies one by one is slow."""
        by_policy = {elected.policy.policy_id: elected for elected in elected_years}
        policies = [elected.policy for elected in elected_years]
        accounts = self._pricer_for(year).accounts(policies)
        earlier_accounts = self._pricer_for(year - 2).accounts(policies)
        for account, earlier in zip(accounts, earlier_accounts, strict=True):
            elected = by_policy[account.policy.policy_id]
            elected.objections.extend(size_objections(account, earlier, elected.election))

    def _could_be_too_large(self, plan: Plan, election: Election, elector: _Elector) -> bool:
        """Whether an election needs measuring. One that is within its limit at the lowest EM there is does not.

        That spares pooling the groups of most employers.
        """
        if not elector.reported:
            return False
        share = deductible.premium_share(election, plan)
        if election.stop_loss or share is None:
            return True
        employer_type = elector.policy.employer_type
        earlier_year = election.policy_year - 2
        earlier_plan = self._plans.for_year(employer_type, earlier_year)
        # After a part year, or one with no plan, the measure is the year's own premium.
        if earlier_plan is None or elector.policy.effective_on > policy_year_start(earlier_year, employer_type):
            return True
        # So it is if the earlier premium proves incomplete.
        lowest_premium = min(
            _lowest_premium(earlier_plan, earlier_year, elector), _lowest_premium(plan, election.policy_year, elector)
        )
        return election.per_claim > lowest_premium * Fraction(share)


def _lowest_premium(plan: Plan, policy_year: int, elector: _Elector) -> Fraction:
    """A year's premium at the lowest EM there is, on its payroll as reported and estimated."""
    coverage = DateRange(elector.policy.effective_on, elector.conditions.ends_on - ONE_DAY)
    payroll = exposure.year_payroll(elector.reported, policy_year, elector.policy.employer_type, coverage)
    return exposure.at_base_rates(plan, payroll.whole or {}).total * lowest_em(plan)


def _finding(elected: _ElectedYear) -> Finding:
    policy_id = elected.policy.policy_id
    objections = "; ".join(elected.objections)
    message = f"Policy {policy_id}'s deductible for {elected.policy_year} is billed as elected, but {objections}"
    return Finding(Code.ELECTION_NOT_ALLOWED, message, policy_id, policy_year=elected.policy_year)
