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
from compledger.rules.dates import NEVER, ONE_DAY, DateRange, gaps_between, months_later, policy_year_start
from compledger.rules.money import Cents, cents

_Model = TypeVar("_Model", bound=Fact)
# 4123-17-72(N)
_NOTICE_OF_REMOVAL = timedelta(days=30)


class Conditions(NamedTuple):
    """One policy's latest facts about its coverage, debts and programs, and the questions that they answer.

    A deductible election is among them only if it says when it was applied for.
    """

    facts: Sequence[Fact] = ()

    def of(self, model: type[_Model]) -> Iterator[_Model]:
        """The facts of one type."""
        return (fact for fact in self.facts if type(fact) is model)

    @property
    def cancelled_on(self) -> date:
        """The first day without coverage after a cancellation, or NEVER."""
        return min((cancellation.cancelled_on for cancellation in self.of(PolicyCancelled)), default=NEVER)

    @property
    def ends_on(self) -> date:
        """The first day without coverage after a cancellation or a succession, or NEVER."""
        succeeded_on = min((succession.effective_on for succession in self.of(PolicySucceeded)), default=NEVER)
        return min(self.cancelled_on, succeeded_on)

    def without_succession(self) -> "Conditions":
        """The same facts, for when the policy's succession has no effect."""
        return Conditions([fact for fact in self.facts if type(fact) is not PolicySucceeded])

    def has_left_no_successor(self, day: date) -> bool:
        """Whether the policy is cancelled by a day, and nobody has taken it over by then."""
        is_succeeded = any(succession.effective_on <= day for succession in self.of(PolicySucceeded))
        return self.cancelled_on <= day and not is_succeeded

    def lapsed_days(self, first: date, last: date) -> int:
        """How many days of a period had no coverage. Both ends are included, and a day in two lapses counts once."""
        lapses = []
        for lapse in self.of(CoverageLapsed):
            reinstated_on = lapse.reinstated_on or NEVER
            if lapse.lapsed_on < reinstated_on:
                lapses.append(DateRange(lapse.lapsed_on, reinstated_on - ONE_DAY))
        covered_days = sum(covered.days for covered in gaps_between(lapses, first, last))
        return DateRange(first, last).days - covered_days

    def is_covered(self, day: date) -> bool:
        """Whether coverage has neither ended nor lapsed on a day."""
        return day < self.ends_on and not self.lapsed_days(day, day)

    def past_due(self, day: date, days: int) -> Cents:
        """What is more than `days` past due on a day, and not disputed."""
        amount = 0
        for arrears in self.of(ArrearsReported):
            is_late = (day - arrears.due_on).days > days
            is_unpaid = day < (arrears.settled_on or NEVER)
            if is_late and is_unpaid and not arrears.disputed:
                amount += cents(arrears.amount)
        return amount

    def days_most_owed(self, first: date, last: date) -> list[date]:
        """The days of a period on which what is past due can peak: its ends, and the eve of each settlement."""
        days = {first, max(first, last)}
        for arrears in self.of(ArrearsReported):
            if arrears.settled_on is None:
                continue
            eve = arrears.settled_on - ONE_DAY
            if first <= eve <= last:
                days.add(eve)
        return sorted(days)

    def enrolled(self, program: str, year: int) -> ProgramEnrolled | None:
        """The policy's enrolment in a program for a year, whether or not it has left since."""
        for enrolment in self.of(ProgramEnrolled):
            if enrolment.program == program and enrolment.policy_year == year:
                return enrolment
        return None

    def left(self, program: str, year: int, as_of: date = NEVER) -> ProgramLeft | None:
        """The notice that the policy left a program for a year, if it was given by the as-of date."""
        for departure in self.of(ProgramLeft):
            if departure.program == program and departure.policy_year == year and departure.left_on <= as_of:
                return departure
        return None

    def programs(self, year: int, as_of: date) -> dict[str, ProgramEnrolled]:
        """A year's enrolments in programs that the policy has not left, by the names that a plan's tables use."""
        return {
            _name_in_plan(enrolment): enrolment
            for enrolment in self.of(ProgramEnrolled)
            if enrolment.policy_year == year and not self.left(enrolment.program, year, as_of)
        }

    def elected_on(self, year: int) -> date | None:
        """The day on which a year's deductible was applied for, if its election says."""
        for election in self.of(DeductibleElected):
            if election.policy_year == year:
                return election.applied_on
        return None

    def deductible_removed_on(self, year: int, employer_type: str) -> date | None:
        """The day on which a removal ends a year's deductible, if one does.

        Only the fund can end a deductible in mid-year, from the second half and on notice (4123-17-72(I), (N)).
        """
        departure = self.left("deductible", year)
        if departure is None or departure.reason != "removed":
            return None
        second_half = months_later(policy_year_start(year, employer_type), 6)
        if departure.left_on + _NOTICE_OF_REMOVAL > second_half:
            return None
        return second_half


def _name_in_plan(enrolment: ProgramEnrolled) -> str:
    """A plan lists each level of a program apart, as in `drug_free_basic`."""
    if enrolment.level:
        return f"{enrolment.program}_{enrolment.level}"
    return enrolment.program


NONE_SAID = Conditions()
