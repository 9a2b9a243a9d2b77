"""From ultimates to a liability: when it is paid, its present value, and its expense."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import zip_longest
from typing import NamedTuple

from compledger.events.errors import Refused
from compledger.rules.money import Cents, half_up
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import Origin, periods_in
from compledger.rules.words import some_of

_RECENT_YEARS = 3


def part_of_year_early(payments_at: str) -> float:
    """How long before the end of a year its payments are taken to be made."""
    return 0.5 if payments_at == "middle" else 0.0


def present_value(payments: Iterable[float], rate: float, payments_at: str, inflation: float = 0) -> float:
    """The present value of the payments of each coming year. `inflation` is beyond what they already hold."""
    early = part_of_year_early(payments_at)
    yearly_discount = (1 + inflation) / (1 + rate)
    return sum(payment * yearly_discount ** (year - early) for year, payment in enumerate(payments, 1))


class OriginLiability(NamedTuple):
    """One origin's part of the liability, with the payments of each coming year.

    `ultimate` is of its whole period. `unpaid` is only of the `earned` share: the injuries up to the as-of date.
    """

    origin: Origin
    ultimate: Fraction
    earned: Fraction
    paid: Cents
    unpaid: Cents
    payments: list[float]


class Liability:
    """What is unpaid on an analysis's selected ultimates, and the payments of each coming year that settle it."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.rate = float(analysis.assumptions.discount_rate)
        self.pattern = analysis.payment_pattern()
        self.by_origin = [
            self._of_origin(origin, ultimate)
            for origin, ultimate in zip(analysis.origins, _known_ultimates(analysis), strict=True)
        ]
        self.paid = sum(part.paid for part in self.by_origin)
        self.unpaid = sum(part.unpaid for part in self.by_origin)
        payments_by_origin = [part.payments for part in self.by_origin if part.unpaid]
        self.payments = [sum(in_one_year) for in_one_year in zip_longest(*payments_by_origin, fillvalue=0.0)]

    def discounted(self, rate: float | None = None, inflation: float = 0) -> float:
        """The present value of the liability, at the assumed discount rate unless another is given."""
        if rate is None:
            rate = self.rate
        return present_value(self.payments, rate, self.analysis.assumptions.payments_at, inflation)

    def value_of(self, payments: Sequence[float]) -> float:
        """The present value of other yearly payments, on this liability's rate and timing."""
        return present_value(payments, self.rate, self.analysis.assumptions.payments_at)

    @property
    def paid_to_paid(self) -> float | None:
        """Expense over losses, as assumed or as paid in the last three years. A book with no expense has no ratio."""
        assumed = self.analysis.assumptions.paid_to_paid
        if assumed is not None:
            return float(assumed)
        if not self.analysis.has("expense"):
            return None
        expense = self._paid_recently("expense")
        losses = self._paid_recently("paid")
        if expense <= 0 or losses <= 0:
            return None
        return expense / losses

    @property
    def medical_share(self) -> float | None:
        """The share of losses that is medical, as assumed or as paid in the last three years."""
        assumed = self.analysis.assumptions.medical_share
        if assumed is not None:
            return float(assumed)
        if not self.analysis.has("medical"):
            return None
        losses = self._paid_recently("paid")
        if losses <= 0:
            return None
        share = self._paid_recently("medical") / losses
        return min(max(share, 0), 1)

    def with_medical_inflation(self, extra: float) -> float | None:
        """The present value if medical costs grow by `extra` more each year. It needs a medical share."""
        share = self.medical_share
        if share is None:
            return None
        return share * self.discounted(inflation=extra) + (1 - share) * self.discounted()

    def _of_origin(self, origin: Origin, ultimate: Fraction) -> OriginLiability:
        earned = self.analysis.triangle.earned(origin)
        paid = origin.value("paid") or 0
        unpaid = half_up(ultimate * earned) - paid
        payments = [unpaid * share for share in self.pattern.payout(origin.latest_age)]
        return OriginLiability(origin, ultimate=ultimate, earned=earned, paid=paid, unpaid=unpaid, payments=payments)

    def _paid_recently(self, figure: str) -> Cents:
        """How much a figure has grown on the diagonals of the last three years."""
        diagonals = periods_in(_RECENT_YEARS, self.analysis.triangle)
        total = 0
        for origin in self.analysis.origins:
            latest_at = len(origin.ages) - 1
            for at in range(max(latest_at - diagonals, 0), latest_at):
                if pair := origin.pair(figure, at):
                    earlier, later = pair
                    total += later - earlier
            if len(origin.ages) <= diagonals:
                # The origin began within those years, so its first valuation is all growth too.
                total += origin.value(figure, at=0) or 0
        return total


def _known_ultimates(analysis: Analysis) -> list[Fraction]:
    ultimates = []
    unknown = []
    for origin, ultimate in zip(analysis.origins, analysis.selected, strict=True):
        if ultimate is None:
            unknown.append(origin.label)
        else:
            ultimates.append(ultimate)
    if unknown:
        raise Refused(f"There is no selected ultimate for {some_of(unknown)}, so the liability is unknown")
    return ultimates
