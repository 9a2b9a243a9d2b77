"""The payroll that premium is charged on, and what it comes to at base rates."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.payroll import Stretch, gaps, payroll_by_class
from compledger.rules.dates import ONE_DAY, DateRange, anniversary, policy_year_end, policy_year_start
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ClassRow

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
    latest = _last_twelve_months(reported)
    payroll = payroll_by_class(reported, latest.first_day, latest.last_day)
    premiums = at_base_rates(plan, payroll)
    if first_problem := next(iter(premiums.problems), None):
        return BasePremium(None, f"{first_problem}, so costs are unknown.")
    basis = (
        f"Costs are for one year, on the payroll of {dollars(total_payroll(payroll)):,} from {latest.first_day} "
        f"to {latest.last_day}, which is {dollars(premiums.total):,} at base rates."
    )
    if _unreported_days(reported, latest):
        basis += " Reports cover only part of that year."
    return BasePremium(premiums.total, basis)


def reported_in(reported: Sequence[Stretch], year: int, employer_type: str) -> Payroll:
    """The payroll that was reported for one policy year, with nothing estimated."""
    return payroll_by_class(reported, policy_year_start(year, employer_type), policy_year_end(year, employer_type))


def year_payroll(
    reported: Sequence[Stretch], year: int, employer_type: str, coverage: DateRange, inherited: Sequence[Stretch]
) -> YearPayroll:
    """A policy year's payroll. Days of `coverage` that have no report are estimated from the latest that have one.

    A new successor has reported nothing, so its estimate is made from the payroll that it has `inherited`.
    """
    policy_year = DateRange(policy_year_start(year, employer_type), policy_year_end(year, employer_type))
    actual = payroll_by_class(reported, policy_year.first_day, policy_year.last_day)
    covered = DateRange(max(policy_year.first_day, coverage.first_day), min(policy_year.last_day, coverage.last_day))
    missing_days = _unreported_days(reported, covered)
    if not missing_days:
        return YearPayroll(actual, estimated={})

    known = [stretch for stretch in reported or inherited if stretch.first_day <= policy_year.last_day]
    if not known:
        return YearPayroll(actual, estimated=None)
    latest = _last_twelve_months(known)
    missing_part = Fraction(missing_days, policy_year.days)
    estimated = {code: amount * missing_part for code, amount in _annualised(known, latest).items()}
    basis = (
        f"Payroll is estimated for {missing_days} days of the year, "
        f"from what was reported for {latest.first_day} to {latest.last_day}."
    )
    return YearPayroll(actual, estimated, Notice(Code.PAYROLL_ESTIMATED, basis))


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


def _last_twelve_months(reported: Sequence[Stretch]) -> DateRange:
    """The twelve months that end with the last reported day."""
    last_day = max(stretch.last_day for stretch in reported)
    day_after = last_day + ONE_DAY
    return DateRange(anniversary(day_after, day_after.year - 1), last_day)


def _annualised(reported: Sequence[Stretch], twelve_months: DateRange) -> Payroll:
    """The payroll of twelve months, scaled up for any of their days that no report covers."""
    reported_days = twelve_months.days - _unreported_days(reported, twelve_months)
    scale = Fraction(twelve_months.days, reported_days)
    payroll = payroll_by_class(reported, twelve_months.first_day, twelve_months.last_day)
    return {code: amount * scale for code, amount in payroll.items()}


def _unreported_days(reported: Sequence[Stretch], window: DateRange) -> int:
    return sum(gap.days for gap in gaps(reported, window.first_day, window.last_day))
