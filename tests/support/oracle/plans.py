"""A plan's tables, read from its CSV files (docs/plans.md)."""

import csv
from datetime import date
from fractions import Fraction
from functools import cache
from pathlib import Path

from .arithmetic import ONE_DAY, first_day, month_end, optional_number

FOLDER = Path(__file__).parents[3] / "rules" / "plans"
MONTHS = ("January", "February", "March", "April", "May", "June")
MONTHS += ("July", "August", "September", "October", "November", "December")
FRIDAY = 4


@cache
def table(plan_name, name):
    path = FOLDER / plan_name / f"{name}.csv"
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def row_at_or_below(rows, column, amount):
    reached = [row for row in rows if Fraction(row[column]) <= amount]
    return max(reached, key=lambda row: Fraction(row[column]), default=None)


class Plan:
    """A bundled plan, for its own policy year unless another is given."""

    def __init__(self, name, year=None):
        self.name = name
        self.parameters = {row["parameter"]: row["value"] for row in table(name, "plan")}
        self.employer_type = self.parameters["employer_type"]
        self.year = year or int(self.parameters["policy_year"])

    def rows(self, name, **where):
        return [row for row in table(self.name, name) if where.items() <= row.items()]

    def row(self, name, **where):
        return next(iter(self.rows(name, **where)), None)

    def number(self, parameter):
        return optional_number(self.parameters.get(parameter))

    def numbers(self, parameter):
        return [Fraction(word) for word in self.parameters.get(parameter, "").split()]

    def rate(self, class_code, column):
        """Per dollar of payroll. None if the plan lacks it."""
        row = self.row("classes", class_code=class_code)
        return Fraction(row[column]) / 100 if row and row[column] else None

    def deadline(self, program, year):
        """4123-17-74, appendices A and B. With none printed, it is the day before the policy year."""
        row = self.row("programs", program=program)
        if row and row["deadline"]:
            return self.date_of(row["deadline"], year)
        return first_day(self.employer_type, year) - ONE_DAY

    def date_of(self, words, year):
        """The last such day before the policy year, unless the words say that it is in the policy year."""
        start = first_day(self.employer_type, year)
        if words.endswith(" days before"):
            return start - int(words.split()[0]) * ONE_DAY
        candidates = [_in_calendar_year(words.removesuffix(" of the policy year"), year + n) for n in (-1, 0, 1)]
        if words.endswith(" of the policy year"):
            return min(candidate for candidate in candidates if candidate >= start)
        return max(candidate for candidate in candidates if candidate < start)

    def do_not_stack(self, program, other, year):
        """4123-17-74, appendix C."""
        rows = self.rows("incompatible", program=program, other=other)
        rows += self.rows("incompatible", program=other, other=program)
        return any(year >= int(row.get("from_year") or 0) for row in rows)


def _in_calendar_year(words, year):
    if words.startswith("last "):
        weekdays = [FRIDAY] if words.startswith("last Friday") else range(FRIDAY + 1)
        found = month_end(year, MONTHS.index(words.split()[-1]) + 1)
        while found.weekday() not in weekdays:
            found -= ONE_DAY
        return found
    month, number = words.split()
    return date(year, MONTHS.index(month) + 1, int(number))
