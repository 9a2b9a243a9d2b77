"""Loss triangles and the development methods, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.rules.dates import anniversary
from compledger.rules.money import Cents, dollars

Measure = Literal["paid", "incurred"]
Method = Literal["paid-development", "incurred-development"]
MEASURES: dict[Method, Measure] = {"paid-development": "paid", "incurred-development": "incurred"}
# A mistyped year would otherwise add a row for every year between it and the real ones.
MAX_EMPTY_YEARS = 10
# Nobody is paid for longer. Development past this comes from a mistyped year, and would multiply every ultimate.
MAX_AGE_MONTHS = 12 * 85


class Change(NamedTuple):
    """One day's movements on the claims of one accident year whose figures are known from one date."""

    accident_year: int
    known_from: date
    day: date
    net_paid: Cents
    outstanding: Cents


class Figures(NamedTuple):
    paid: Cents
    incurred: Cents


class Factor(NamedTuple):
    """From `age_months` to a year later. `later` over `earlier`, or 1 where that would mean nothing."""

    age_months: int
    earlier: Cents
    later: Cents

    @property
    def value(self) -> Fraction:
        return Fraction(self.later, self.earlier) if self.earlier and self.age_months < MAX_AGE_MONTHS else Fraction(1)


class Projection(NamedTuple):
    accident_year: int
    age_months: int
    figures: Figures | None
    complete: bool
    factor: Fraction
    ultimate: Fraction | None


@dataclass
class Triangle:
    """Cumulative figures on the as-of date and its anniversaries."""

    as_of: date
    # By accident year and by the date that figures are known from: one entry for each valuation, youngest first.
    cohorts: dict[int, dict[date, list[Figures]]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, changes: Iterable[Change], as_of: date) -> "Triangle":
        steps: dict[int, dict[date, list[list[Cents]]]] = defaultdict(dict)
        for year, known_from, day, net_paid, outstanding in changes:
            if year > as_of.year or (day > as_of and known_from <= as_of):
                continue
            if known_from not in steps[year]:
                steps[year][known_from] = [[0, 0] for _ in range(year, as_of.year + 1)]
            if day <= as_of:
                valuation = day.year + (day > anniversary(as_of, day.year))
                step = steps[year][known_from][max(valuation - year, 0)]
                step[0] += net_paid
                step[1] += net_paid + outstanding
        triangle = cls(as_of)
        for year in sorted(steps):
            triangle._fill_up_to(year)
            triangle.cohorts[year] = {known_from: _cumulative(row) for known_from, row in steps[year].items()}
        return triangle

    def _fill_up_to(self, year: int) -> None:
        empty = range(max(self.cohorts, default=year) + 1, year)
        if len(empty) > MAX_EMPTY_YEARS:
            self.warnings.append(
                f"Accident years {empty[0]} to {empty[-1]} have no claims and are left out. "
                f"Check the injury dates of the claims of {empty[0] - 1}."
            )
        else:
            self.cohorts |= {missing: {} for missing in empty}

    def valuations(self, year: int) -> range:
        return range(self.as_of.year - year + 1)

    def age_months(self, valuation: int) -> int:
        return 12 * valuation + self.as_of.month

    def _known(self, year: int, valuation: int) -> list[list[Figures]]:
        day = anniversary(self.as_of, year + valuation)
        return [row for known_from, row in self.cohorts[year].items() if known_from <= day]

    def cell(self, year: int, valuation: int) -> tuple[Figures | None, bool]:
        """What is known, or None if nothing is, and whether that is all of it."""
        known = self._known(year, valuation)
        complete = len(known) == len(self.cohorts[year])
        if not known and not complete:
            return None, False
        return Figures(
            sum(row[valuation].paid for row in known), sum(row[valuation].incurred for row in known)
        ), complete

    def factors(self, measure: Measure) -> list[Factor]:
        """Volume-weighted over all years, on the policies that are known at both ages."""
        factors = []
        for valuation in self.valuations(min(self.cohorts, default=self.as_of.year))[:-1]:
            years = [year for year in self.cohorts if year + valuation < self.as_of.year]
            rows = [row for year in years for row in self._known(year, valuation)]
            earlier, later = (sum(getattr(row[at], measure) for row in rows) for at in (valuation, valuation + 1))
            factors.append(Factor(self.age_months(valuation), earlier, later))
        return factors


def _cumulative(steps: list[list[Cents]]) -> list[Figures]:
    row, paid, incurred = [], 0, 0
    for step in steps:
        paid, incurred = paid + step[0], incurred + step[1]
        row.append(Figures(paid, incurred))
    return row


def develop(triangle: Triangle, method: Method) -> tuple[list[Projection], list[str]]:
    """Each accident year's ultimate, with no tail, and the warnings that go with them."""
    measure = MEASURES[method]
    factors = triangle.factors(measure)
    warnings = list(triangle.warnings)
    youngest = triangle.as_of.year - max(triangle.cohorts, default=0)
    if empty := [str(factor.age_months) for factor in factors[youngest:] if not factor.earlier]:
        ages = ", ".join(empty if len(empty) < 8 else [*empty[:5], "...", empty[-1]])
        warnings.append(f"Nothing is {measure} at {ages} months, so the factor from there is taken as 1.")
    if any(factor.age_months >= MAX_AGE_MONTHS and factor.earlier not in (0, factor.later) for factor in factors):
        warnings.append(f"Development after {MAX_AGE_MONTHS // 12} years is left out: check the oldest injury dates.")
    to_ultimate = [Fraction(1)]
    for factor in reversed(factors):
        to_ultimate.insert(0, to_ultimate[0] * factor.value)
    projections = []
    for year in triangle.cohorts:
        valuation = triangle.as_of.year - year
        figures, complete = triangle.cell(year, valuation)
        ultimate = None if figures is None else getattr(figures, measure) * to_ultimate[valuation]
        if not complete:
            warnings.append(f"Accident year {year} leaves out policies whose history starts after {triangle.as_of}.")
        if figures is not None and ultimate is not None and dollars(ultimate) < dollars(figures.incurred):
            warnings.append(
                f"Accident year {year}: the ultimate is below paid plus case reserves, so IBNR is negative."
            )
        age = triangle.age_months(valuation)
        projections.append(Projection(year, age, figures, complete, to_ultimate[valuation], ultimate))
    return projections, warnings
