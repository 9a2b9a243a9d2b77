"""Policy years, months, anniversaries and runs of days."""

import calendar
import re
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import NamedTuple

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.events.limits import FIRST_YEAR, LAST_YEAR

# Later than any date that an event can hold.
NEVER = date(9000, 1, 1)
# Earlier than any date that an event can hold.
ALWAYS = date(1, 1, 1)
ONE_DAY = timedelta(days=1)
MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905


class DateRange(NamedTuple):
    """A run of days, with both ends included."""

    first_day: date
    last_day: date

    @property
    def days(self) -> int:
        """The number of days, which is 0 if the range ends before it starts."""
        return max((self.last_day - self.first_day).days + 1, 0)

    def overlap(self, other: "DateRange") -> "DateRange":
        """The days that are in both ranges. There may be none."""
        return DateRange(max(self.first_day, other.first_day), min(self.last_day, other.last_day))


def gaps_between(ranges: Iterable[DateRange], first_day: date, last_day: date) -> Iterator[DateRange]:
    """The parts of a window that none of the ranges covers, earliest first."""
    uncovered_from = first_day
    for covered in sorted(ranges):
        if uncovered_from < covered.first_day and uncovered_from <= last_day:
            yield DateRange(uncovered_from, min(covered.first_day - ONE_DAY, last_day))
        uncovered_from = max(uncovered_from, covered.last_day + ONE_DAY)
    if uncovered_from <= last_day:
        yield DateRange(uncovered_from, last_day)


def _first_month(employer_type: str) -> int:
    """A private employer's policy year starts on July 1, and a public employer's on January 1."""
    return 7 if employer_type == "private" else 1


def policy_year_start(policy_year: int, employer_type: str) -> date:
    """The first day of a policy year."""
    return date(policy_year, _first_month(employer_type), 1)


def policy_year_end(policy_year: int, employer_type: str) -> date:
    """The last day of a policy year."""
    return policy_year_start(policy_year + 1, employer_type) - ONE_DAY


def policy_year_range(policy_year: int, employer_type: str) -> DateRange:
    """A policy year, from its first day to its last."""
    return DateRange(policy_year_start(policy_year, employer_type), policy_year_end(policy_year, employer_type))


def policy_year_of(day: date, employer_type: str) -> int:
    """The policy year that a day falls in. A policy year is named for the calendar year in which it starts."""
    if day.month < _first_month(employer_type):
        return day.year - 1
    return day.year


def months_later(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    years_on, months_past_january = divmod(day.month - 1 + months, 12)
    year = day.year + years_on
    month = months_past_january + 1
    return date(year, month, min(day.day, _days_in_month(year, month)))


def anniversary(day: date, year: int) -> date:
    """The same day in another year. February 29 becomes the 28th where it must."""
    return months_later(day, 12 * (year - day.year))


def month_end(month: str) -> date:
    """The last day of a month that is written as YYYY-MM. Any other text is a UsageError."""
    match = re.fullmatch(r"(?P<year>[0-9]{4})-(?P<month>0[1-9]|1[0-2])", month)
    if match is None or not FIRST_YEAR <= int(match["year"]) <= LAST_YEAR:
        raise UsageError(f"{excerpt(month)} is not a month written as YYYY-MM, from {FIRST_YEAR} to {LAST_YEAR}")
    year = int(match["year"])
    month_number = int(match["month"])
    return date(year, month_number, _days_in_month(year, month_number))


def month_before(day: date) -> str:
    """The month before a day's own, as YYYY-MM."""
    end_of_last_month = day.replace(day=1) - ONE_DAY
    return f"{end_of_last_month:%Y-%m}"


def _days_in_month(year: int, month: int) -> int:
    _first_weekday, days = calendar.monthrange(year, month)
    return days
