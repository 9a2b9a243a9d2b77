"""When a triangle's origin periods start, and the dates on which they are valued."""

from calendar import monthrange
from datetime import date, timedelta
from typing import NamedTuple

from compledger.rules.dates import months_later

_QUARTER_MARK = "Q"


def origin_label(year: int, quarter: int | None = None) -> str:
    """An origin's name, such as 2011 or 2011Q3."""
    if quarter is None:
        return str(year)
    return f"{year}{_QUARTER_MARK}{quarter}"


def is_quarter(label: str) -> bool:
    """Whether an origin's name is that of a quarter."""
    return _QUARTER_MARK in label


class Calendar(NamedTuple):
    """Origin periods of `step` months, each known by its index from year 0, and their valuation dates.

    Valuations fall on the as-of date and at whole steps before it. With `diagonal_month`, they fall at whole steps from
    that month's end, and then on the as-of date.
    """

    as_of: date
    step: int = 12
    start_month: int = 1
    diagonal_month: int | None = None

    def index_of(self, day: date) -> int:
        """The index of the origin period that holds a day."""
        return self._months_from_year_0(day) // self.step

    def start(self, index: int) -> date:
        year, months_into_year = divmod(index * self.step + self.start_month - 1, 12)
        return date(year, months_into_year + 1, 1)

    def end(self, index: int) -> date:
        return self.start(index + 1) - timedelta(days=1)

    def label(self, index: int) -> str:
        if self.step == 12:
            return origin_label(index)
        year, quarters_into_year = divmod(index, 4)
        return origin_label(year, quarters_into_year + 1)

    def age(self, index: int, day: date) -> int:
        """An origin's age in months on a day. The day's month counts as whole."""
        return self._months_from_year_0(day) - index * self.step + 1

    @property
    def first_age(self) -> int:
        """The age at which every origin has its first regular valuation."""
        valuation = self._last_regular_valuation()
        return self.age(self.index_of(valuation), valuation)

    def valuations(self, index: int) -> list[date]:
        """The dates on which an origin is valued, in order."""
        last_regular = self._last_regular_valuation()
        # A quarter before June 30 is March 31. A year before February 28 is its anniversary, even in a leap year.
        on_anniversaries = self.step == 12 and self.diagonal_month is None
        on_month_ends = last_regular == _month_end(last_regular) and not on_anniversaries
        start = self.start(index)
        days: list[date] = []
        day = last_regular
        while day >= start:
            days.append(_month_end(day) if on_month_ends else day)
            day = months_later(last_regular, -self.step * len(days))
        return sorted({*days, self.as_of})

    def _months_from_year_0(self, day: date) -> int:
        return day.year * 12 + day.month - self.start_month

    def _last_regular_valuation(self) -> date:
        if self.diagonal_month is None:
            return self.as_of
        months_since = (self.as_of.month - self.diagonal_month) % self.step
        month_end = _month_end(months_later(self.as_of, -months_since))
        # In that very month, before its end, the as-of date already has that age.
        return min(month_end, self.as_of)


def _month_end(day: date) -> date:
    _, days_in_month = monthrange(day.year, day.month)
    return day.replace(day=days_in_month)
