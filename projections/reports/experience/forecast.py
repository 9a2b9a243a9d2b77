"""A policy's modifiers for the next three policy years: the likely one, its range, and the one at the plan's rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsWord, Detail, Headline, Label
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.policies import one_policy, published_em
from compledger.projections.reports.experience.assumed_years import AssumedYear, assumed_years
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.experience.one_claim_supposed import Reenrolments, is_in_one_claim
from compledger.projections.reports.experience.ranges import Outlook, outlook, range_in_words
from compledger.rules.dates import anniversary
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.period import Status
from compledger.rules.words import counted

_YOUNG_YEARS = 2
# The fields in the order that a table shows them, which leads with the figures to plan on.
FORECAST_COLUMNS = (
    "policy_year",
    "status",
    "likely_em",
    "low_em",
    "high_em",
    "group_id",
    "published_em",
    "em_so_far",
    "em_with_no_new_claims",
    "em",
)


@dataclass(frozen=True)
class Forecast:
    """A policy's modifier for a coming year.

    `likely_em` is as likely to be too high as too low, and `low_em` to `high_em` is its 80% range. They are None for a
    final year, and when the book has too little history. `em` assumes claims at the plan's expected level from the
    as-of date on. `em_so_far` is what the worksheet gives.
    """

    policy_id: Detail[str]
    policy_year: int
    as_of: Detail[date]
    status: AsWord[Status]
    group_id: str | None
    published_em: Decimal | None
    em_so_far: Decimal | None
    em_with_no_new_claims: Decimal | None
    em: Annotated[Decimal | None, Label("EM at plan rates")]
    assumptions: Detail[list[str]]
    problems: Detail[Notices]
    warnings: Detail[Notices]
    likely_em: Headline[Decimal | None] = None
    low_em: Annotated[Decimal | None, Label("80% from")] = None
    high_em: Annotated[Decimal | None, Label("80% to")] = None


def forecast(connection: Connection, policy_id: str, as_of: date) -> Iterator[Forecast]:
    """The three policy years after the one in force."""
    reenrolments = Reenrolments(connection, as_of)
    for [year] in assumed_years(connection, [one_policy(connection, policy_id)], as_of):
        row = _forecast_row(connection, year)
        again = reenrolments.for_year(year.actual.inputs)
        yield row if again is None else _out_of_one_claim(row, again)


def _out_of_one_claim(row: Forecast, again: EmCalculation) -> Forecast:
    """A year for which the employer has not enrolled again, with what that would give if it still qualifies."""
    assumption = f"It is out of the One Claim Program for {row.policy_year}, for which it has not enrolled."
    row = replace(row, assumptions=[*row.assumptions, assumption])
    if not is_in_one_claim(again):
        return row
    text = (
        f"These figures are without the One Claim Program. Enrolling again in each year up to {row.policy_year} would "
        f"give an EM of {again.em}, if no new claim ends it."
    )
    if deadline := again.inputs.applicant.deadline("one_claim"):
        text += f" The deadline for that year {'was' if deadline < row.as_of else 'is'} {deadline}."
    return replace(row, warnings=[Notice(Code.ONE_CLAIM_NOT_RENEWED, text), *row.warnings])


def _forecast_row(connection: Connection, year: AssumedYear) -> Forecast:
    inputs = year.assumed.inputs
    period = inputs.period
    at_expected = year.at_expected
    ahead = Outlook() if at_expected.em is None else outlook(connection, year.assumed)
    return Forecast(
        policy_id=inputs.policy.policy_id,
        policy_year=inputs.policy_year,
        as_of=period.as_of,
        status=period.status(is_complete=not at_expected.problems),
        group_id=year.assumed.group.shown_id if year.assumed.group else None,
        published_em=published_em(connection, inputs.policy.policy_id, inputs.policy_year),
        em_so_far=year.actual.em,
        em_with_no_new_claims=at_expected.em_with_no_new_claims,
        em=at_expected.em,
        assumptions=[*year.assumptions, *_claim_assumptions(inputs, ahead)],
        problems=at_expected.problems,
        warnings=[*_young_claims(inputs, ahead), *ahead.warnings, *plan_warnings(inputs.plan, inputs.policy_year)],
        likely_em=ahead.likely_em,
        low_em=ahead.low_em,
        high_em=ahead.high_em,
    )


def _claim_assumptions(inputs: RatingInputs, ahead: Outlook) -> Iterator[str]:
    period = inputs.period
    if period.projected:
        yield f"Known claims keep today's values until the survey date, {period.survey_date}, for the EM at plan rates."
    if ahead.em_range:
        yield "For the likely EM and its range, claims come and grow, and payroll changes, as they have in this book."


def _young_claims(inputs: RatingInputs, ahead: Outlook) -> Iterator[Notice]:
    if not inputs.period.projected:
        return
    as_of = inputs.period.as_of
    young_after = anniversary(as_of, as_of.year - _YOUNG_YEARS)
    young = len([loss for loss in inputs.losses if loss.injury_date > young_after])
    verb = "is" if young == 1 else "are"
    text = (
        "Young claims are still developing and some are not reported yet, so the EM can move either way. "
        f"Of this policy's {counted(len(inputs.losses), 'claim')} in the {inputs.policy_year} EM, "
        f"{young:,} {verb} under {_YOUNG_YEARS} years old."
    )
    if ahead.em_range:
        text = f"{range_in_words(ahead)} {text}"
    yield Notice(Code.CLAIMS_STILL_DEVELOPING, text)
