"""A policy's modifiers for the next three policy years, with the rest of each experience period assumed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated, NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.marks import AsWord, Detail, Label
from compledger.events.models import roster_key
from compledger.events.notices import Notice, Notices
from compledger.projections import views
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reads.policies import one_policy, published_em
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.rules.book.membership import Membership
from compledger.rules.book.payroll import Stretch, payroll_by_class, still_to_come
from compledger.rules.dates import anniversary, policy_year_of
from compledger.rules.experience.calculation import EmCalculation, member_rating
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.losses import Experience, expected_losses
from compledger.rules.experience.period import Period, Status
from compledger.rules.money import Cents, half_up
from compledger.rules.words import counted

YEARS = 3
_YOUNG_YEARS = 2


@dataclass(frozen=True)
class Forecast:
    """A policy's modifier for a coming year.

    `em` assumes claims at the expected level from the as-of date on. `em_so_far` is what the worksheet gives.
    """

    policy_id: Detail[str]
    policy_year: int
    as_of: Detail[date]
    status: AsWord[Status]
    group_id: str | None
    published_em: Decimal | None
    em_so_far: Decimal | None
    em_with_no_new_claims: Decimal | None
    em: Annotated[Decimal | None, Label("Forecast EM")]
    assumptions: Detail[list[str]]
    problems: Detail[Notices]
    warnings: Detail[Notices]


def forecast(connection: Connection, policy_id: str, as_of: date) -> Iterator[Forecast]:
    """Each year in turn, since a year's group and cap are assumed from the year before."""
    policy = one_policy(connection, policy_id)
    year_in_force = policy_year_of(as_of, policy.employer_type)
    last_membership = memberships_of(connection, [policy_id], year_in_force).get(policy_id)
    last_em: Decimal | None = None
    for year in range(year_in_force + 1, year_in_force + 1 + YEARS):
        calculator = EmCalculator(connection, year, as_of)
        actual = calculator.calculation(policy)
        assumed = actual
        assumptions = list(_period_assumptions(actual.inputs.period))
        # A year that is final has nothing left to assume.
        if actual.inputs.plan and actual.inputs.period.projected:
            assumed = _with_last_group(connection, calculator, assumed, last_membership, assumptions)
            assumed = _with_last_em(assumed, last_em, assumptions)
            if actual.rating.one_claim_em is not None:
                assumptions.append("It stays in the One Claim Program, which one more lost-time claim would end.")
        row = _forecast_row(connection, actual, assumed, assumptions)
        last_membership = assumed.inputs.membership
        last_em = row.em
        yield row


def _period_assumptions(period: Period) -> Iterator[str]:
    if period.as_of < period.last_day:
        yield f"From {period.as_of} to {period.last_day}, payroll goes on at the last report's daily rate."
        yield "New claims in that time cost what the plan expects of that payroll."


def _with_last_group(
    connection: Connection,
    calculator: EmCalculator,
    calculation: EmCalculation,
    last_membership: Membership | None,
    assumptions: list[str],
) -> EmCalculation:
    """Keeps the policy in last year's experience group, if that group has not filed a roster for this year."""
    inputs = calculation.inputs
    if inputs.membership or inputs.succeeded or not last_membership or not last_membership.pools_experience:
        return calculation
    roster = views.groups.c.roster
    if connection.scalar(select(roster).where(roster == roster_key(inputs.policy_year, last_membership.group_id))):
        return calculation
    assumptions.append(
        f"Group {last_membership.shown_id} has no {inputs.policy_year} roster yet: its last members stay."
    )
    group = calculator.group(last_membership, inputs.policy.employer_type)
    return calculation._replace(inputs=inputs._replace(membership=last_membership)).in_group(group)


def _with_last_em(calculation: EmCalculation, last_em: Decimal | None, assumptions: list[str]) -> EmCalculation:
    """Starts the cap from last year's forecast, if no EM is published for that year. Only `em_if` is affected."""
    inputs = calculation.inputs
    if calculation.group or inputs.cap_terms.baseline is not None or last_em is None:
        return calculation
    assumptions.append(f"For the cap, {inputs.policy_year - 1} is published at {last_em}.")
    cap_terms = inputs.cap_terms._replace(baseline=last_em)
    return calculation._replace(inputs=inputs._replace(cap_terms=cap_terms))


def _forecast_row(
    connection: Connection, actual: EmCalculation, assumed: EmCalculation, assumptions: list[str]
) -> Forecast:
    inputs = assumed.inputs
    period = inputs.period
    outlook = _outlook(assumed)
    if period.projected:
        assumptions.append(f"Known claims keep today's values until the survey date, {period.survey_date}.")
    return Forecast(
        policy_id=inputs.policy.policy_id,
        policy_year=inputs.policy_year,
        as_of=period.as_of,
        status=period.status(is_complete=not outlook.problems),
        group_id=assumed.group.shown_id if assumed.group else None,
        published_em=published_em(connection, inputs.policy.policy_id, inputs.policy_year),
        em_so_far=actual.em,
        em_with_no_new_claims=outlook.em_with_no_new_claims,
        em=outlook.em,
        assumptions=assumptions,
        problems=outlook.problems,
        warnings=[*_young_claims(inputs), *plan_warnings(inputs.plan, inputs.policy_year)],
    )


class _Outlook(NamedTuple):
    problems: list[Notice]
    em: Decimal | None = None
    em_with_no_new_claims: Decimal | None = None


def _outlook(calculation: EmCalculation) -> _Outlook:
    """The EM once the period's payroll is all in: with claims as expected, and with no more of the policy's own."""
    inputs = calculation.inputs
    plan = inputs.plan
    group = calculation.group
    if plan is None:
        return _Outlook(calculation.problems)
    own_to_come = _to_come(inputs.payroll, inputs.period)
    if group:
        all_to_come = _to_come(group.reported, inputs.period)
        modification = modification_of(plan, group.experience.plus(all_to_come))
        problems = group.problems_of(modification)
    else:
        all_to_come = own_to_come
        modification = modification_of(plan, inputs.experience.plus(all_to_come))
        problems = list(modification.problems)
    if modification.exact is None:
        return _Outlook(problems)
    if group:
        problems += member_rating(plan, modification).problems

    def claims_expected_of(to_come: Experience) -> Cents:
        """Claims "at the expected level" are the limited expected losses of the payroll still to come."""
        return half_up(expected_losses(plan, to_come.payroll).total * modification.expected_share)

    all_claims = claims_expected_of(all_to_come)
    fellows_claims = all_claims - claims_expected_of(own_to_come)
    return _Outlook(
        problems=problems,
        em=calculation.em_if(modification.without(-all_claims)),
        em_with_no_new_claims=calculation.em_if(modification.without(-fellows_claims)),
    )


def _to_come(reported: Sequence[Stretch], period: Period) -> Experience:
    """The payroll of the rest of a period, with no claims."""
    stretches = still_to_come(reported, period.as_of)
    return Experience(payroll_by_class(stretches, period.first_day, period.last_day), [])


def _young_claims(inputs: RatingInputs) -> Iterator[Notice]:
    if not inputs.period.projected:
        return
    as_of = inputs.period.as_of
    young_after = anniversary(as_of, as_of.year - _YOUNG_YEARS)
    young = len([loss for loss in inputs.losses if loss.injury_date > young_after])
    verb = "is" if young == 1 else "are"
    yield Notice(
        Code.CLAIMS_STILL_DEVELOPING,
        "Young claims are still developing and some are not reported yet, so the EM is more likely to be higher "
        f"than lower. Of this policy's {counted(len(inputs.losses), 'claim')} in the {inputs.policy_year} EM, "
        f"{young:,} {verb} under {_YOUNG_YEARS} years old.",
    )
