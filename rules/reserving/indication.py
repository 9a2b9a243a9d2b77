"""The rate that next year's injuries would need. Rates and loss costs are per $100 of payroll."""

from typing import NamedTuple

from compledger.events.errors import Refused
from compledger.rules.reserving.assumptions import Rate
from compledger.rules.reserving.expected_losses import exposure_of
from compledger.rules.reserving.liability import Liability
from compledger.rules.reserving.triangle import periods_in

_CASES = ("low", "baseline", "high")
_MONTHS_TO_MIDDLE_OF_COMING_YEAR = 6


class LossCost(NamedTuple):
    """One origin's ultimate losses per $100 of payroll, and the trend that brings them to the coming year."""

    origin: str
    exposure: int
    loss_cost: float
    trend_factor: float

    @property
    def on_level(self) -> float:
        return self.loss_cost * self.trend_factor


class Indication(NamedTuple):
    """The rate for one case: low, baseline or high. `change` is from the current rate, if one is assumed."""

    case: str
    loss_cost: float
    discount_factor: float
    expense_load: float
    rate: float
    with_separate_load: float
    change: float | None


def loss_costs(liability: Liability) -> list[LossCost]:
    """The loss costs of the latest origins that have ended, trended to the middle of the next twelve months."""
    triangle = liability.analysis.triangle
    assumptions = liability.analysis.assumptions
    costs = []
    for part in liability.by_origin:
        exposure = exposure_of(part.origin)
        if part.earned != 1 or not exposure:
            continue
        months_since_middle = part.origin.latest_age - triangle.step / 2
        years_of_trend = (months_since_middle + _MONTHS_TO_MIDDLE_OF_COMING_YEAR) / 12
        cost = LossCost(
            origin=part.origin.label,
            exposure=exposure,
            loss_cost=100 * float(part.ultimate) / exposure,
            trend_factor=assumptions.trend.loss_cost**years_of_trend,
        )
        costs.append(cost)
    count = periods_in(assumptions.rate.years, triangle)
    return costs[-count:]


def indications(liability: Liability) -> list[Indication]:
    """The rate for each case that has a loss cost, whether assumed or the book's own."""
    assumed = liability.analysis.assumptions.rate
    cost_by_case = _own_cases(loss_costs(liability))
    for assumed_case, assumed_cost in assumed.loss_costs.items():
        cost_by_case[assumed_case] = float(assumed_cost)
    if not cost_by_case:
        raise Refused("A rate indication needs payroll for a period that has ended, or assumed loss costs")
    discount_factor = float(assumed.discount_factor or _own_discount_factor(liability))
    expense_load = float(assumed.expense_load or 1 + (liability.paid_to_paid or 0))
    return [
        _indication(case, cost_by_case[case], discount_factor, expense_load, assumed)
        for case in _CASES
        if case in cost_by_case
    ]


def _own_cases(costs: list[LossCost]) -> dict[str, float]:
    """The baseline is the average on-level loss cost. The low and high cases are the best and worst of its years."""
    if not costs:
        return {}
    on_level_losses = sum(cost.on_level * cost.exposure for cost in costs)
    exposure = sum(cost.exposure for cost in costs)
    levels = [cost.on_level for cost in costs]
    return {"low": min(levels), "baseline": on_level_losses / exposure, "high": max(levels)}


def _own_discount_factor(liability: Liability) -> float:
    """The value of a dollar of a new year's losses, at the middle of the year in which the injuries happen."""
    value_at_start = liability.value_of(liability.pattern.payout(age=0))
    half_year_of_interest: float = (1 + liability.rate) ** 0.5
    return value_at_start * half_year_of_interest


def _indication(case: str, loss_cost: float, discount_factor: float, expense_load: float, assumed: Rate) -> Indication:
    cost_with_expense = loss_cost * discount_factor * expense_load
    rate = cost_with_expense / float(1 - assumed.premium_loads) / float(assumed.premium_lag)
    change = None
    if assumed.current_rate is not None:
        change = rate / float(assumed.current_rate) - 1
    return Indication(
        case=case,
        loss_cost=loss_cost,
        discount_factor=discount_factor,
        expense_load=expense_load,
        rate=rate,
        with_separate_load=rate + float(assumed.separate_load),
        change=change,
    )
