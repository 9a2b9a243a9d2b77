"""A study's exhibits on the liability: its size, when it is paid, what moves it, and the rate for new injuries."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.projections.reports.reserving.reserves import money, ratio
from compledger.projections.reports.reserving.study import Study
from compledger.rules.money import dollars, rounded
from compledger.rules.reserving.indication import indications, loss_costs
from compledger.rules.reserving.liability import Liability
from compledger.rules.steps import percent

_DISCOUNT_RATE_CHANGES = (-0.01, -0.005, 0, 0.005, 0.01)
_MEDICAL_INFLATION_CHANGES = (-0.01, 0.01)


class _SummaryLine(NamedTuple):
    """One row of the summary. The fields' names are its columns."""

    item: str
    nominal: Decimal | None
    discounted: Decimal | None


def add_summary(study: Study, liability: Liability) -> None:
    """Unpaid losses and expense, and the funding ratio if assets are assumed."""
    assumptions = liability.analysis.assumptions
    present_value = liability.discounted()
    nominal = money(liability.unpaid)
    discounted = money(present_value)
    lines = [_SummaryLine("Unpaid losses, on injuries so far", nominal, discounted)]

    paid_to_paid = liability.paid_to_paid
    if paid_to_paid is None:
        text = "These figures give no ratio of expense to losses, so the liability has none. Assume paid_to_paid."
        liability.analysis.warn(Code.EXPENSE_RATIO_MISSING, text)
    else:
        nominal_expense = money(paid_to_paid * liability.unpaid)
        discounted_expense = money(paid_to_paid * present_value)
        item = f"Unpaid adjustment expense, at {paid_to_paid:.2%} of losses"
        lines.append(_SummaryLine(item, nominal_expense, discounted_expense))
        nominal += nominal_expense
        discounted += discounted_expense
        lines.append(_SummaryLine("Unpaid losses and expense", nominal, discounted))

    assets = assumptions.assets
    if assets is not None:
        lines.append(_SummaryLine("Assets", rounded(assets, 2), rounded(assets, 2)))
        lines.append(_SummaryLine("Funding ratio", _funding_ratio(assets, nominal), _funding_ratio(assets, discounted)))

    rate = percent(assumptions.discount_rate)
    note = f"Discounted at {rate}, with payments at the {assumptions.payments_at} of each year."
    study.add("summary", "The liability", [line._asdict() for line in lines], note)


def _funding_ratio(assets: Decimal, unpaid: Decimal) -> Decimal | None:
    if unpaid <= 0:
        return None
    return ratio(Fraction(assets) / Fraction(unpaid), 3)


def add_payout(study: Study, liability: Liability) -> None:
    """The payments of each coming year, and what each is worth on the as-of date."""
    rows = []
    for years_ahead, payment in enumerate(liability.payments, 1):
        years_before = [0] * (years_ahead - 1)
        present_value = liability.value_of([*years_before, payment])
        rows.append({"years_ahead": years_ahead, "payments": money(payment), "present_value": money(present_value)})
    study.add("payout", "When unpaid losses are paid", rows)


def add_sensitivity(study: Study, liability: Liability) -> None:
    """Discounted losses at other discount rates, and with more or less medical inflation."""
    value_by_case: dict[str, float | None] = {}
    for change in _DISCOUNT_RATE_CHANGES:
        rate = liability.rate + change
        value_by_case[f"Discount rate {rate:.2%}"] = liability.discounted(rate)
    for change in _MEDICAL_INFLATION_CHANGES:
        value_by_case[f"Medical inflation {change:+.0%} a year"] = liability.with_medical_inflation(change)
    as_assumed = liability.discounted()
    rows = [
        {"case": case, "discounted": money(value), "difference": money(value - as_assumed)}
        for case, value in value_by_case.items()
        if value is not None
    ]
    medical_share = liability.medical_share
    if medical_share is None:
        note = "For medical inflation, assume medical_share."
    else:
        note = f"{medical_share:.0%} of unpaid losses is taken as medical."
    study.add("sensitivity", "Sensitivity of discounted losses", rows, note)


def add_indication(study: Study, liability: Liability) -> None:
    """The rate indication, and the loss costs that it rests on."""
    cases = [
        {
            "case": indication.case,
            "loss_cost": ratio(indication.loss_cost),
            "discount_factor": ratio(indication.discount_factor),
            "expense_load": ratio(indication.expense_load),
            "rate": ratio(indication.rate, 2),
            "with_separate_load": ratio(indication.with_separate_load, 2),
            "change": ratio(indication.change, 3),
        }
        for indication in indications(liability)
    ]
    note = "The change is from the assumed current rate, before the separate load."
    study.add("indication", "Rate indication, per $100 of payroll", cases, note)
    costs = [
        {
            "origin": cost.origin,
            "payroll": dollars(cost.exposure),
            "loss_cost": ratio(cost.loss_cost),
            "trend_factor": ratio(cost.trend_factor),
            "on_level": ratio(cost.on_level),
        }
        for cost in loss_costs(liability)
    ]
    study.add("loss_costs", "Loss costs, brought to the coming year", costs)
