"""The yearly rates at which an employer's unreported days are estimated: its own, and that of work it took over."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.payroll import Stretch, gaps, has_reported_since, own_from_takeovers, payroll_by_class
from compledger.rules.book.succession import Lineage, Succession
from compledger.rules.dates import ALWAYS, ONE_DAY, DateRange, anniversary


class Rate(NamedTuple):
    """A year's payroll of one part of an employer's work, in exact cents by class."""

    yearly: Mapping[str, Fraction]
    # The twelve months that it is measured on.
    measured: DateRange
    # For work that was taken over: whose it was, and from when the employer has it.
    predecessor_id: str | None = None
    first_day: date = ALWAYS


class Family(NamedTuple):
    """A policy, and what is known of it and of those that it takes over. The mappings are by policy."""

    policy_id: str
    lineage: Lineage
    reported: Mapping[str, Sequence[Stretch]]
    conditions: Mapping[str, Conditions]


def own_rates(reported: Sequence[Stretch], started_by: date) -> list[Rate]:
    """The one rate of the reports that start by a day, or none if there is no such report."""
    known = _started_by(reported, started_by)
    if not known:
        return []
    measured = last_twelve_months(known)
    return [Rate(_annualised(known, measured), measured)]


def family_rates(family: Family, year_ends: date) -> list[Rate]:
    """A successor's rates for one policy year, which add up on any day from their `first_day`."""
    rates = list(_rates(family._replace(lineage=family.lineage.by(year_ends)), started_by=year_ends))
    # With no report of its own, the first work that it took over is all there is to go by for earlier days.
    earliest = min((rate.first_day for rate in rates), default=ALWAYS)
    return [rate._replace(first_day=ALWAYS) if rate.first_day == earliest else rate for rate in rates]


def _rates(family: Family, started_by: date) -> Iterator[Rate]:
    policy_id = family.policy_id
    only_its_own = {policy_id: family.reported.get(policy_id, ())}
    own = _started_by(own_from_takeovers(policy_id, family.lineage, only_its_own), started_by)
    if own:
        # The months end with its own last report: a predecessor's later one holds none of its own work.
        measured = last_twelve_months(own)
        since_takeovers = _started_by(own_from_takeovers(policy_id, family.lineage, family.reported), started_by)
        yield Rate(_annualised(since_takeovers, measured), measured)
    for sale in family.lineage.predecessors(policy_id):
        was_still_working = family.conditions.get(sale.policy_id, NONE_SAID).cancelled_on >= sale.effective_on
        if sale.successor_id == policy_id and was_still_working:
            yield from _rates_taken_over(family, sale, own, started_by)


def _rates_taken_over(family: Family, sale: Succession, own: Sequence[Stretch], started_by: date) -> Iterator[Rate]:
    """A predecessor's rates, as far as the successor's `own` reports do not hold that work already."""
    share = Fraction(1)
    if has_reported_since(own, sale):
        started_by = sale.effective_on - ONE_DAY
        measured = last_twelve_months(own)
        before_the_sale = DateRange(measured.first_day, started_by)
        share = Fraction(_reported_days(own, before_the_sale), _reported_days(own, measured))
    if not share:
        return
    seller = family._replace(policy_id=sale.policy_id, lineage=Lineage(family.lineage.predecessors(sale.policy_id)))
    for rate in _rates(seller, started_by):
        yield Rate(
            yearly={class_code: amount * share for class_code, amount in rate.yearly.items()},
            measured=rate.measured,
            predecessor_id=rate.predecessor_id or sale.policy_id,
            first_day=max(rate.first_day, sale.effective_on),
        )


def _started_by(reported: Sequence[Stretch], day: date) -> list[Stretch]:
    return [stretch for stretch in reported if stretch.first_day <= day]


def last_twelve_months(reported: Sequence[Stretch]) -> DateRange:
    """The twelve months that end with the last reported day."""
    last_day = max(stretch.last_day for stretch in reported)
    day_after = last_day + ONE_DAY
    return DateRange(anniversary(day_after, day_after.year - 1), last_day)


def _annualised(reported: Sequence[Stretch], twelve_months: DateRange) -> dict[str, Fraction]:
    """The payroll of twelve months, scaled up for any of their days that no report covers."""
    scale = Fraction(twelve_months.days, _reported_days(reported, twelve_months))
    payroll = payroll_by_class(reported, twelve_months.first_day, twelve_months.last_day)
    return {code: amount * scale for code, amount in payroll.items()}


def unreported_days(reported: Sequence[Stretch], window: DateRange) -> int:
    """How many days of a window no report covers."""
    return sum(gap.days for gap in gaps(reported, window.first_day, window.last_day))


def _reported_days(reported: Sequence[Stretch], window: DateRange) -> int:
    return window.days - unreported_days(reported, window)
