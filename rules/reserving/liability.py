"""From ultimates to a liability: when it is paid, its present value and expense, and how it moves."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import zip_longest
from typing import NamedTuple

from compledger.events.errors import Refused
from compledger.rules.money import Cents, half_up
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import Origin
from compledger.rules.words import some_of

_EXPENSE_YEARS = 3


def present_value(flows: Iterable[float], rate: float, payments_at: str, inflation: float = 0) -> float:
    """Of yearly payments. `inflation` is beyond what they already hold."""
    early = 0.5 * (payments_at == "middle")
    return sum(flow * ((1 + inflation) / (1 + rate)) ** (year - early) for year, flow in enumerate(flows, 1))


class Held(NamedTuple):
    """One origin. `unpaid` is on injuries up to the as-of date, and `ultimate` on its whole period."""

    origin: Origin
    ultimate: Fraction
    earned: Fraction
    paid: Cents
    flows: list[float]

    @property
    def unpaid(self) -> Cents:
        return half_up(self.ultimate * self.earned) - self.paid


class Liability:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.rate = analysis, float(analysis.assumptions.discount_rate)
        self.pattern, self.held = analysis.payment_pattern(), list[Held]()
        if unknown := [
            one.label for one, value in zip(analysis.origins, analysis.selected, strict=True) if value is None
        ]:
            raise Refused(f"There is no selected ultimate for {some_of(unknown)}, so the liability is unknown")
        for origin, ultimate in zip(analysis.origins, analysis.selected, strict=True):
            one = Held(origin, ultimate or Fraction(), analysis.triangle.earned(origin), origin.value("paid") or 0, [])
            self.held.append(one._replace(flows=[one.unpaid * share for share in self.pattern.payout(origin.ages[-1])]))
        self.flows = [sum(year) for year in zip_longest(*(one.flows for one in self.held if one.unpaid), fillvalue=0.0)]
        self.unpaid = sum(one.unpaid for one in self.held)

    def discounted(
        self, rate: float | None = None, flows: Sequence[float] | None = None, inflation: float = 0
    ) -> float:
        at = self.analysis.assumptions.payments_at
        return present_value(self.flows if flows is None else flows, self.rate if rate is None else rate, at, inflation)

    def _recent(self, figure: str) -> int:
        back, total = _EXPENSE_YEARS * 12 // self.analysis.triangle.step, 0
        for origin in self.analysis.origins:
            steps = (origin.pair(figure, at) for at in range(max(len(origin.ages) - 1 - back, 0), len(origin.ages) - 1))
            total += sum(later - earlier for earlier, later in filter(None, steps))
            total += (origin.value(figure, 0) or 0) * (len(origin.ages) <= back)
        return total

    @property
    def paid_to_paid(self) -> float | None:
        """Expense over losses, as paid in the last three years. A book that records no expense has no ratio."""
        if (given := self.analysis.assumptions.paid_to_paid) is not None:
            return float(given)
        if "expense" not in self.analysis.triangle.figures or min(self._recent("expense"), self._recent("paid")) <= 0:
            return None
        return self._recent("expense") / self._recent("paid")

    @property
    def medical_share(self) -> float | None:
        """Of the last three years' payments."""
        if (given := self.analysis.assumptions.medical_share) is not None:
            return float(given)
        if "medical" not in self.analysis.triangle.figures or self._recent("paid") <= 0:
            return None
        return min(max(self._recent("medical") / self._recent("paid"), 0), 1)

    def with_medical_inflation(self, extra: float) -> float | None:
        share = self.medical_share
        return None if share is None else share * self.discounted(inflation=extra) + (1 - share) * self.discounted()


class Emergence(NamedTuple):
    origin: str
    figure: str
    expected: float
    actual: Cents


def emergence(earlier: Liability, later: Liability) -> Iterator[Emergence]:
    """What the earlier study expected of its own origins by the later date, and what came."""
    now = {one.origin.index: one.origin for one in later.held}
    for figure in ("paid", "incurred"):
        for one in earlier.held if all(figure in side.analysis.triangle.figures for side in (earlier, later)) else ():
            origin = now.get(one.origin.index)
            before, after = one.origin.value(figure), origin.value(figure) if origin else None
            if origin and before is not None and after is not None:
                pattern = earlier.pattern if figure == "paid" else earlier.analysis.pattern(figure)
                share = pattern.emerging(one.origin.ages[-1], origin.ages[-1])
                yield Emergence(origin.label, figure, float(one.ultimate - before) * share, after - before)


def roll_forward(earlier: Liability, later: Liability, years: float) -> list[tuple[str, Cents, Cents]]:
    """Each line nominal and discounted. The first six add up to the last."""
    rate, was = earlier.rate, {one.origin.index: one.earned for one in earlier.held}
    new = [(one, 1 - was.get(one.origin.index, 0) / one.earned) for one in later.held]
    payments = sum(one.paid for one in later.held) - sum(one.paid for one in earlier.held)
    new_nominal = half_up(sum((share * (one.paid + one.unpaid) for one, share in new), Fraction()))
    new_discounted = round(sum(float(share) * (one.paid + earlier.discounted(flows=one.flows)) for one, share in new))
    opening, closing, at_old_rate = (
        round(earlier.discounted()),
        round(later.discounted()),
        round(earlier.discounted(flows=later.flows)),
    )
    # On the opening balance, less what was paid out of it. The new years' own discount is as of the later date.
    paid_on_old = payments - sum(float(share) * one.paid for one, share in new)
    lost = 0.5 * (earlier.analysis.assumptions.payments_at == "middle")
    unwinding = round(opening * ((1 + rate) ** years - 1) - paid_on_old * ((1 + rate) ** (years * lost) - 1))
    nominal_change = later.unpaid - earlier.unpaid + payments - new_nominal
    return [
        ("Opening unpaid", earlier.unpaid, opening),
        ("Payments", -payments, -payments),
        ("New injuries", new_nominal, new_discounted),
        ("Change in estimate", nominal_change, at_old_rate - opening + payments - new_discounted - unwinding),
        ("Unwinding of discount", 0, unwinding),
        ("Change of discount rate", 0, closing - at_old_rate),
        ("Closing unpaid", later.unpaid, closing),
    ]
