"""Payroll, as the exposure of a triangle's origins."""

from datetime import date
from fractions import Fraction

from sqlalchemy import Connection, select

from compledger.journal.sql import stored_rows, total
from compledger.projections import views
from compledger.projections.reports.reserving.book_part import BookPart
from compledger.rules.book.payroll import Stretch, carried_on, payroll_by_class
from compledger.rules.money import Cents, half_up
from compledger.rules.reserving.building import origin_without_claims
from compledger.rules.reserving.triangle import Triangle
from compledger.rules.reserving.valuations import Calendar


def add_exposure(connection: Connection, part: BookPart, triangle: Triangle) -> None:
    """Gives each origin its payroll, as reported or carried on to the as-of date."""
    if not triangle.origins:
        return
    calendar = part.calendar
    reported = _reported_payroll(connection, part)
    stretches = reported + carried_on(reported, calendar.as_of)
    # Losses are expected of a period with payroll, even before its first claim.
    last_with_claims = triangle.origins[-1]
    for index in range(last_with_claims.index + 1, calendar.index_of(calendar.as_of) + 1):
        if not _whole_period_payroll(calendar, stretches, index):
            break
        triangle.origins.append(origin_without_claims(calendar, index))
    for origin in triangle.origins:
        origin.exposure = _whole_period_payroll(calendar, stretches, origin.index)


def _reported_payroll(connection: Connection, part: BookPart) -> list[Stretch]:
    """The payroll that counts on the as-of date, with all classes and policies that share their dates added up."""
    as_of = part.calendar.as_of
    span = views.payroll.c
    is_last_span = (span.last_until > as_of).label("is_last")
    dates = span.first_day, span.last_day, span.report_days, is_last_span, span.covered_until
    query = (
        select(*dates, total(span.payroll))
        .where(span.counts_from <= as_of, span.counts_until > as_of, *part.of_its_policies(span.policy_id))
        .group_by(*dates)
    )
    return [
        Stretch(
            first_day=date.fromordinal(first_day),
            last_day=date.fromordinal(last_day),
            class_code="",
            report_days=report_days,
            is_last=is_last,
            covered_until=date.fromordinal(covered_until),
            payroll=payroll,
        )
        for first_day, last_day, report_days, is_last, covered_until, payroll in stored_rows(connection, query)
    ]


def _whole_period_payroll(calendar: Calendar, stretches: list[Stretch], index: int) -> Cents | None:
    """One origin's payroll, or None if it has none. A period that has not ended is grossed up to its whole."""
    start = calendar.start(index)
    end = calendar.end(index)
    through = min(end, calendar.as_of)
    payroll_so_far = sum(payroll_by_class(stretches, start, through).values(), Fraction())
    days_so_far = (through - start).days + 1
    days_in_period = (end - start).days + 1
    return half_up(payroll_so_far * days_in_period / days_so_far) or None
