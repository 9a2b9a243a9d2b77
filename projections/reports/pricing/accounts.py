"""A policy's account for one policy year: all that its premium is worked out from."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled
from compledger.events.notices import Notice
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.coverage import retro_programs
from compledger.projections.reads.deductibles import elections_of
from compledger.projections.reads.payroll import all_reported
from compledger.projections.reads.policies import every_policy
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.payroll import Stretch, own_from_takeovers
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ONE_DAY, DateRange, policy_year_range
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ClassRow
from compledger.rules.pricing import exposure, premium, retro
from compledger.rules.pricing.eligibility import DRUG_FREE_LEVELS, TITLES, Applicant, benefit_withheld
from compledger.rules.pricing.payroll_rates import Family
from compledger.rules.pricing.premium import Choices, Price


class Benefits(NamedTuple):
    """The programs that lower a policy's premium, and a warning for each that it is in and that does not."""

    choices: Choices
    warnings: list[Notice]


@dataclass
class Account:
    """One policy in one policy year: its EM, all the payroll that it has reported, and its deductible."""

    calculation: EmCalculation
    reported: list[Stretch]
    election: Election | None
    # Which it is billed under, of `retro` and `group_retro`.
    retro_programs: Collection[str] = ()
    # Set if it has taken over another policy.
    family: Family | None = None

    @property
    def policy(self) -> Policy:
        """The policy that is priced."""
        return self.calculation.inputs.policy

    @property
    def policy_year(self) -> int:
        """The policy year that is priced."""
        return self.calculation.inputs.policy_year

    @property
    def plan(self) -> Plan | None:
        """The plan that rates the year, if there is one."""
        return self.calculation.inputs.plan

    @property
    def conditions(self) -> Conditions:
        """What has been said of the policy's coverage, debts and programs."""
        return self.calculation.inputs.conditions

    @property
    def applicant(self) -> Applicant:
        """The policy as the programs' conditions see it. There must be a plan."""
        return self.calculation.inputs.applicant

    @cached_property
    def payroll(self) -> exposure.YearPayroll:
        """The policy year's payroll, reported and estimated."""
        employer_type = self.policy.employer_type
        return exposure.year_payroll(self.reported, self.policy_year, employer_type, self._coverage, self.family)

    @property
    def _coverage(self) -> DateRange:
        return DateRange(self.policy.effective_on, self.conditions.ends_on - ONE_DAY)

    @cached_property
    def primary_class(self) -> ClassRow | None:
        """The class with the most premium two policy years before, or failing that in the year itself."""
        if self.plan is None:
            return None
        earlier_payroll = exposure.reported_in(self.reported, self.policy_year - 2, self.policy.employer_type)
        return exposure.primary_class(self.plan, earlier_payroll, self.payroll.whole)

    @property
    def hazard_group(self) -> str | None:
        """The primary class's hazard group, by which deductibles and retro plans are priced."""
        return self.primary_class.hazard_group if self.primary_class else None

    @property
    def industry_group(self) -> int | None:
        """The primary class's industry group, by which a group's members must be alike."""
        return self.primary_class.industry_group if self.primary_class else None

    @cached_property
    def enrolments(self) -> dict[str, ProgramEnrolled]:
        """The year's enrolments that the policy has not left, by the programs' names in a plan."""
        inputs = self.calculation.inputs
        enrolments = self.conditions.programs(self.policy_year, inputs.period.as_of)
        # Only a withdrawal ends the One Claim Program in mid-year.
        one_claim = self.conditions.enrolled("one_claim", self.policy_year)
        if (
            one_claim
            and inputs.one_claim
            and not inputs.one_claim.withdrew_on
            and self._qualifies("one_claim", one_claim)
        ):
            enrolments["one_claim"] = one_claim
        return enrolments

    @cached_property
    def qualified(self) -> list[str]:
        """The enrolments whose own conditions are met, whatever other programs the policy is in."""
        return [program for program, enrolment in self.enrolments.items() if self._qualifies(program, enrolment)]

    def _qualifies(self, program: str, enrolment: ProgramEnrolled) -> bool:
        # A retro plan is priced and billed as elected. Without a plan, no condition can be tested.
        if program == "retro" or self.plan is None:
            return True
        return not self.enrolment_objections(program, enrolment)

    def enrolment_objections(self, program: str, enrolment: ProgramEnrolled) -> list[Notice]:
        """The conditions of a program that the policy fails, leaving conflicts aside. There must be a plan."""
        terms = self.calculation.inputs.one_claim
        if program == "one_claim" and terms:
            return list(self.calculation.in_group(None).rating.one_claim_objections or terms.objections)
        return list(self.applicant.objections(program, enrolment.applied_on))

    @cached_property
    def programs(self) -> list[str]:
        """The programs that have effect, by their names in a plan. Only these can cost the policy another one.

        A deductible, a retro plan and a roster have effect as they were filed, whether or not they should have been.
        """
        names = [program for program in self.qualified if program not in DRUG_FREE_LEVELS]
        if self.calculation.group and "one_claim" in names:
            names.remove("one_claim")
        if membership := self.calculation.inputs.membership:
            names.append(f"group_{membership.program}")
        if self.election and self.plan:
            names.append(deductible.program_of(self.election, self.plan))
        if self._is_capped():
            names.append("em_cap")
        # In any conflict, it is the drug-free discount that is lost.
        for level in set(self.qualified).intersection(DRUG_FREE_LEVELS):
            if self.plan is None or not any(self.applicant.conflicts(level, names)):
                names.append(level)
        return sorted(names)

    def _is_capped(self) -> bool:
        """Whether the EM is the cap, and would be another without it."""
        cap = self.calculation.rating.cap
        return cap is not None and self.calculation.em == cap and self.calculation.own.em != cap

    def benefits(self) -> Benefits:
        """What the policy's programs do for its premium. Without a plan they do nothing."""
        if self.plan is None:
            return Benefits(Choices(), [])
        choices = self._choices_without_enrolments()
        warnings = []
        for program, enrolment in self.enrolments.items():
            if enrolment.maximum_ratio is not None:
                choices = choices._replace(retro=retro.Choice(enrolment.maximum_ratio, enrolment.per_claim_limit))
            elif enrolment.level:
                if objections := self._drug_free_objections(program, enrolment):
                    warnings.append(benefit_withheld(f"There is no discount for {TITLES[program]}", objections))
                else:
                    choices = self._with_drug_free(choices, program)
            elif program == "safety_council" and program in self.programs:
                text = "A safety council's rebate is not included: the papers do not print it."
                warnings.append(Notice(Code.REBATE_NOT_INCLUDED, text))
        return Benefits(choices, warnings)

    def _choices_without_enrolments(self) -> Choices:
        """The group and the deductible, and the benefits that ended during the year."""
        choices = Choices(in_group=self.calculation.group is not None, election=self.election)
        if removed_on := self.conditions.deductible_removed_on(self.policy_year, self.policy.employer_type):
            choices = choices._replace(deductible_part=self._part_of_year_before(removed_on))
        one_claim = self.calculation.inputs.one_claim
        if one_claim and one_claim.withdrew_on:
            choices = choices._replace(
                one_claim_em=self.calculation.rating.one_claim_em,
                one_claim_part=self._part_of_year_before(one_claim.withdrew_on),
            )
        return choices

    def _drug_free_objections(self, program: str, enrolment: ProgramEnrolled) -> list[Notice]:
        return [*self.enrolment_objections(program, enrolment), *self.applicant.conflicts(program, self.programs)]

    def _with_drug_free(self, choices: Choices, level: str) -> Choices:
        had_one_claim = choices.one_claim_em is not None and choices.one_claim_part > 0
        follows_one_claim = had_one_claim and any(self.applicant.conflicts(level, ["one_claim"]))
        return choices._replace(drug_free=level, drug_free_follows_one_claim=follows_one_claim)

    def _part_of_year_before(self, day: date) -> Fraction:
        """A part from 0 to 1, of the year's covered days. It is counted in days, since payroll is spread evenly."""
        whole_year = policy_year_range(self.policy_year, self.policy.employer_type)
        covered = whole_year.overlap(self._coverage)
        # Payroll can still be reported for a year with no coverage.
        if not covered.days:
            covered = whole_year
        before = DateRange(covered.first_day, min(day - ONE_DAY, covered.last_day))
        return Fraction(before.days, covered.days)

    def actual_price(self, choices: Choices) -> Price:
        """The policy's own premium. It stops at modified premium while two programs would charge for one injury."""
        priced = self.price(choices, self.calculation.em)
        if conflict := self._unsettled_conflict():
            return premium.undecided(priced, conflict)
        return priced

    def _unsettled_conflict(self) -> Notice | None:
        """The problem of having two of a deductible, a retro plan and a retro group, each chosen for this year."""
        if self.plan is None or not self.retro_programs:
            return None
        chosen = sorted(self.retro_programs)
        if self.election and self.election.policy_year == self.policy_year:
            chosen.append(deductible.program_of(self.election, self.plan))
        conflicts = (conflict for program in chosen for conflict in self.applicant.conflicts(program, chosen))
        conflict = next(conflicts, None)
        if conflict is None:
            return None
        return conflict.reworded(f"Both were chosen for {self.policy_year}, and which applies is unknown: {conflict}")

    def price(self, choices: Choices, em: Decimal | None) -> Price:
        """The year's premium with some programs and an EM, which need not be the policy's own."""
        payroll = self.payroll.whole
        if payroll is None:
            text = f"No payroll has been reported for policy year {self.policy_year} or before it, to estimate from"
            return Price(problems=[Notice(Code.PAYROLL_NOT_REPORTED, text)])
        if self.plan is None:
            return Price(payroll=exposure.total_payroll(payroll))
        return premium.price(self.plan, payroll, em, self.primary_class, choices)

    @cached_property
    def standard_premium(self) -> Fraction | None:
        """The experience rated premium: before any credit, discount or assessment."""
        return self.price(Choices(), self.calculation.em).modified

    def standard_premium_problems(self) -> list[Notice]:
        """Why the standard premium is unknown, if it is."""
        if self.standard_premium is not None:
            return []
        return problems_of(self.price(Choices(), self.calculation.em), self.calculation)


def problems_of(priced: Price, calculation: EmCalculation) -> list[Notice]:
    """Why a price is incomplete: its own problems, and those of its EM if that is unknown."""
    if calculation.em is None:
        return [*priced.problems, *calculation.problems]
    return list(priced.problems)


def accounts_of(connection: Connection, calculations: list[EmCalculation]) -> list[Account]:
    """An account for each of some EMs, which must all be of one policy year and as-of date."""
    first = next(iter(calculations), None)
    if first is None:
        return []
    policy_ids = [calculation.inputs.policy.policy_id for calculation in calculations]
    lineage = lineage_of(connection, policy_ids)
    reported = all_reported(connection, set(lineage.with_predecessors(policy_ids)), first.inputs.period.as_of)
    families = {}
    if lineage.successions:
        # One that is still to come moves no figure, as in an EM: the buyer's token may not know of it.
        so_far = lineage.by(first.inputs.period.as_of)
        conditions = conditions_of(connection, so_far.successions)
        successor_ids = filter(so_far.predecessors, policy_ids)
        families = {policy_id: Family(policy_id, so_far, reported, conditions) for policy_id in successor_ids}
        reported = {policy_id: own_from_takeovers(policy_id, lineage, reported) for policy_id in policy_ids}
    elections = elections_of(connection, policy_ids)
    retro_years = retro_programs(connection, policy_ids, first.inputs.period.as_of)
    year = first.inputs.policy_year
    accounts = []
    for policy_id, calculation in zip(policy_ids, calculations, strict=True):
        election = deductible.election_in_force(elections[policy_id], year, retro_years[policy_id])
        programs = retro_years[policy_id].get(year, ())
        accounts.append(Account(calculation, reported[policy_id], election, programs, families.get(policy_id)))
    return accounts


class Pricer:
    """Reads accounts for one policy year on one as-of date. It pools each group once, however often it is asked."""

    def __init__(self, connection: Connection, year: int, as_of: date, plan: Plan | None = None) -> None:
        """`plan` takes the place of the ledger's own, for its employer type."""
        self._connection = connection
        self._calculator = EmCalculator(connection, year, as_of, plan)

    def account(self, policy: Policy) -> Account:
        """One policy's account."""
        [account] = self.accounts([policy])
        return account

    def accounts(self, policies: list[Policy]) -> list[Account]:
        """Some policies' accounts, in order of policy."""
        return accounts_of(self._connection, self._calculator.calculations(policies, brief=True))

    def every_account(self, selection: Selection = EVERY) -> Iterator[list[Account]]:
        """The selected policies' accounts in order of policy, some at a time."""
        return map(self.accounts, every_policy(self._connection, selection))
