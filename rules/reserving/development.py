"""Development, or the chain ladder: the latest diagonal times the factor to ultimate. Every method builds on it."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.notices import Notice
from compledger.rules.reserving.assumptions import Assumptions
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.triangle import Origin, Triangle
from compledger.rules.words import some_of

# In cents, for each origin in order. None where the method cannot say.
Ultimates = list[Fraction | None]
# Ohio's actuaries rely on expected losses up to the first of these ages, and on development alone after the second.
YOUNG_MONTHS = 24
MATURE_MONTHS = 60

_FIGURE_NAMES = {
    "paid": "paid losses",
    "incurred": "incurred losses",
    "reported": "claim counts",
    "closed": "closed counts",
}


class CalendarEffect(NamedTuple):
    """What was paid on one diagonal, on the origins of the one before, and what the age-to-age factors expect."""

    periods_ago: int
    actual: Fraction
    expected: Fraction


class ChainLadder:
    """One triangle under one set of assumptions: each figure's pattern, and the warnings that its use has raised."""

    def __init__(self, triangle: Triangle, assumptions: Assumptions) -> None:
        self.triangle = triangle
        self.assumptions = assumptions
        self.origins = triangle.origins
        self.warnings = list(triangle.warnings)
        self._patterns: dict[str, Pattern] = {}
        self._assumed_by_figure = {
            "paid": assumptions.paid,
            "incurred": assumptions.incurred,
            "reported": assumptions.counts,
        }
        self._warn_of_unknown_origins()

    def warn(self, code: Code, text: str) -> None:
        """Adds a warning, unless it has been given already."""
        if text not in self.warnings:
            self.warnings.append(Notice(code, text))

    def take_warnings(self, pattern: Pattern) -> None:
        for warning in pattern.warnings:
            self.warn(warning.code, warning)

    def has(self, figure: str) -> bool:
        return figure in self.triangle.figures

    def require(self, figure: str) -> None:
        """Refuses to go on if the triangle lacks a figure."""
        if not self.has(figure):
            raise Refused(f"This needs {_FIGURE_NAMES[figure]}, and the triangle has none")

    def pattern(self, figure: str) -> Pattern:
        """The pattern of paid losses, incurred losses or reported claims. Its warnings come with its first use."""
        if figure not in self._patterns:
            self.require(figure)
            pattern = Pattern(self.triangle, figure, self._assumed_by_figure[figure])
            self._patterns[figure] = pattern
            self.take_warnings(pattern)
        return self._patterns[figure]

    def latest(self, origin: Origin, figure: str) -> int | None:
        """An origin's figure on the latest diagonal. It is None if the triangle lacks that figure."""
        return origin.value(figure) if self.has(figure) else None

    def developed(self, figure: str) -> Ultimates:
        """Each origin's latest figure, times the factor to ultimate at its age."""
        pattern = self.pattern(figure)
        self._warn_of_latest_diagonal(figure, pattern)
        ultimates: Ultimates = []
        for origin in self.origins:
            latest = origin.value(figure)
            if latest is None:
                ultimates.append(None)
            else:
                ultimates.append(latest * pattern.to_ultimate(origin.latest_age))
        return ultimates

    def calendar_effects(self) -> list[CalendarEffect]:
        """Actual and expected payments on each diagonal, oldest first."""
        links = self.pattern("paid").links
        actual: dict[int, Fraction] = defaultdict(Fraction)
        expected: dict[int, Fraction] = defaultdict(Fraction)
        for origin in self.origins:
            latest_at = len(origin.ages) - 1
            for at in range(self.triangle.regular(origin) - 1):
                if pair := origin.pair("paid", at):
                    earlier, later = pair
                    periods_ago = latest_at - (at + 1)
                    actual[periods_ago] += later - earlier
                    expected[periods_ago] += earlier * (links[at].selected - 1)
        return [
            CalendarEffect(periods_ago, actual[periods_ago], expected[periods_ago])
            for periods_ago in sorted(actual, reverse=True)
        ]

    def _warn_of_unknown_origins(self) -> None:
        assumed_labels = {*self.assumptions.weights, *self.assumptions.expected_loss_rates}
        for assumed in self._assumed_by_figure.values():
            assumed_labels.update(label for label, _ in assumed.exclude)
        labels = {origin.label for origin in self.origins}
        if unknown := sorted(assumed_labels - labels - {"default"}):
            text = f"The assumptions name {some_of(unknown)}, which this triangle does not have."
            self.warn(Code.ASSUMED_ORIGIN_UNKNOWN, text)

    def _warn_of_latest_diagonal(self, figure: str, pattern: Pattern) -> None:
        at_zero = []
        negative = []
        for origin in self.origins:
            latest = origin.value(figure)
            if latest == 0 and origin.cohorts and pattern.to_ultimate(origin.latest_age) != 1:
                at_zero.append(origin.label)
            if latest is not None and latest < 0:
                negative.append(origin.label)
        if at_zero:
            text = f"Nothing is {figure} yet for {some_of(at_zero)}, so development gives an ultimate of zero there."
            self.warn(Code.NO_LOSSES_TO_DEVELOP, text)
        if negative:
            text = f"What is {figure} for {some_of(negative)} is negative, and development carries that on."
            self.warn(Code.LOSSES_NOT_POSITIVE, text)
