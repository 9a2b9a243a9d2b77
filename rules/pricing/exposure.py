"""The payroll that premium is charged on, and what it comes to at base rates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.payroll import Stretch, payroll_by_class
from compledger.rules.dates import DateRange, policy_year_end, policy_year_range, policy_year_start
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ClassRow
from compledger.rules.pricing.payroll_rates import (
    Family,
    Rate,
    family_rates,
    last_twelve_months,
    own_rates,
    unreported_days,
)

# Exact cents, by class.
Payroll = Mapping[str, Fraction]


class ClassPremiums(NamedTuple):
    """A payroll at base rates: exact cents for each class that has a rate, and a problem for each that has none."""

    by_class: dict[str, Fraction]
    problems: list[Notice]

    @property
    def total(self) -> Fraction:
        """The premium of the classes that have a rate."""
        return sum(self.by_class.values(), Fraction())


class BasePremium(NamedTuple):
    """A year's premium at base rates, by which a worksheet prices a point of EM."""

    # In cents, or None if it cannot be known.
    amount: Fraction | None
    # How the amount was reached, or why it could not be.
    basis: str


class YearPayroll(NamedTuple):
    """One policy year's payroll: what was reported, and an estimate for the covered days that have no report."""

    reported: Payroll
    # None if there is nothing to estimate from.
    estimated: Payroll | None
    # Set if any days are estimated.
    estimate_basis: Notice | None = None

    @property
    def whole(self) -> Payroll | None:
        """The reported and the estimated payroll together, or None if the estimate could not be made."""
        if self.estimated is None:
            return None
        class_codes = sorted({*self.reported, *self.estimated})
        return {code: self.reported.get(code, Fraction()) + self.estimated.get(code, 0) for code in class_codes}


def total_payroll(payroll: Payroll) -> Fraction:
    """The payroll of all classes together."""
    return sum(payroll.values(), Fraction())


def at_base_rates(plan: Plan, payroll: Payroll) -> ClassPremiums:
    """Each class's premium before the EM, in order of class. A base rate is for each 100 of payroll."""
    premiums = ClassPremiums(by_class={}, problems=[])
    for class_code, amount in sorted(payroll.items()):
        row = plan.class_rows.get(class_code)
        if row is None or row.base_rate is None:
            premiums.problems.append(plan.lacks(f"base rate for class {class_code}", "classes"))
        else:
            premiums.by_class[class_code] = amount * Fraction(row.base_rate) / 100
    return premiums


def latest_base_premium(plan: Plan, reported: Sequence[Stretch]) -> BasePremium:
    """The base premium of the last twelve reported months, so that a cost is a year's however often reports come."""
    if not reported:
        return BasePremium(None, "No payroll has been reported, so costs are unknown.")
    latest = last_twelve_months(reported)
    payroll = payroll_by_class(reported, latest.first_day, latest.last_day)
    premiums = at_base_rates(plan, payroll)
    if first_problem := next(iter(premiums.problems), None):
        return BasePremium(None, f"{first_problem}, so costs are unknown.")
    basis = (
        f"Costs are for one year, on the payroll of {dollars(total_payroll(payroll)):,} from {latest.first_day} "
        f"to {latest.last_day}, which is {dollars(premiums.total):,} at base rates."
    )
    if unreported_days(reported, latest):
        basis += " Reports cover only part of that year."
    return BasePremium(premiums.total, basis)


def reported_in(reported: Sequence[Stretch], year: int, employer_type: str) -> Payroll:
    """The payroll that was reported for one policy year, with nothing estimated."""
    return payroll_by_class(reported, policy_year_start(year, employer_type), policy_year_end(year, employer_type))


def year_payroll(
    reported: Sequence[Stretch], year: int, employer_type: str, coverage: DateRange, family: Family | None = None
) -> YearPayroll:
    """A policy year's payroll. Days of `coverage` that have no report are estimated from the latest that have one.

    A successor is given with its `family`, so that the estimate has the work that it took over.
    """
    policy_year = policy_year_range(year, employer_type)
    actual = payroll_by_class(reported, policy_year.first_day, policy_year.last_day)
    covered = policy_year.overlap(coverage)
    missing_days = unreported_days(reported, covered)
    if not missing_days:
        return YearPayroll(actual, estimated={})

    rates = family_rates(family, policy_year.last_day) if family else []
    rates = rates or own_rates(reported, policy_year.last_day)
    if not rates:
        return YearPayroll(actual, estimated=None)
    estimated: dict[str, Fraction] = defaultdict(Fraction)
    for rate in rates:
        days = unreported_days(reported, DateRange(max(covered.first_day, rate.first_day), covered.last_day))
        if not days:
            continue
        for class_code, amount in rate.yearly.items():
            estimated[class_code] += amount * Fraction(days, policy_year.days)
    sources = ", and ".join(map(_source_of, rates))
    basis = f"Payroll is estimated for {missing_days} days of the year, {sources}."
    return YearPayroll(actual, dict(estimated), Notice(Code.PAYROLL_ESTIMATED, basis))


def _source_of(rate: Rate) -> str:
    reporter = f"{rate.predecessor_id} reported" if rate.predecessor_id else "was reported"
    return f"from what {reporter} for {rate.measured.first_day} to {rate.measured.last_day}"


def primary_class(plan: Plan, *payrolls: Payroll | None) -> ClassRow | None:
    """The class with the most premium, the lowest on a tie, in the first of these payrolls that has any.

    The rules look at the rating year two years before, and for a new employer at its estimate: 4123-17-72(K).
    """
    payroll = next(filter(None, payrolls), None)
    if payroll is None:
        return None
    premiums = at_base_rates(plan, payroll)
    if premiums.problems:
        return None
    class_code = max(premiums.by_class, key=lambda code: premiums.by_class[code])
    return plan.class_rows[class_code]
