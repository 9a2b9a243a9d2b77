"""The rate that next year's injuries would need, per $100 of payroll."""

from collections.abc import Iterator
from typing import NamedTuple

from compledger.events.errors import Refused
from compledger.rules.reserving.assumptions import Rate
from compledger.rules.reserving.liability import Liability


class LossCost(NamedTuple):
    origin: str
    exposure: int
    loss_cost: float
    trend_factor: float

    @property
    def on_level(self) -> float:
        return self.loss_cost * self.trend_factor


class Indication(NamedTuple):
    case: str
    loss_cost: float
    discount_factor: float
    expense_load: float
    rate: float
    with_separate_load: float
    change: float | None


def loss_costs(liability: Liability) -> list[LossCost]:
    """Of the latest origins that have ended, brought to the middle of the twelve months after the as-of date."""
    analysis = liability.analysis
    step, trend = analysis.triangle.step, analysis.assumptions.trend.loss_cost
    found = [
        LossCost(
            origin.label,
            origin.exposure,
            100 * float(ultimate) / origin.exposure,
            trend ** ((origin.ages[-1] - step / 2 + 6) / 12),
        )
        for origin, ultimate, earned, *_ in liability.held
        if earned == 1 and origin.exposure and origin.exposure > 0
    ]
    return found[-analysis.assumptions.rate.years * 12 // step :]


def indicated(case: str, loss_cost: float, discount_factor: float, expense_load: float, chosen: Rate) -> Indication:
    rate = loss_cost * discount_factor * expense_load / float(1 - chosen.premium_loads) / float(chosen.premium_lag)
    change = None if chosen.current_rate is None else rate / float(chosen.current_rate) - 1
    return Indication(case, loss_cost, discount_factor, expense_load, rate, rate + float(chosen.separate_load), change)


def indications(liability: Liability) -> Iterator[Indication]:
    """The baseline is the average on-level loss cost. The low and high cases are the best and worst of its years."""
    chosen, years = liability.analysis.assumptions.rate, loss_costs(liability)
    costs: dict[str, float] = {}
    if years:
        average = sum(one.on_level * one.exposure for one in years) / sum(one.exposure for one in years)
        levels = [one.on_level for one in years]
        costs = {"low": min(levels), "baseline": average, "high": max(levels)}
    costs |= {case: float(cost) for case, cost in chosen.loss_costs.items()}
    if not costs:
        raise Refused("A rate indication needs payroll for a period that has ended, or assumed loss costs")
    # To the middle of the year in which the injuries happen.
    discount = liability.discounted(flows=liability.pattern.payout(0)) * (1 + liability.rate) ** 0.5
    expense = float(chosen.expense_load or 1 + (liability.paid_to_paid or 0))
    for case in (case for case in ("low", "baseline", "high") if case in costs):
        yield indicated(case, costs[case], float(chosen.discount_factor or discount), expense, chosen)
