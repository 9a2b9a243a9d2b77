"""Deadlines as the rules word them (4123-17-74). A business day is Monday to Friday: holidays are not known."""

import calendar
import re
from datetime import date, timedelta

from compledger.rules.dates import MONTH_NAMES, ONE_DAY, policy_year_start

_DAYS_BEFORE = re.compile(r"(?P<days>[0-9]{1,3}) days before")
_DAY_OF_MONTH = re.compile(r"(?P<month>[a-z]+) (?P<day>[0-9]{1,2})(?P<within> of the policy year)?")
_LAST_OF_MONTH = re.compile(
    r"last (?P<weekday>business day|friday) of (?P<month>[a-z]+)(?P<within> of the policy year)?"
)
_WEEKDAYS = {
    "business day": range(calendar.MONDAY, calendar.SATURDAY),
    "friday": range(calendar.FRIDAY, calendar.SATURDAY),
}


def deadline(wording: str, policy_year: int, employer_type: str) -> date:
    """The day that a wording names: the last such day before the policy year, unless it says "of the policy year"."""
    year_start = policy_year_start(policy_year, employer_type)
    wording = wording.lower()
    if match := _DAYS_BEFORE.fullmatch(wording):
        return year_start - timedelta(days=int(match["days"]))
    match = _DAY_OF_MONTH.fullmatch(wording) or _LAST_OF_MONTH.fullmatch(wording)
    if match is None or match["month"] not in MONTH_NAMES:
        raise ValueError(
            "is not worded like 'last business day of April', 'last Friday of April', 'June 1', '90 days before' "
            "or 'March 31 of the policy year'"
        )
    month = MONTH_NAMES.index(match["month"]) + 1
    year = year_start.year
    if month >= year_start.month:
        year -= 1
    if match["within"]:
        year += 1
    if match.re is _DAY_OF_MONTH:
        return date(year, month, int(match["day"]))
    return _last_in_month(year, month, _WEEKDAYS[match["weekday"]])


def _last_in_month(year: int, month: int, weekdays: range) -> date:
    _first_weekday, days_in_month = calendar.monthrange(year, month)
    day = date(year, month, days_in_month)
    while day.weekday() not in weekdays:
        day -= ONE_DAY
    return day


def checked_wording(wording: str) -> str:
    """A wording, if it names a day in every year. Raises ValueError if not."""
    # Of two years running, at least one has no February 29.
    for policy_year in (2011, 2012):
        deadline(wording, policy_year, "public")
    return wording
