"""A development pattern: age-to-age factors, a tail, and the factor to ultimate at any age."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate, pairwise
from operator import mul
from statistics import linear_regression
from typing import NamedTuple

from compledger.events.errors import Refused, UsageError
from compledger.rules.reserving.assumptions import Development
from compledger.rules.reserving.triangle import Origin, Triangle

# Nobody is paid for longer. Development past this comes from a mistyped year, and would multiply every ultimate.
MAX_AGE_MONTHS = 12 * 85
Pairs = Callable[[Origin, int], tuple[int, int] | tuple[float, float] | None]


class Link(NamedTuple):
    """From `age` to the next. `average` is None where there is nothing to divide by."""

    age: int
    earlier: Fraction
    later: Fraction
    average: Fraction | None
    selected: Fraction
    pairs: list[tuple[Fraction, Fraction]]


class Pattern:
    def __init__(self, triangle: Triangle, figure: str, chosen: Development, pairs: Pairs | None = None) -> None:
        """`pairs` gives other values to develop than the triangle's own."""
        self._triangle, self._chosen, self._figure = triangle, chosen, figure
        self.warnings: list[str] = []
        self.links = [self._link(at, pairs or (lambda o, k: o.pair(figure, k))) for at in range(triangle.width - 1)]
        self._warn_of_links()
        factors = [link.selected for link in self.links]
        # A selected factor can reach past the data.
        while (age := triangle.age(len(factors))) in chosen.factors:
            factors.append(Fraction(chosen.factors[age]))
        if unused := sorted(chosen.factors.keys() - map(triangle.age, range(len(factors)))):
            raise UsageError(
                f"{figure}.factors: no factor starts at {unused[0]} months. They start at {triangle.first_age}"
            )
        self._has_curve = isinstance(chosen.tail, str)
        factors += self._curve(factors) if self._has_curve else []
        last = Fraction(1) if isinstance(chosen.tail, str) else Fraction(chosen.tail)
        self._to_ultimate = list(accumulate(reversed(factors), mul, initial=last))[::-1]
        self.tail = self._to_ultimate[len(self.links)]
        is_flat = {*self._to_ultimate} == {1} and (figure == "paid" or (figure == "incurred" and not self.links))
        if is_flat and triangle.origins and not (self.warnings or chosen.to_ultimate):
            self.warnings.append(f"The triangle shows no development of what is {figure}, so none is projected.")

    def _link(self, at: int, pairs: Pairs) -> Link:
        triangle, chosen, age = self._triangle, self._chosen, self._triangle.age(at)
        origins = [one for one in triangle.origins if triangle.regular(one) > at + 1]
        origins = [
            one for one in origins[-(chosen.periods or len(origins)) :] if (one.label, age) not in chosen.exclude
        ]
        found = [(Fraction(pair[0]), Fraction(pair[1])) for one in origins if (pair := pairs(one, at))]
        earlier, later = (sum((pair[side] for pair in found), Fraction()) for side in (0, 1))
        average: Fraction | None = later / earlier if earlier else None
        if chosen.average != "volume":
            ratios = sorted(b / a for a, b in found if a)
            ratios = ratios[1:-1] if chosen.average == "medial" and len(ratios) > 2 else ratios
            average = Fraction(sum(map(float, ratios)) / len(ratios)) if ratios else None
        usable = Fraction(1) if average is None or age >= MAX_AGE_MONTHS else average
        return Link(age, earlier, later, average, Fraction(chosen.factors.get(age, usable)), found)

    def _warn_of_links(self) -> None:
        youngest = min((one.ages[-1] for one in self._triangle.origins), default=0)
        used = [
            one
            for one in self.links
            if one.age > youngest - self._triangle.step and one.age not in self._chosen.factors
        ]
        if empty := [str(link.age) for link in used if link.average is None]:
            ages = ", ".join(empty if len(empty) < 8 else [*empty[:5], "...", empty[-1]])
            self.warnings.append(f"Nothing is {self._figure} at {ages} months, so the factor from there is taken as 1.")
        if any(link.age >= MAX_AGE_MONTHS and link.average not in (None, 1) for link in used):
            self.warnings.append(
                f"Development after {MAX_AGE_MONTHS // 12} years is left out: check the oldest injury dates."
            )
        if odd := [str(link.age) for link in used if link.selected <= 0 or link.earlier < 0]:
            self.warnings.append(
                f"The {self._figure} factor from {', '.join(odd)} months rests on totals of zero or less, so the "
                "ultimates mean little. Select a factor there."
            )

    def _curve(self, factors: list[Fraction]) -> list[Fraction]:
        """Fitted by least squares to the factors above 1, each placed at its number in order."""
        weibull = self._chosen.tail == "weibull"
        points = [
            (math.log(number), math.log(math.log(factor / (factor - 1))) if weibull else math.log(factor - 1))
            for number, factor in enumerate(factors, 1)
            if factor > Fraction("1.00001")
        ]
        slope, intercept = linear_regression(*zip(*points, strict=True)) if len(points) > 1 else (0, 0)
        if not slope or (slope < 0) == weibull:
            raise Refused(f"No {self._chosen.tail} tail fits: it needs two {self._figure} factors above 1, and falling")
        numbers = range(len(factors) + 1, len(factors) + 1 + self._chosen.tail_years * 12 // self._triangle.step)
        fitted = (math.exp(min(intercept + slope * math.log(number), 700)) for number in numbers)
        return [Fraction(-1 / math.expm1(-value) if weibull else 1 + value) for value in fitted]

    def to_ultimate(self, age: int) -> Fraction:
        if age in self._chosen.to_ultimate:
            return Fraction(self._chosen.to_ultimate[age])
        triangle, known = self._triangle, self._to_ultimate
        at, off = divmod(age - triangle.first_age, triangle.step)
        if not off and 0 <= at < len(known):
            return known[at]
        if at >= len(known) - 1:
            # What a given tail leaves unpaid runs off evenly.
            left = max(1 - Fraction(age - triangle.age(len(known) - 1), 12 * self._chosen.tail_years), Fraction())
            return 1 / (1 - (1 - 1 / known[-1]) * left)
        if at < 0:
            # Before the first age, injuries and their payments both grow with time.
            return known[0] * Fraction(triangle.first_age, age) ** 2
        low, high, earlier, later = triangle.age(at), triangle.age(at + 1), known[at], known[at + 1]
        if self._chosen.interpolation == "linear" or min(earlier, later) <= 1:
            return earlier + (later - earlier) * Fraction(off, triangle.step)
        way = math.log(age / low) / math.log(high / low)
        return Fraction(1 + float(earlier - 1) ** (1 - way) * float(later - 1) ** way)

    def share(self, age: int) -> float:
        """Of the ultimate that has come by an age."""
        factor = self.to_ultimate(age) if age > 0 else None
        return 0.0 if factor is None else float(1 / factor) if factor > 0 else 1.0

    def emerging(self, age: int, later: int) -> float:
        """Of what is still to come at one age, the share that comes by a later one."""
        left = 1 - self.share(age)
        if abs(left) < 1e-9:
            return min((later - age) / (12 * self._chosen.tail_years), 1)
        return (self.share(later) - self.share(age)) / left

    def payout(self, age: int) -> list[float]:
        """How what is unpaid at an age is spread over the years after it. No year is negative, and they add up to 1."""
        last = self._triangle.age(len(self._to_ultimate) - 1) + 12 * self._chosen.tail_years * (not self._has_curve)
        shares = [self.share(one) for one in range(age, max(last, age) + 13, 12)]
        steps = [max(later - earlier, 0) for earlier, later in pairwise(shares)]
        while steps and steps[-1] < 1e-12:
            steps.pop()
        steps = steps or [1.0] * self._chosen.tail_years
        return [step / sum(steps) for step in steps]
