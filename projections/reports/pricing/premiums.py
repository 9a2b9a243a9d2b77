"""Each policy's premium for a policy year, on any as-of date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Literal

from sqlalchemy import Connection

from compledger.projections.reads.deductibles import elections_of
from compledger.projections.reads.payroll import all_reported
from compledger.projections.reads.policies import every_policy, one_policy, published_em
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import modifier, plan_warnings
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election
from compledger.rules.book.payroll import Stretch
from compledger.rules.book.registration import Policy
from compledger.rules.dates import policy_year_end, policy_year_start
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ClassRow
from compledger.rules.pricing import exposure, premium, retro
from compledger.rules.pricing.eligibility import TITLES, conflicts_of
from compledger.rules.pricing.premium import Choices, Price
from compledger.rules.steps import Step


@dataclass(frozen=True)
class Premium:
    """`premium` is after the credit and the discounts, and `total` adds the assessments. Each is rounded on its own."""

    policy_id: str
    name: str
    policy_year: int
    as_of: date
    status: Literal["final", "estimated", "incomplete"]
    plan: str | None
    payroll: Decimal | None
    payroll_estimated: bool
    base_premium: Decimal | None
    em: Decimal | None
    modified_premium: Decimal | None
    deductible_credit: Decimal | None
    other_discounts: Decimal | None
    premium: Decimal | None
    assessments: Decimal | None
    total: Decimal | None
    programs: list[str]
    problems: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class PremiumSheet(Premium):
    steps: list[Step]


@dataclass
class Account:
    """One policy in one policy year: its modifier, all the payroll that it has reported, and its election."""

    working: EmCalculation
    reported: list[Stretch]
    election: Election | None

    @cached_property
    def payroll(self) -> exposure.YearPayroll:
        working = self.working
        covered, inherited = (
            (working.inputs.policy.effective_on, working.inputs.conditions.ends_on),
            working.inputs.payroll,
        )
        kind = working.inputs.policy.employer_type
        return exposure.year_payroll(
            self.reported, working.inputs.policy_year, kind, covered, inherited * bool(working.inputs.predecessors)
        )

    @cached_property
    def primary(self) -> ClassRow | None:
        working = self.working
        earlier = exposure.reported_in(
            self.reported, working.inputs.policy_year - 2, working.inputs.policy.employer_type
        )
        return exposure.primary_class(working.inputs.plan, earlier, self.payroll.whole) if working.inputs.plan else None

    @property
    def hazard_group(self) -> str | None:
        return self.primary.hazard_group if self.primary else None

    @property
    def industry_group(self) -> int | None:
        return self.primary.industry_group if self.primary else None

    @cached_property
    def programs(self) -> list[str]:
        """Those that it is in, by their names in a plan, whether or not it should be."""
        working, rating = self.working, self.working.rating
        names = list(working.inputs.conditions.programs(working.inputs.policy_year, working.inputs.period.as_of))
        names += [f"group_{working.inputs.membership.program}"] if working.inputs.membership else []
        names += (
            [deductible.program_of(self.election, working.inputs.plan)] if self.election and working.inputs.plan else []
        )
        return sorted(names + ["em_cap"] * (rating.cap is not None and rating.em == rating.cap != working.own.em))

    def drug_free_objections(self, program: str) -> list[str]:
        applicant = self.working.inputs.applicant
        enrolled = applicant.conditions.enrolled("drug_free", applicant.policy_year)
        reasons = applicant.objections(program, enrolled.applied_on if enrolled else None)
        return [*reasons, *conflicts_of(applicant.plan, program, self.programs)]

    def _part_before(self, day: date) -> Fraction:
        """By days, since payroll is spread evenly."""
        when = self.working.inputs.policy_year, self.working.inputs.policy.employer_type
        first, last = policy_year_start(*when), policy_year_end(*when)
        return min(max(Fraction((day - first).days, (last - first).days + 1), Fraction()), Fraction(1))

    def choices(self, warnings: list[str]) -> Choices:
        working, year = self.working, self.working.inputs.policy_year
        chosen = Choices(working.group is not None, self.election)
        if removed_on := working.inputs.conditions.deductible_removed_on(year, working.inputs.policy.employer_type):
            chosen = chosen._replace(deductible_part=self._part_before(removed_on))
        for name, enrolled in working.inputs.conditions.programs(year, working.inputs.period.as_of).items():
            if enrolled.maximum_ratio is not None:
                chosen = chosen._replace(retro=retro.Choice(enrolled.maximum_ratio, enrolled.per_claim_limit))
            elif enrolled.level and (reasons := self.drug_free_objections(name)):
                warnings.append(f"There is no discount for {TITLES[name]}: {'; '.join(reasons)}.")
            elif enrolled.level:
                chosen = chosen._replace(drug_free=name)
            elif name == "safety_council":
                warnings.append("A safety council's rebate is not included: the papers do not print it.")
        if (enrolment := working.inputs.one_claim) and enrolment.withdrew_on:
            part = self._part_before(enrolment.withdrew_on)
            chosen = chosen._replace(one_claim_em=working.rating.one_claim_em, one_claim_part=part)
        return chosen

    def price(self, choices: Choices, em: Decimal | None) -> Price:
        working, payroll = self.working, self.payroll.whole
        if working.inputs.plan is None or payroll is None:
            year = working.inputs.policy_year
            nothing = f"No payroll has been reported for policy year {year} or before it, to estimate from"
            return Price(
                None if payroll is None else sum(payroll.values(), Fraction()), problems=[nothing] * (payroll is None)
            )
        return premium.price(working.inputs.plan, payroll, em, self.primary, choices)

    @cached_property
    def standard_premium(self) -> Fraction | None:
        """The experience rated premium: before any credit, discount or assessment."""
        return self.price(Choices(), self.working.rating.em).modified

    def sheet(self) -> PremiumSheet:
        working, estimate, em = self.working, self.payroll.estimate_basis, self.working.rating.em
        warnings: list[str] = (
            list(plan_warnings(working.inputs.plan, working.inputs.policy_year)) if working.inputs.plan else []
        )
        warnings += filter(None, [estimate])
        priced = self.price(self.choices(warnings) if working.inputs.plan else Choices(), em)
        problems = [*priced.problems, *(modifier(working).problems if em is None else ())]
        if working.inputs.period.projected and em is not None:
            warnings.append(f"The EM is projected until {working.inputs.period.survey_date}.")
        if self.election and self.election.aggregate_limit is not None:
            warnings.append("The credit does not allow for the election's own aggregate limit.")
        return PremiumSheet(
            policy_id=working.inputs.policy.policy_id,
            name=working.inputs.policy.name,
            policy_year=working.inputs.policy_year,
            as_of=working.inputs.period.as_of,
            status="incomplete"
            if problems
            else "estimated"
            if estimate or working.inputs.period.projected
            else "final",
            plan=working.inputs.plan.name if working.inputs.plan else None,
            payroll=dollars(priced.payroll),
            payroll_estimated=estimate is not None,
            base_premium=dollars(priced.base),
            em=em,
            modified_premium=dollars(priced.modified),
            deductible_credit=dollars(priced.credit),
            other_discounts=dollars(priced.discounts),
            premium=dollars(priced.premium),
            assessments=dollars(priced.assessments),
            total=dollars(priced.total),
            programs=self.programs,
            problems=problems,
            warnings=warnings,
            steps=priced.steps,
        )


def accounts_of(connection: Connection, workings: list[EmCalculation]) -> list[Account]:
    if not workings:
        return []
    keys, year, as_of = (
        [one.inputs.policy.policy_id for one in workings],
        workings[0].inputs.policy_year,
        workings[0].inputs.period.as_of,
    )
    reported = all_reported(connection, keys, as_of)
    elections = elections_of(connection, keys)
    return [
        Account(working, reported[key], deductible.election_in_force(elections[key], year))
        for key, working in zip(keys, workings, strict=True)
    ]


class Pricer:
    """For one policy year on one as-of date."""

    def __init__(self, connection: Connection, year: int, as_of: date, plan: Plan | None = None) -> None:
        self._connection, self._rater = connection, EmCalculator(connection, year, as_of, plan)

    def accounts(self, policies: list[Policy]) -> list[Account]:
        return accounts_of(self._connection, self._rater.calculations(policies, brief=True))

    def every_account(self, selection: Selection = EVERY) -> Iterator[list[Account]]:
        return map(self.accounts, every_policy(self._connection, selection))


def premiums(accounts: list[Account]) -> Iterator[Premium]:
    for account in accounts:
        yield Premium(**{name: value for name, value in vars(account.sheet()).items() if name != "steps"})


def premium_sheet(connection: Connection, policy_id: str, year: int, as_of: date) -> PremiumSheet:
    [account] = Pricer(connection, year, as_of).accounts([one_policy(connection, policy_id)])
    sheet, published = account.sheet(), published_em(connection, policy_id, year)
    if published is not None and published != sheet.em:
        sheet.warnings.append(f"This is on the EM that the ledger computes. The one that was published is {published}.")
    return sheet
