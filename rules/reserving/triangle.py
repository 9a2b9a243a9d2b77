"""Cumulative figures by origin period and age. Money is in cents."""

import calendar
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from itertools import accumulate
from typing import Literal, NamedTuple

from compledger.rules.dates import months_later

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
# A mistyped year would otherwise add a row for every year between it and the real ones.
MAX_EMPTY_YEARS = 10
# By figure, a value at each valuation. None is unknown, and is never taken as zero.
Cohort = dict[str, list[int | None]]


@dataclass
class Origin:
    """`index` counts periods from year 0. A cohort is the policies whose figures are known from one date."""

    index: int
    label: str
    year: int
    ages: list[int]
    cohorts: list[Cohort]
    # For the whole period, even if it has not ended.
    exposure: int | None = None

    def value(self, figure: str, at: int = -1) -> int | None:
        known = [value for cohort in self.cohorts if (value := cohort[figure][at]) is not None]
        return sum(known) if known or not self.cohorts else None

    def is_complete(self, figure: str, at: int = -1) -> bool:
        return all(cohort[figure][at] is not None for cohort in self.cohorts)

    def pair(self, figure: str, at: int) -> tuple[int, int] | None:
        """At one valuation and the next, of the policies that are known at both."""
        both = [
            (a, b) for c in self.cohorts if (a := c[figure][at]) is not None and (b := c[figure][at + 1]) is not None
        ]
        return (sum(a for a, _ in both), sum(b for _, b in both)) if both or not self.cohorts else None


@dataclass
class Triangle:
    """Ages run from `first_age` by `step` months. Only an origin's last valuation can fall short of that."""

    step: int
    first_age: int
    figures: list[str]
    origins: list[Origin]
    as_of: date | None = None
    about: str = ""
    warnings: list[str] = field(default_factory=list)

    def age(self, at: int) -> int:
        return self.first_age + self.step * at

    def regular(self, origin: Origin) -> int:
        """How many of its valuations are at the usual ages."""
        return len(origin.ages) - (origin.ages[-1] != self.age(len(origin.ages) - 1))

    @property
    def width(self) -> int:
        return max(map(self.regular, self.origins), default=0)

    @property
    def has_short_diagonal(self) -> bool:
        return any(self.regular(origin) < len(origin.ages) for origin in self.origins)

    def earned(self, origin: Origin) -> Fraction:
        """The share of the period's injuries that have happened, if they come evenly."""
        return min(Fraction(origin.ages[-1], self.step), Fraction(1))

    def years_between(self, earlier: Origin, later: Origin) -> float:
        return (later.index - earlier.index) * self.step / 12

    def level(self, origin: Origin, figure: str) -> list[float | None]:
        """Its regular values. Where some policies are unknown, they are taken to have grown like the rest."""
        values: list[float | None] = [origin.value(figure, at) for at in range(len(origin.ages))]
        for at in reversed(range(len(values) - 1)):
            if not origin.is_complete(figure, at):
                pair, later = origin.pair(figure, at), values[at + 1]
                values[at] = later * pair[0] / pair[1] if pair and pair[1] and later is not None else None
        return values[: self.regular(origin)]

    def cut(self, diagonals: int) -> "Triangle":
        """As it stood that many valuations ago."""

        def earlier(origin: Origin) -> Origin:
            cohorts = [{name: values[:-diagonals] for name, values in cohort.items()} for cohort in origin.cohorts]
            return replace(origin, ages=origin.ages[:-diagonals], cohorts=cohorts)

        return replace(self, origins=[earlier(one) for one in self.origins if len(one.ages) > diagonals], as_of=None)

    def measured(self, origin: Origin, measure: Measure, at: int) -> Fraction | None:
        """In dollars, claims or as a ratio. A ratio to nothing is None."""
        paid, incurred, reported, closed = (
            origin.value(name, at) if name in self.figures else None
            for name in ("paid", "incurred", "reported", "closed")
        )
        case = None if paid is None or incurred is None else incurred - paid
        hundreds = None if reported is None else 100 * reported
        top, bottom = {
            "paid": (paid, 100),
            "incurred": (incurred, 100),
            "reported-count": (reported, 1),
            "closed-count": (closed, 1),
            "paid-severity": (paid, hundreds),
            "incurred-severity": (incurred, hundreds),
            "paid-to-incurred": (paid, incurred),
            "closure-rate": (closed, reported),
            "average-case-reserve": (case, None if reported is None or closed is None else 100 * (reported - closed)),
        }[measure]
        return None if top is None or not bottom else Fraction(top, bottom)


class Calendar(NamedTuple):
    """Origin periods and valuation dates. With `diagonal_month`, they are its month ends, and then the as-of date."""

    as_of: date
    step: int = 12
    start_month: int = 1
    diagonal_month: int | None = None

    def index_of(self, day: date) -> int:
        return (day.year * 12 + day.month - self.start_month) // self.step

    def start(self, index: int) -> date:
        year, month = divmod(index * self.step + self.start_month - 1, 12)
        return date(year, month + 1, 1)

    def label(self, index: int) -> str:
        return str(index) if self.step == 12 else f"{index // 4}Q{index % 4 + 1}"

    def age(self, index: int, day: date) -> int:
        """The valuation's month counts as whole."""
        return day.year * 12 + day.month - self.start_month - index * self.step + 1

    def _last_regular(self) -> date:
        if self.diagonal_month is None:
            return self.as_of
        day = _month_end(months_later(self.as_of, -((self.as_of.month - self.diagonal_month) % self.step)))
        # In that very month, before its end, the as-of date already has that age.
        return min(day, self.as_of)

    def valuations(self, first_index: int) -> list[date]:
        last, days = self._last_regular(), list[date]()
        # A quarter before June 30 is March 31. A year before February 28 is its anniversary, even in a leap year.
        ends = last == _month_end(last) and (self.step != 12 or self.diagonal_month is not None)
        while (day := months_later(last, -self.step * len(days))) >= self.start(first_index):
            days.append(_month_end(day) if ends else day)
        return sorted({*days, self.as_of})

    def origin(self, index: int, figures: Sequence[str] = (), changes: Sequence["Change"] = ()) -> Origin:
        days = self.valuations(index)
        ages = [self.age(index, day) for day in days]
        return Origin(index, self.label(index), self.start(index).year, ages, _cohorts(changes, figures, days))

    @property
    def first_age(self) -> int:
        last = self._last_regular()
        return self.age(self.index_of(last), last)


def _month_end(day: date) -> date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


class Change(NamedTuple):
    """Movements up to a day, on one origin's claims whose figures are known from one date. One for each figure."""

    origin: int
    known_from: date
    day: date
    amounts: Sequence[int]


def build(dates: Calendar, figures: list[str], changes: Iterable[Change]) -> Triangle:
    as_of, last = dates.as_of, dates.index_of(dates.as_of)
    kept = [one for one in changes if one.origin <= last and (one.day <= as_of or one.known_from > as_of)]
    triangle = Triangle(dates.step, dates.first_age, figures, [], as_of)
    by_origin: dict[int, list[Change]] = defaultdict(list)
    for change in kept:
        by_origin[change.origin].append(change)
    for index in _with_empty_periods(sorted(by_origin), dates, triangle.warnings):
        triangle.origins.append(dates.origin(index, figures, by_origin[index]))
    return triangle


def _with_empty_periods(indexes: list[int], dates: Calendar, warnings: list[str]) -> Iterator[int]:
    for before, index in zip([*indexes[:1], *indexes], indexes, strict=False):
        empty = range(before + 1, index)
        if len(empty) * dates.step > 12 * MAX_EMPTY_YEARS:
            warnings.append(
                f"Accident years {dates.label(empty[0])} to {dates.label(empty[-1])} have no claims and are left out. "
                f"Check the injury dates of the claims of {dates.label(before)}."
            )
        else:
            yield from empty
        yield index


def _cohorts(changes: Sequence[Change], figures: Sequence[str], days: list[date]) -> list[Cohort]:
    steps: dict[int, list[list[int]]] = defaultdict(lambda: [[0] * len(days) for _ in figures])
    for _, known_from, day, amounts in changes:
        theirs, at = steps[bisect_left(days, known_from)], bisect_left(days, day)
        for row, amount in zip(theirs, amounts, strict=True) if at < len(days) else ():
            row[at] += amount
    return [
        {name: [*[None] * unknown, *list(accumulate(row))[unknown:]] for name, row in zip(figures, rows, strict=True)}
        for unknown, rows in sorted(steps.items())
    ]
