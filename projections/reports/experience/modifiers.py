"""Each policy's experience modifier as a report's row, with what a person should know about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsId, AsProse, AsWord, Detail, Headline
from compledger.events.notices import Notice, Notices
from compledger.journal.pipeline import pipelined
from compledger.projections.reads.policies import every_policy
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.experience.calculator import CalculationJob, EmCalculator
from compledger.rules.book.payroll import MAX_CARRIED_DAYS, gaps, partly_replaced
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.period import Status
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import benefit_withheld


@dataclass(frozen=True)
class Modifier:
    """One policy's modifier for one policy year. The losses and the credibility are its own, not its group's."""

    policy_id: str
    name: AsProse[str]
    policy_year: Detail[int]
    as_of: Detail[date]
    status: AsWord[Status]
    plan: AsId[str | None]
    expected_losses: Decimal | None
    limited_expected_losses: Detail[Decimal | None]
    limited_losses: Decimal | None
    credibility: Detail[Decimal | None]
    individual_em: Decimal | None
    group_id: str | None
    group_em: Decimal | None
    break_even_factor: Detail[Decimal | None]
    em: Headline[Decimal | None]
    problems: Detail[Notices]
    warnings: Detail[Notices]


def modifiers(connection: Connection, policy_year: int, as_of: date, selection: Selection) -> Iterator[list[Modifier]]:
    """The selected policies' modifiers in order of policy, some at a time."""
    calculator = EmCalculator(connection, policy_year, as_of)
    jobs = (calculator.jobs(policies, brief=True) for policies in every_policy(connection, selection))
    for _, rows in pipelined(_modifiers_of, jobs):
        yield rows


def _modifiers_of(jobs: list[CalculationJob]) -> list[Modifier]:
    rows = [modifier(calculation) for job in jobs for calculation in job.calculations()]
    return sorted(rows, key=lambda row: row.policy_id)


def modifier(calculation: EmCalculation) -> Modifier:
    """A calculation as a report shows it."""
    inputs = calculation.inputs
    own = calculation.own
    membership = inputs.pooled_in
    return Modifier(
        policy_id=inputs.policy.policy_id,
        name=inputs.policy.name,
        policy_year=inputs.policy_year,
        as_of=inputs.period.as_of,
        status=calculation.status,
        plan=inputs.plan.name if inputs.plan else None,
        expected_losses=dollars(own.expected),
        limited_expected_losses=dollars(own.limited_expected),
        limited_losses=dollars(own.limited_losses),
        credibility=own.credibility,
        individual_em=own.em,
        group_id=membership.shown_id if membership else None,
        group_em=calculation.group.modification.em if calculation.group else None,
        break_even_factor=calculation.rating.break_even_factor,
        em=calculation.em,
        problems=calculation.problems,
        warnings=list(_warnings(calculation)),
    )


def plan_warnings(plan: Plan | None, policy_year: int) -> Iterator[Notice]:
    """What a person should know of the plan that a policy year is rated on, if it has one."""
    if plan is None:
        return
    plan_year = plan.parameters.policy_year
    if plan_year != policy_year:
        yield Notice(
            Code.PLAN_OF_EARLIER_YEAR,
            f"{policy_year} has no plan of its own, so it is rated on {plan.name}, the plan for {plan_year}.",
        )
    if plan.is_illustrative:
        yield Notice(Code.PLAN_ILLUSTRATIVE, f"Plan {plan.name} holds stand-in rates, not Ohio's.")


def _warnings(calculation: EmCalculation) -> Iterator[Notice]:
    inputs = calculation.inputs
    yield from plan_warnings(inputs.plan, inputs.policy_year)
    yield from _payroll_warnings(inputs)
    yield from _valuation_warnings(inputs)
    if calculation.group:
        yield from calculation.group.warnings
    yield from _coverage_warnings(inputs)
    if objections := calculation.rating.one_claim_objections:
        yield benefit_withheld("The One Claim Program does not apply", objections)


def _payroll_warnings(inputs: RatingInputs) -> Iterator[Notice]:
    period = inputs.period
    last_day_so_far = min(period.last_day, period.as_of)
    last_covered_day = min(last_day_so_far, inputs.conditions.ends_on - timedelta(1))
    carried = period.carried(inputs.payroll)
    for first, last in gaps(inputs.payroll + carried, period.first_day, last_covered_day):
        text = f"No payroll report covers {first} to {last}: no payroll is counted for those days."
        yield Notice(Code.PAYROLL_NOT_REPORTED, text)
    if first_carried := next(iter(carried), None):
        first = max(first_carried.first_day, period.first_day)
        last = min(first_carried.last_day, last_day_so_far)
        if first <= last:
            yield Notice(
                Code.PAYROLL_ESTIMATED,
                f"No payroll report covers {first} to {last} yet: the last report's daily payroll is carried on "
                f"(for at most {MAX_CARRIED_DAYS} days), so that payroll and claims cover the same span.",
            )
    for first, last in partly_replaced(inputs.payroll, period.first_day, last_day_so_far):
        text = f"A payroll report is partly replaced by a later one: its share for {first} to {last} is spread evenly."
        yield Notice(Code.PAYROLL_PARTLY_REPLACED, text)


def _valuation_warnings(inputs: RatingInputs) -> Iterator[Notice]:
    period = inputs.period
    if period.as_of < period.last_day:
        text = f"The experience period runs to {period.last_day}: payroll and claims after {period.as_of} are to come."
        yield Notice(Code.EXPERIENCE_PERIOD_OPEN, text)
    known_from = inputs.policy.known_from
    if known_from > period.valued_on:
        text = f"Claims are valued on {known_from}, when this policy's history starts, and not on {period.valued_on}."
        yield Notice(Code.HISTORY_STARTS_LATER, text)


def _coverage_warnings(inputs: RatingInputs) -> Iterator[Notice]:
    if sale := inputs.succeeded:
        text = f"Policy {sale.successor_id} succeeded it on {sale.effective_on}, and is rated on this experience."
        yield Notice(Code.POLICY_SUCCEEDED, text)
    elif inputs.conditions.cancelled_on <= inputs.period.as_of:
        yield Notice(Code.POLICY_CANCELLED, f"The policy was cancelled on {inputs.conditions.cancelled_on}.")
