"""The dates that rate a policy year. A plan's formula sets them: see `formulas.period_of`."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.rules.book.payroll import Stretch, carried_on, payroll_by_class

Status = Literal["final", "projected", "incomplete"]


class PeriodDates(NamedTuple):
    """An experience period, whose payroll and injuries count, and the survey date on which its claims are valued."""

    first_day: date
    last_day: date
    survey_date: date


class PeriodYear(NamedTuple):
    """Twelve months of an experience period."""

    first_day: date
    last_day: date


@dataclass(frozen=True)
class Period:
    """An experience period and its survey date, seen from one as-of date."""

    first_day: date
    last_day: date
    survey_date: date
    as_of: date

    def years(self) -> Iterator[PeriodYear]:
        """Each twelve months of the period, in order."""
        first_day = self.first_day
        while first_day < self.last_day:
            anniversary = first_day.replace(year=first_day.year + 1)
            yield PeriodYear(first_day, anniversary - timedelta(1))
            first_day = anniversary

    @property
    def valued_on(self) -> date:
        """The day whose claim values count: the survey date, or the as-of date until then."""
        return min(self.as_of, self.survey_date)

    @property
    def projected(self) -> bool:
        """Whether the survey date is still to come, so that the modifier can move."""
        return self.as_of < self.survey_date

    def status(self, *, is_complete: bool) -> Status:
        """The status of a modifier for this period. One that lacks a figure is incomplete on any date."""
        if not is_complete:
            return "incomplete"
        if self.projected:
            return "projected"
        return "final"

    def carried(self, reported: list[Stretch]) -> list[Stretch]:
        """The payroll that is carried on while a modifier is projected, to cover the same span as the claims."""
        if not self.projected:
            return []
        return carried_on(reported, self.as_of)

    def payroll(self, reported: list[Stretch]) -> dict[str, Fraction]:
        """The period's payroll by class, in cents: what was reported, and what is carried on."""
        stretches = reported + self.carried(reported)
        return payroll_by_class(stretches, self.first_day, self.last_day)
