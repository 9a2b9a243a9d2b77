"""Payroll at base rates: what one point of a modifier is a hundredth of."""

from collections.abc import Sequence
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.dates import anniversary
from compledger.rules.money import dollars
from compledger.rules.payroll import Stretch, gaps, payroll_by_class
from compledger.rules.plan import Plan


class BasePremium(NamedTuple):
    """`amount` is in cents, and None if it cannot be known. `basis` says how it was reached, or why not."""

    amount: Fraction | None
    basis: str


def latest_base_premium(plan: Plan, reported: Sequence[Stretch]) -> BasePremium:
    """On the last twelve months that were reported, so that a cost is a year's however often payroll is filed."""
    if not reported:
        return BasePremium(None, "No payroll has been reported, so costs are unknown.")
    last_day = max(stretch.last_day for stretch in reported)
    after = last_day + timedelta(1)
    first_day = anniversary(after, after.year - 1)
    payroll, amount = payroll_by_class(reported, first_day, last_day), Fraction()
    for class_code, paid in sorted(payroll.items()):
        row = plan.class_rows.get(class_code)
        if row is None or row.base_rate is None:
            missing = f"Plan {plan.name} has no base rate for class {class_code} (classes.csv)"
            return BasePremium(None, f"{missing}, so costs are unknown.")
        amount += paid * Fraction(row.base_rate) / 100
    basis = (
        f"Costs are for one year, on the payroll of {dollars(sum(payroll.values(), Fraction())):,} from {first_day} "
        f"to {last_day}, which is {dollars(amount):,} at base rates."
    )
    partial = " Reports cover only part of that year." if any(gaps(reported, first_day, last_day)) else ""
    return BasePremium(amount, basis + partial)
