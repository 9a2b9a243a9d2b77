"""Deadlines as the rules word them (4123-17-74). A business day is Monday to Friday: holidays are not known."""

import calendar
import re
from datetime import date, timedelta

from compledger.rules.dates import MONTH_NAMES, policy_year_start

_WORDED = re.compile(
    r"(?:last (business day|friday) of (?P<of>[a-z]+)|(?P<month>[a-z]+) (?P<day>[0-9]{1,2}))"
    r"(?P<within> of the policy year)?"
    r"|(?P<days>[0-9]{1,3}) days before"
)


def deadline(wording: str, policy_year: int, employer_type: str) -> date:
    """The last such day before the policy year starts, or else the one within it."""
    start, match = policy_year_start(policy_year, employer_type), _WORDED.fullmatch(wording.lower())
    if match and match["days"]:
        return start - timedelta(int(match["days"]))
    if not match or (name := match["of"] or match["month"]) not in MONTH_NAMES:
        raise ValueError(
            "is not worded like 'last business day of April', 'last Friday of April', 'June 1', '90 days before' "
            "or 'March 31 of the policy year'"
        )
    month = MONTH_NAMES.index(name) + 1
    year = start.year - (month >= start.month) + bool(match["within"])
    day = date(year, month, int(match["day"] or calendar.monthrange(year, month)[1]))
    weekdays = range(7) if match["day"] else [calendar.FRIDAY] if match[1] == "friday" else range(calendar.SATURDAY)
    while day.weekday() not in weekdays:
        day -= timedelta(1)
    return day


def checked_wording(wording: str) -> str:
    for policy_year in (2011, 2012):
        deadline(wording, policy_year, "public")
    return wording
