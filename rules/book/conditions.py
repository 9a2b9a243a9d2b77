"""What has been said of a policy's coverage, debts and programs. With nothing said, every condition is met."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple, TypeVar

from compledger.events.models import (
    ArrearsReported,
    CoverageLapsed,
    DeductibleElected,
    Fact,
    PolicyCancelled,
    PolicySucceeded,
    ProgramEnrolled,
    ProgramLeft,
)
from compledger.rules.book.payroll import gaps_between
from compledger.rules.dates import NEVER, months_later, policy_year_start
from compledger.rules.money import Cents, cents

_F = TypeVar("_F", bound=Fact)
_DAY = timedelta(1)
# 4123-17-72(N)
_NOTICE_OF_REMOVAL = timedelta(30)


class Conditions(NamedTuple):
    """`facts` are those that stand. An election is among them only if it says when it was applied for."""

    facts: Sequence[Fact] = ()

    def of(self, model: type[_F]) -> Iterator[_F]:
        return (fact for fact in self.facts if type(fact) is model)

    @property
    def cancelled_on(self) -> date:
        return min((fact.cancelled_on for fact in self.of(PolicyCancelled)), default=NEVER)

    @property
    def ends_on(self) -> date:
        """The first day without coverage, after a cancellation or a succession."""
        return min([self.cancelled_on, *(fact.effective_on for fact in self.of(PolicySucceeded))])

    def has_left_no_successor(self, day: date) -> bool:
        return self.cancelled_on <= day and not any(self.of(PolicySucceeded))

    def lapsed_days(self, first: date, last: date) -> int:
        """Both ends are included, and a day in two lapses counts once."""
        lapses = [(one.lapsed_on, (one.reinstated_on or NEVER) - _DAY) for one in self.of(CoverageLapsed)]
        covered = gaps_between([lapse for lapse in lapses if lapse[0] <= lapse[1]], first, last)
        return max((last - first).days + 1, 0) - sum((end - start).days + 1 for start, end in covered)

    def is_covered(self, day: date) -> bool:
        return day < self.ends_on and not self.lapsed_days(day, day)

    def past_due(self, day: date, days: int) -> Cents:
        """What is more than `days` past due on a day, and not disputed."""
        return sum(
            cents(one.amount)
            for one in self.of(ArrearsReported)
            if (day - one.due_on).days > days and day < (one.settled_on or NEVER) and not one.disputed
        )

    def days_most_owed(self, first: date, last: date) -> list[date]:
        """Within a span, what is past due peaks on one of these days."""
        eves = (one.settled_on - _DAY for one in self.of(ArrearsReported) if one.settled_on)
        return sorted({first, max(first, last), *(day for day in eves if first <= day <= last)})

    def enrolled(self, program: str, year: int) -> ProgramEnrolled | None:
        return next((e for e in self.of(ProgramEnrolled) if (e.program, e.policy_year) == (program, year)), None)

    def left(self, program: str, year: int, as_of: date = NEVER) -> ProgramLeft | None:
        theirs = (one for one in self.of(ProgramLeft) if (one.program, one.policy_year) == (program, year))
        return next((one for one in theirs if one.left_on <= as_of), None)

    def programs(self, year: int, as_of: date) -> dict[str, ProgramEnrolled]:
        """Those that it has not left, by the names that a plan's tables have for them."""
        return {
            f"{one.program}_{one.level}" if one.level else one.program: one
            for one in self.of(ProgramEnrolled)
            if one.policy_year == year and not self.left(one.program, year, as_of)
        }

    def elected_on(self, year: int) -> date | None:
        return next((one.applied_on for one in self.of(DeductibleElected) if one.policy_year == year), None)

    def deductible_removed_on(self, year: int, employer_type: str) -> date | None:
        """Only the fund can end it in mid-year, from the second half and on notice (4123-17-72(I), (N))."""
        if (left := self.left("deductible", year)) is None or left.reason != "removed":
            return None
        second_half = months_later(policy_year_start(year, employer_type), 6)
        return second_half if left.left_on + _NOTICE_OF_REMOVAL <= second_half else None

    def deductible_ends_on(self, year: int, employer_type: str) -> date:
        """An injury on or after this day is not under that year's deductible."""
        return min(self.ends_on, self.deductible_removed_on(year, employer_type) or NEVER)


NONE_SAID = Conditions()
