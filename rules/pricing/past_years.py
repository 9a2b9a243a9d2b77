"""An employer's past policy years, restated as the year to come: developed, scaled to its payroll, and made whole."""

from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.dates import DateRange
from compledger.rules.money import half_up
from compledger.rules.pricing.loss_sharing import LossSharing
from compledger.rules.pricing.retro import RetroClaim
from compledger.rules.reserving.pattern import Pattern

_MONTHS_IN_YEAR = 12


class AgedClaims(NamedTuple):
    """Some of a year's claims, and the year's age on the day that they were valued."""

    claims: Sequence[RetroClaim]
    age_months: int


class PastYear(NamedTuple):
    """The claims of one policy year, or of as much of it as the employer has had."""

    policy_year: int
    claims: Sequence[RetroClaim]
    # The part of a whole year that it spans, above 0 and up to 1.
    length: Fraction
    # The coming year's payroll over this year's, each for a whole year. None if this year's is unknown or nothing.
    payroll_growth: Fraction | None
    # The age of an accident year whose injuries are as old, on average, as this year's.
    age_months: int
    # Its other claims, whose figures are from a loss run that is older than the rest.
    valued_earlier: Sequence[AgedClaims] = ()

    @property
    def by_age(self) -> list[AgedClaims]:
        """All of its claims."""
        return [AgedClaims(self.claims, self.age_months), *self.valued_earlier]


class History(NamedTuple):
    """The years that an employer's costs are worked out on, and the book's pattern of incurred losses, if any."""

    # The latest first.
    ended: Sequence[PastYear] = ()
    running: PastYear | None = None
    pattern: Pattern | None = None
    # By policy, the date of the loss run that its figures are from, if that is before the as-of date.
    loss_run_dates: Mapping[str, date] = {}

    @property
    def years(self) -> list[PastYear]:
        """Every year, the latest first."""
        if self.running is None:
            return list(self.ended)
        return [self.running, *self.ended]

    def development(self, aged: AgedClaims, to_months: int | None = None) -> Fraction:
        """The factor from some claims as they stand to their value at another age, or else at ultimate."""
        if self.pattern is None:
            return Fraction(1)
        to_ultimate = self.pattern.to_ultimate(aged.age_months)
        if to_months is None:
            return to_ultimate
        return to_ultimate / self.pattern.to_ultimate(to_months)

    def costs(self, sharing: LossSharing) -> dict[int, Fraction]:
        """What each year would add to the premium, the latest first. The running year counts only if it is worse.

        A good start says little, since that year's claims are the least known. A bad one has already happened.
        """
        losses = {year.policy_year: self._losses(year, sharing) for year in self.years}
        of_ended = _whole_year_costs(self.ended, losses, sharing)
        if self.running is None:
            return of_ended
        of_all = _whole_year_costs(self.years, losses, sharing)
        if of_ended and mean(of_all) <= mean(of_ended):
            return of_ended
        return of_all

    def _losses(self, year: PastYear, sharing: LossSharing) -> Fraction:
        """Development makes each claim larger, up to its limit. More payroll brings more claims of the same sizes."""
        developed = []
        for aged in year.by_age:
            factor = self.development(aged, sharing.valued_at_months)
            developed += [_developed(claim, factor) for claim in aged.claims]
        losses = sharing.losses(developed)
        if year.payroll_growth is None:
            return losses
        return losses * year.payroll_growth


def mean(costs: Mapping[int, Fraction]) -> Fraction:
    """The average of some years' costs."""
    return sum(costs.values(), Fraction()) / len(costs)


def is_usable(pattern: Pattern) -> bool:
    """Whether a pattern has seen losses at two ages, and has no factor that rests on totals of nothing or less."""
    if all(link.average is None for link in pattern.links):
        return False
    return all(link.selected > 0 and link.earlier >= 0 for link in pattern.links)


def age_months(injured: DateRange, as_of: date) -> int:
    """The age of an accident year whose injuries are on average as old as those of some days, and at least a year.

    A younger accident year's factor would also hold the injuries that are still to happen.
    """
    age_if_it_began_with_them = _months_touched(injured.first_day, as_of)
    age_if_it_ended_with_them = _months_touched(injured.last_day, as_of) + _MONTHS_IN_YEAR - 1
    return max((age_if_it_began_with_them + age_if_it_ended_with_them) // 2, _MONTHS_IN_YEAR)


def _months_touched(first_day: date, last_day: date) -> int:
    return (last_day.year - first_day.year) * _MONTHS_IN_YEAR + last_day.month - first_day.month + 1


def _developed(claim: RetroClaim, factor: Fraction) -> RetroClaim:
    if factor == 1 or claim.incurred <= 0:
        return claim
    incurred = half_up(factor, scale=claim.incurred)
    return claim._replace(outstanding=incurred - claim.net_paid)


def _whole_year_costs(
    years: Sequence[PastYear], losses: Mapping[int, Fraction], sharing: LossSharing
) -> dict[int, Fraction]:
    """Each year's cost, with the days that it lacks filled in at the average of all the years' days.

    So a part year weighs in the average by its length, and one claim in a single month is not taken for twelve.
    """
    if not years:
        return {}
    yearly_losses = sum(losses[year.policy_year] for year in years) / sum((year.length for year in years), Fraction())
    return {
        year.policy_year: sharing.cost(losses[year.policy_year] + (1 - year.length) * yearly_losses) for year in years
    }
