"""The experience periods that formulas share."""

from datetime import date

from compledger.rules.dates import policy_year_end, policy_year_start
from compledger.rules.experience.period import PeriodDates


def four_calendar_years(policy_year: int, employer_type: str) -> PeriodDates:
    """Ohio's period: the oldest four of the last five calendar years (4123-17-03(D))."""
    return PeriodDates(
        first_day=date(policy_year - 5, 1, 1),
        last_day=date(policy_year - 2, 12, 31),
        survey_date=_six_months_before(policy_year, employer_type),
    )


def three_policy_years(policy_year: int, employer_type: str) -> PeriodDates:
    """The policies that began 57 to 21 months before. They are 18, 30 and 42 months old on the survey date."""
    return PeriodDates(
        first_day=policy_year_start(policy_year - 4, employer_type),
        last_day=policy_year_end(policy_year - 2, employer_type),
        survey_date=_six_months_before(policy_year, employer_type),
    )


def _six_months_before(policy_year: int, employer_type: str) -> date:
    if employer_type == "private":
        return date(policy_year - 1, 12, 31)
    return date(policy_year - 1, 6, 30)
