"""The payroll that premium is charged on, and what it comes to at base rates."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.book.payroll import Stretch, gaps, payroll_by_class
from compledger.rules.dates import anniversary, policy_year_end, policy_year_start
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ClassRow

Payroll = Mapping[str, Fraction]
_DAY = timedelta(1)


class BasePremium(NamedTuple):
    """`amount` is in cents, and None if it cannot be known. `basis` says how it was reached, or why not."""

    amount: Fraction | None
    basis: str


class YearPayroll(NamedTuple):
    """`estimated` is for the days that no report covers, and is None if there is nothing to estimate from."""

    reported: Payroll
    estimated: Payroll | None
    estimate_basis: str | None = None

    @property
    def whole(self) -> Payroll | None:
        if self.estimated is None:
            return None
        codes = sorted({*self.reported, *self.estimated})
        return {code: self.reported.get(code, Fraction()) + self.estimated.get(code, 0) for code in codes}


def at_base_rates(plan: Plan, payroll: Payroll) -> tuple[dict[str, Fraction], list[str]]:
    """Each class's premium, and the problems of those that have no rate."""
    premiums = {}
    problems: list[str] = []
    for code, amount in sorted(payroll.items()):
        row = plan.class_rows.get(code)
        if row is None or row.base_rate is None:
            problems.append(plan.lacks(f"base rate for class {code}", "classes"))
        else:
            premiums[code] = amount * Fraction(row.base_rate) / 100
    return premiums, problems


def _last_twelve_months(reported: Sequence[Stretch]) -> tuple[date, date]:
    after = max(stretch.last_day for stretch in reported) + _DAY
    return anniversary(after, after.year - 1), after - _DAY


def _days_uncovered(reported: Sequence[Stretch], first_day: date, last_day: date) -> int:
    return sum((last - first).days + 1 for first, last in gaps(reported, first_day, last_day))


def latest_base_premium(plan: Plan, reported: Sequence[Stretch]) -> BasePremium:
    """On the last twelve months that were reported, so that a cost is a year's however often payroll is filed."""
    if not reported:
        return BasePremium(None, "No payroll has been reported, so costs are unknown.")
    first_day, last_day = _last_twelve_months(reported)
    payroll = payroll_by_class(reported, first_day, last_day)
    premiums, problems = at_base_rates(plan, payroll)
    if problems:
        return BasePremium(None, f"{problems[0]}, so costs are unknown.")
    amount = sum(premiums.values(), Fraction())
    basis = (
        f"Costs are for one year, on the payroll of {dollars(sum(payroll.values(), Fraction())):,} from {first_day} "
        f"to {last_day}, which is {dollars(amount):,} at base rates."
    )
    return BasePremium(
        amount, basis + " Reports cover only part of that year." * any(gaps(reported, first_day, last_day))
    )


def reported_in(reported: Sequence[Stretch], year: int, employer_type: str) -> Payroll:
    return payroll_by_class(reported, policy_year_start(year, employer_type), policy_year_end(year, employer_type))


def year_payroll(
    reported: Sequence[Stretch], year: int, employer_type: str, covered: tuple[date, date], inherited: Sequence[Stretch]
) -> YearPayroll:
    """`covered` is the first day with coverage and the first without. `inherited` serves a new successor."""
    first_day, last_day = policy_year_start(year, employer_type), policy_year_end(year, employer_type)
    actual = payroll_by_class(reported, first_day, last_day)
    missing = _days_uncovered(reported, max(first_day, covered[0]), min(last_day, covered[1] - _DAY))
    if not missing:
        return YearPayroll(actual, {})
    if not (known := [stretch for stretch in reported or inherited if stretch.first_day <= last_day]):
        return YearPayroll(actual, None)
    start, end = _last_twelve_months(known)
    days = (end - start).days + 1
    part = Fraction(missing, (last_day - first_day).days + 1) * Fraction(
        days, days - _days_uncovered(known, start, end)
    )
    estimate = {code: amount * part for code, amount in payroll_by_class(known, start, end).items()}
    basis = f"Payroll is estimated for {missing} days of the year, from what was reported for {start} to {end}."
    return YearPayroll(actual, estimate, basis)


def primary_class(plan: Plan, *payrolls: Payroll | None) -> ClassRow | None:
    """The class with the most premium, the lowest on a tie, in the first of these payrolls that has any.

    The rules look at the rating year two years before, and for a new employer at its estimate: 4123-17-72(K).
    """
    for payroll in filter(None, payrolls):
        premiums, problems = at_base_rates(plan, payroll)
        return None if problems else plan.class_rows[max(premiums, key=premiums.__getitem__)]
    return None
