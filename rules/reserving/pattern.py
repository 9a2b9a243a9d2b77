"""A development pattern: age-to-age factors, a tail, and the factor to ultimate at any age."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused, UsageError
from compledger.events.notices import Notice
from compledger.rules.reserving.assumptions import Development
from compledger.rules.reserving.tails import fitted_factors
from compledger.rules.reserving.triangle import Origin, Triangle, periods_in

# Nobody is paid for longer. Development past this comes from a mistyped year, and would multiply every ultimate.
MAX_AGE_MONTHS = 12 * 85
# Shares of an ultimate below these are taken as nothing.
_NOTHING_TO_COME = 1e-9
_NOTHING_PAID = 1e-12
# A warning lists all of its ages, or else the first few and the last.
_MOST_AGES_LISTED = 7
_FIRST_AGES_LISTED = 5

# Gives an origin's values at one position and at the next, or None if they are unknown.
PairReader = Callable[[Origin, int], tuple[float, float] | None]


class Pair(NamedTuple):
    """One origin's cumulative figure at an age and at the next."""

    earlier: Fraction
    later: Fraction


class Link(NamedTuple):
    """The age-to-age factor from `age` to the next age, with the pairs that it rests on and their totals.

    `average` is None where there is nothing to divide by.
    """

    age: int
    earlier: Fraction
    later: Fraction
    average: Fraction | None
    selected: Fraction
    pairs: list[Pair]


class Pattern:
    """How one figure of a triangle grows with age, under an actuary's assumptions about it."""

    def __init__(
        self, triangle: Triangle, figure: str, assumed: Development, read_pair: PairReader | None = None
    ) -> None:
        """`read_pair` gives other values to develop than the triangle's own."""
        self._triangle = triangle
        self._figure = figure
        self._assumed = assumed
        self._read_pair = read_pair or self._own_pair
        self._tail_months = 12 * assumed.tail_years
        self.links = [self._link(at) for at in range(triangle.width - 1)]
        # At each of the usual ages, as far as any factor reaches.
        self._factors_to_ultimate = self._multiplied_out(self._selected_factors())
        # From the triangle's oldest age to ultimate.
        self.tail = self._factors_to_ultimate[len(self.links)]
        self.warnings = self._link_warnings() or self._flatness_warnings()

    def to_ultimate(self, age: int) -> Fraction:
        """The factor from an age in months to ultimate."""
        if age in self._assumed.to_ultimate:
            return Fraction(self._assumed.to_ultimate[age])
        factors = self._factors_to_ultimate
        at, months_past = divmod(age - self._triangle.first_age, self._triangle.step)
        if not months_past and 0 <= at < len(factors):
            return factors[at]
        if at >= len(factors) - 1:
            return self._within_tail(age)
        if at < 0:
            # Before the first age, injuries and their payments both grow with time.
            return factors[0] * Fraction(self._triangle.first_age, age) ** 2
        return self._interpolated(age, at)

    def share(self, age: int) -> float:
        """The share of the ultimate that has come by an age."""
        if age <= 0:
            return 0.0
        factor = self.to_ultimate(age)
        if factor <= 0:
            return 1.0
        return float(1 / factor)

    def emerging(self, age: int, later_age: int) -> float:
        """The share that comes by a later age, of what is still to come at one age."""
        to_come = 1 - self.share(age)
        if abs(to_come) < _NOTHING_TO_COME:
            return min((later_age - age) / self._tail_months, 1)
        return (self.share(later_age) - self.share(age)) / to_come

    def payout(self, age: int) -> list[float]:
        """How what is unpaid at an age is spread over the years after it. No year is negative, and they add up to 1."""
        final_age = self._last_factor_age
        if not isinstance(self._assumed.tail, str):
            # A fitted curve's years are among the factors. A tail that is a single factor comes after them.
            final_age += self._tail_months
        year_past_the_end = max(final_age, age) + 12
        shares = [self.share(later_age) for later_age in range(age, year_past_the_end + 1, 12)]
        yearly = [max(later - earlier, 0) for earlier, later in pairwise(shares)]
        while yearly and yearly[-1] < _NOTHING_PAID:
            yearly.pop()
        if not yearly:
            yearly = [1.0] * self._assumed.tail_years
        total = sum(yearly)
        return [share / total for share in yearly]

    # Age-to-age factors

    def _own_pair(self, origin: Origin, at: int) -> tuple[int, int] | None:
        return origin.pair(self._figure, at)

    def _link(self, at: int) -> Link:
        age = self._triangle.age(at)
        pairs = self._pairs(at)
        earlier = sum((pair.earlier for pair in pairs), Fraction())
        later = sum((pair.later for pair in pairs), Fraction())
        if self._assumed.average == "volume":
            average = later / earlier if earlier else None
        else:
            average = _mean_ratio(pairs, without_extremes=self._assumed.average == "medial")

        if age in self._assumed.factors:
            selected = Fraction(self._assumed.factors[age])
        elif average is None or age >= MAX_AGE_MONTHS:
            selected = Fraction(1)
        else:
            selected = average
        return Link(age=age, earlier=earlier, later=later, average=average, selected=selected, pairs=pairs)

    def _pairs(self, at: int) -> list[Pair]:
        """The pairs that a factor averages: those of the latest origins to reach the next age, less the excluded."""
        age = self._triangle.age(at)
        origins = [origin for origin in self._triangle.origins if self._triangle.regular(origin) > at + 1]
        if self._assumed.periods:
            origins = origins[-self._assumed.periods :]
        pairs = []
        for origin in origins:
            if (origin.label, age) in self._assumed.exclude:
                continue
            if values := self._read_pair(origin, at):
                earlier, later = values
                pairs.append(Pair(Fraction(earlier), Fraction(later)))
        return pairs

    def _selected_factors(self) -> list[Fraction]:
        """The links' factors, and then any assumed ones that reach past the data."""
        triangle = self._triangle
        factors = [link.selected for link in self.links]
        while (next_age := triangle.age(len(factors))) in self._assumed.factors:
            factors.append(Fraction(self._assumed.factors[next_age]))
        ages = {triangle.age(at) for at in range(len(factors))}
        if unused_ages := self._assumed.factors.keys() - ages:
            raise UsageError(
                f"{self._figure}.factors: no factor starts at {min(unused_ages)} months. "
                f"They start at {triangle.first_age}"
            )
        return factors

    # Factors to ultimate

    def _multiplied_out(self, factors: list[Fraction]) -> list[Fraction]:
        """The factor to ultimate from each factor's age and from the age after the last, with the assumed tail."""
        tail = self._assumed.tail
        if isinstance(tail, str):
            factors = factors + self._fitted_tail(tail, factors)
            product = Fraction(1)
        else:
            product = Fraction(tail)
        products = [product]
        for factor in reversed(factors):
            product *= factor
            products.append(product)
        products.reverse()
        return products

    def _fitted_tail(self, curve: str, factors: list[Fraction]) -> list[Fraction]:
        fitted = fitted_factors(curve, factors, periods_in(self._assumed.tail_years, self._triangle))
        if fitted is None:
            raise Refused(f"No {curve} tail fits: it needs two {self._figure} factors above 1, and falling")
        return fitted

    @property
    def _last_factor_age(self) -> int:
        return self._triangle.age(len(self._factors_to_ultimate) - 1)

    def _within_tail(self, age: int) -> Fraction:
        """The factor to ultimate past the last factor. What a given tail leaves unpaid runs off evenly."""
        last_factor = self._factors_to_ultimate[-1]
        unpaid_at_start = 1 - 1 / last_factor
        time_gone = Fraction(age - self._last_factor_age, self._tail_months)
        time_left = max(1 - time_gone, Fraction())
        return 1 / (1 - unpaid_at_start * time_left)

    def _interpolated(self, age: int, at: int) -> Fraction:
        """The factor to ultimate at an age between the valuation at a position and the next."""
        earlier_age = self._triangle.age(at)
        later_age = self._triangle.age(at + 1)
        earlier = self._factors_to_ultimate[at]
        later = self._factors_to_ultimate[at + 1]
        if self._assumed.interpolation == "linear" or min(earlier, later) <= 1:
            return earlier + (later - earlier) * Fraction(age - earlier_age, self._triangle.step)
        # On an inverse power curve, the logarithm of the excess over 1 is linear in the logarithm of the age.
        weight = math.log(age / earlier_age) / math.log(later_age / earlier_age)
        excess = float(earlier - 1) ** (1 - weight) * float(later - 1) ** weight
        return Fraction(1 + excess)

    # Warnings

    def _link_warnings(self) -> list[Notice]:
        """Doubts about the averaged factors that some origin has still to develop through."""
        youngest_age = min((origin.latest_age for origin in self._triangle.origins), default=0)
        links = [
            link
            for link in self.links
            if link.age + self._triangle.step > youngest_age and link.age not in self._assumed.factors
        ]
        warnings = []
        if empty_ages := [str(link.age) for link in links if link.average is None]:
            text = f"Nothing is {self._figure} at {_abridged(empty_ages)} months, "
            text += "so the factor from there is taken as 1."
            warnings.append(Notice(Code.NO_DEVELOPMENT, text))
        if any(link.age >= MAX_AGE_MONTHS and link.average not in (None, 1) for link in links):
            text = f"Development after {MAX_AGE_MONTHS // 12} years is left out: check the oldest injury dates."
            warnings.append(Notice(Code.INJURY_DATES_TOO_OLD, text))
        if unsound_ages := [str(link.age) for link in links if link.selected <= 0 or link.earlier < 0]:
            text = (
                f"The {self._figure} factor from {', '.join(unsound_ages)} months rests on totals of zero or less, "
                "so the ultimates mean little. Select a factor there."
            )
            warnings.append(Notice(Code.LOSSES_NOT_POSITIVE, text))
        return warnings

    def _flatness_warnings(self) -> list[Notice]:
        """A warning if nothing develops. Counts, and incurred losses that were seen at two ages, may well be steady."""
        if not self._triangle.origins or self._assumed.to_ultimate:
            return []
        should_develop = self._figure == "paid" or (self._figure == "incurred" and not self.links)
        if should_develop and all(factor == 1 for factor in self._factors_to_ultimate):
            text = f"The triangle shows no development of what is {self._figure}, so none is projected."
            return [Notice(Code.NO_DEVELOPMENT, text)]
        return []


def _mean_ratio(pairs: list[Pair], *, without_extremes: bool) -> Fraction | None:
    """The simple average of the origins' own factors. The medial one leaves out the highest and the lowest."""
    ratios = sorted(pair.later / pair.earlier for pair in pairs if pair.earlier)
    if without_extremes and len(ratios) > 2:
        ratios = ratios[1:-1]
    if not ratios:
        return None
    return Fraction(sum(map(float, ratios)) / len(ratios))


def _abridged(ages: list[str]) -> str:
    if len(ages) > _MOST_AGES_LISTED:
        ages = [*ages[:_FIRST_AGES_LISTED], "...", ages[-1]]
    return ", ".join(ages)
