"""Policy years, months and anniversaries."""

import calendar
import re
from datetime import date, timedelta

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.events.limits import FIRST_YEAR, LAST_YEAR

# Later than any date that an event can hold.
NEVER = date(9000, 1, 1)
# Earlier than any.
ALWAYS = date(1, 1, 1)
MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905


def policy_year_start(policy_year: int, employer_type: str) -> date:
    return date(policy_year, 7 if employer_type == "private" else 1, 1)


def policy_year_end(policy_year: int, employer_type: str) -> date:
    return policy_year_start(policy_year + 1, employer_type) - timedelta(1)


def months_later(day: date, months: int) -> date:
    """The same day of the month, or that month's last."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def policy_year_of(day: date, employer_type: str) -> int:
    """A private policy year starts on July 1, a public one on January 1."""
    return day.year - 1 if employer_type == "private" and day.month < 7 else day.year


def month_end(month: str) -> date:
    match = re.fullmatch(r"([0-9]{4})-(0[1-9]|1[0-2])", month)
    if match is None or not FIRST_YEAR <= int(match[1]) <= LAST_YEAR:
        raise UsageError(f"{excerpt(month)} is not a month written as YYYY-MM, from {FIRST_YEAR} to {LAST_YEAR}")
    year, number = int(match[1]), int(match[2])
    return date(year, number, calendar.monthrange(year, number)[1])


def month_before(day: date) -> str:
    return f"{day.replace(day=1) - timedelta(1):%Y-%m}"


def anniversary(day: date, year: int) -> date:
    return months_later(day, 12 * (year - day.year))
