"""A triangle: cumulative figures by origin period and age. Money is in cents.

Throughout the reserving code, `at` is a valuation's position along an origin's row, counted from 0.
"""

from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.events.notices import Notices

Period = Literal["accident-year", "policy-year", "accident-quarter"]
Measure = Literal[
    "paid",
    "incurred",
    "reported-count",
    "closed-count",
    "paid-severity",
    "incurred-severity",
    "paid-to-incurred",
    "closure-rate",
    "average-case-reserve",
]
# By figure, a value at each valuation. None is unknown, and is never taken as zero.
Cohort = dict[str, list[int | None]]

COUNT_FIGURES = ("reported", "closed")
CENTS_IN_A_DOLLAR = 100
# The position of an origin's valuation on the latest diagonal.
LATEST = -1


class MeasureTraits(NamedTuple):
    """How a measure is shown and what it needs. Only a measure with a `developed_figure` has age-to-age factors."""

    decimal_places: int
    needs_counts: bool
    developed_figure: str | None = None


MEASURE_TRAITS: dict[Measure, MeasureTraits] = {
    "paid": MeasureTraits(decimal_places=2, needs_counts=False, developed_figure="paid"),
    "incurred": MeasureTraits(decimal_places=2, needs_counts=False, developed_figure="incurred"),
    "reported-count": MeasureTraits(decimal_places=0, needs_counts=True, developed_figure="reported"),
    "closed-count": MeasureTraits(decimal_places=0, needs_counts=True),
    "paid-severity": MeasureTraits(decimal_places=2, needs_counts=True),
    "incurred-severity": MeasureTraits(decimal_places=2, needs_counts=True),
    "paid-to-incurred": MeasureTraits(decimal_places=4, needs_counts=False),
    "closure-rate": MeasureTraits(decimal_places=4, needs_counts=True),
    "average-case-reserve": MeasureTraits(decimal_places=2, needs_counts=True),
}


@dataclass
class Origin:
    """One row of a triangle: the claims of one accident year, policy year or quarter, valued at each of `ages`.

    `index` counts periods from year 0. A cohort is the policies whose figures are known from one date. An origin with
    no cohorts has no claims, so its figures are zero.
    """

    index: int
    label: str
    year: int
    ages: list[int]
    cohorts: list[Cohort]
    # For the whole period, even if it has not ended.
    exposure: int | None = None

    @property
    def latest_age(self) -> int:
        """The origin's age in months on the latest diagonal."""
        return self.ages[LATEST]

    def value(self, figure: str, at: int = LATEST) -> int | None:
        """A figure at one valuation, of the policies that are known then. It is None if none is."""
        known = [cohort[figure][at] for cohort in self.cohorts if cohort[figure][at] is not None]
        if self.cohorts and not known:
            return None
        return sum(filter(None, known))

    def is_complete(self, figure: str, at: int = LATEST) -> bool:
        """Whether every policy's figure is known at one valuation."""
        return all(cohort[figure][at] is not None for cohort in self.cohorts)

    def pair(self, figure: str, at: int) -> tuple[int, int] | None:
        """A figure at one valuation and at the next, of the policies that are known at both. It is None if none is."""
        earlier_values = []
        later_values = []
        for cohort in self.cohorts:
            earlier = cohort[figure][at]
            if earlier is None:
                continue
            later = cohort[figure][at + 1]
            if later is not None:
                earlier_values.append(earlier)
                later_values.append(later)
        if self.cohorts and not earlier_values:
            return None
        return sum(earlier_values), sum(later_values)


@dataclass
class Triangle:
    """Cumulative figures of origin periods, oldest first, such as paid and incurred losses in cents.

    Ages run from `first_age` by `step` months: 12 for years, and 3 for quarters. Only an origin's last valuation can
    fall short of that, which makes a short diagonal.
    """

    step: int
    first_age: int
    figures: list[str]
    origins: list[Origin]
    as_of: date | None = None
    about: str = ""
    warnings: Notices = field(default_factory=list)

    def age(self, at: int) -> int:
        """The usual age in months of the valuation at a position."""
        return self.first_age + self.step * at

    def regular(self, origin: Origin) -> int:
        """How many of an origin's valuations are at the usual ages."""
        valuations = len(origin.ages)
        if origin.latest_age == self.age(valuations - 1):
            return valuations
        return valuations - 1

    @property
    def width(self) -> int:
        """How many of the usual ages the oldest origin has reached."""
        return max(map(self.regular, self.origins), default=0)

    @property
    def has_short_diagonal(self) -> bool:
        """Whether any origin's latest valuation came less than a whole step after the one before."""
        return any(self.regular(origin) < len(origin.ages) for origin in self.origins)

    def earned(self, origin: Origin) -> Fraction:
        """The share of an origin's injuries that have happened, if they come evenly."""
        return min(Fraction(origin.latest_age, self.step), Fraction(1))

    def years_between(self, earlier: Origin, later: Origin) -> float:
        """The time from the start of one origin to the start of another."""
        return (later.index - earlier.index) * self.step / 12

    def level(self, origin: Origin, figure: str) -> list[float | None]:
        """An origin's values at the usual ages. Policies unknown at an age are taken to have grown like the rest."""
        values: list[float | None] = [origin.value(figure, at) for at in range(len(origin.ages))]
        for at in reversed(range(len(values) - 1)):
            if not origin.is_complete(figure, at):
                values[at] = _scaled_back(values[at + 1], origin.pair(figure, at))
        return values[: self.regular(origin)]

    def cut(self, diagonals: int) -> "Triangle":
        """The triangle as it stood that many valuations ago."""
        origins = [_without_latest(origin, diagonals) for origin in self.origins if len(origin.ages) > diagonals]
        return replace(self, origins=origins, as_of=None)

    def measured(self, origin: Origin, measure: Measure, at: int) -> Fraction | None:
        """A measure at one valuation: in dollars, in claims or as a ratio. A ratio to nothing is None."""

        def value(figure: str) -> int | None:
            return origin.value(figure, at) if figure in self.figures else None

        match measure:
            case "paid" | "incurred":
                return _quotient(value(measure), CENTS_IN_A_DOLLAR)
            case "reported-count":
                return _quotient(value("reported"), 1)
            case "closed-count":
                return _quotient(value("closed"), 1)
            case "paid-severity":
                return _dollars_a_claim(value("paid"), value("reported"))
            case "incurred-severity":
                return _dollars_a_claim(value("incurred"), value("reported"))
            case "paid-to-incurred":
                return _quotient(value("paid"), value("incurred"))
            case "closure-rate":
                return _quotient(value("closed"), value("reported"))
            case "average-case-reserve":
                case_reserves = difference(value("incurred"), value("paid"))
                open_claims = difference(value("reported"), value("closed"))
                return _dollars_a_claim(case_reserves, open_claims)
        raise KeyError(measure)


def periods_in(years: int, triangle: Triangle) -> int:
    """How many of a triangle's origins, or of its diagonals, make up that many years."""
    return years * 12 // triangle.step


def stored_units(figure: str) -> int:
    """How many of a figure's stored units make one that is shown: claims are whole, and money is in cents."""
    return 1 if figure in COUNT_FIGURES else CENTS_IN_A_DOLLAR


def difference(amount: int | None, less: int | None) -> int | None:
    """One figure less another. It is unknown if either is."""
    if amount is None or less is None:
        return None
    return amount - less


def _quotient(numerator: int | None, denominator: int | None) -> Fraction | None:
    if numerator is None or not denominator:
        return None
    return Fraction(numerator, denominator)


def _dollars_a_claim(amount: int | None, claims: int | None) -> Fraction | None:
    if claims is None:
        return None
    return _quotient(amount, CENTS_IN_A_DOLLAR * claims)


def _scaled_back(later_value: float | None, known_pair: tuple[int, int] | None) -> float | None:
    """A value one valuation earlier, if it grew as the policies that are known at both did."""
    if later_value is None or known_pair is None:
        return None
    known_earlier, known_later = known_pair
    if not known_later:
        return None
    return later_value * known_earlier / known_later


def _without_latest(origin: Origin, diagonals: int) -> Origin:
    cohorts = []
    for cohort in origin.cohorts:
        cohorts.append({figure: values[:-diagonals] for figure, values in cohort.items()})
    return replace(origin, ages=origin.ages[:-diagonals], cohorts=cohorts)
