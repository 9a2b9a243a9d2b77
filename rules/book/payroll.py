"""Which payroll counts for which days, and on which as-of dates."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from fractions import Fraction
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from compledger.events.models import PayrollReported
from compledger.rules.dates import NEVER
from compledger.rules.money import Cents, cents

MAX_CARRIED_DAYS = 550
# The class of a report with no lines, which still says that its days had no payroll.
NO_CLASS = ""
_DAY = timedelta(days=1)


class Span(NamedTuple):
    """Days for which one line of one report applies, on as-of dates from `counts_from` until `counts_until`."""

    first_day: date
    last_day: date
    class_code: str
    counts_from: date
    counts_until: date
    # Until this as-of date, these are the last days that any counting report covers.
    last_until: date
    # The policy's last day of coverage, past which nothing is carried on.
    covered_until: date
    report_days: int
    payroll: Cents


class Stretch(NamedTuple):
    """A span as it stands on one as-of date. `payroll` is that of the whole report, spread over `report_days`."""

    first_day: date
    last_day: date
    class_code: str
    report_days: int
    is_last: bool
    covered_until: date
    payroll: Cents


def stretches_on(all_spans: Iterable[Span], as_of: date) -> list[Stretch]:
    return [
        Stretch(*span[:3], span.report_days, as_of < span.last_until, span.covered_until, span.payroll)
        for span in all_spans
        if span.counts_from <= as_of < span.counts_until
    ]


def spans(reports: Sequence[PayrollReported], ends_on: date = NEVER) -> Iterator[Span]:
    """The spans of one policy's standing reports, which are given earliest first."""
    ends = sorted({report.period_end for report in reports})
    next_end = dict(pairwise([*ends, NEVER]))
    for index, report in enumerate(reports):
        start, end = report.period_start, report.period_end
        later = [other for other in reports[index + 1 :] if other.period_start <= end and other.period_end >= start]
        lines = {code: cents(amount) for code, amount in report.by_class().items()} or {NO_CLASS: 0}
        days = (end - start).days + 1
        for first, last, until in _pieces(start, end, later):
            last_until = next_end[end] if last == end else end
            for class_code, payroll in lines.items():
                yield Span(first, last, class_code, end, until, last_until, ends_on - _DAY, days, payroll)


def _pieces(start: date, end: date, later: list[PayrollReported]) -> Iterator[tuple[date, date, date]]:
    """Splits a period where later reports begin and end. A piece applies until one that covers it has ended."""
    if not later:
        yield start, end, NEVER
        return
    edges = {start, end + _DAY}
    for other in later:
        edges |= {max(other.period_start, start), min(other.period_end, end) + _DAY}
    for first, after in pairwise(sorted(edges)):
        until = min((o.period_end for o in later if o.period_start <= first <= o.period_end), default=NEVER)
        if until > end:
            yield first, after - _DAY, until


def carried_on(stretches: Iterable[Stretch], as_of: date) -> list[Stretch]:
    """The daily payroll of the report that ends last, carried on up to the as-of date."""
    return [
        stretch._replace(
            first_day=stretch.last_day + _DAY,
            last_day=min(as_of, stretch.covered_until, stretch.last_day + MAX_CARRIED_DAYS * _DAY),
        )
        for stretch in stretches
        if stretch.is_last and stretch.last_day < min(as_of, stretch.covered_until)
    ]


def still_to_come(stretches: Iterable[Stretch], as_of: date) -> list[Stretch]:
    """For a forecast: payroll that is still being carried on at the as-of date goes on after it."""
    return [
        stretch._replace(first_day=as_of + _DAY, last_day=stretch.covered_until)
        for stretch in stretches
        if stretch.is_last and (as_of - stretch.last_day).days <= MAX_CARRIED_DAYS
    ]


def payroll_by_class(stretches: Iterable[Stretch], first_day: date, last_day: date) -> dict[str, Fraction]:
    """Exact cents of payroll within a window. A class with none is left out, and so needs no rate."""
    totals: dict[str, tuple[int, int]] = {}
    for first, last, class_code, report_days, _, _, payroll in stretches:
        days = ((last if last < last_day else last_day) - (first if first > first_day else first_day)).days + 1
        if days > 0 and payroll:
            # Whole numbers over a common denominator: adding Fractions one by one is several times slower.
            total, denominator = totals.get(class_code, (0, 1))
            common = lcm(denominator, report_days)
            totals[class_code] = total * (common // denominator) + payroll * days * (common // report_days), common
    return {class_code: Fraction(*total) for class_code, total in totals.items()}


def gaps(stretches: Iterable[Stretch], first_day: date, last_day: date) -> Iterator[tuple[date, date]]:
    """The parts of a window that no stretch covers."""
    return gaps_between({stretch[:2] for stretch in stretches}, first_day, last_day)


def gaps_between(periods: Iterable[tuple[date, date]], first_day: date, last_day: date) -> Iterator[tuple[date, date]]:
    day = first_day
    for first, last in sorted(periods):
        if day < first and day <= last_day:
            yield day, min(first - _DAY, last_day)
        day = max(day, last + _DAY)
    if day <= last_day:
        yield day, last_day


def partly_replaced(stretches: Iterable[Stretch], first_day: date, last_day: date) -> list[tuple[date, date]]:
    """The stretches within a window that are what is left of a report after a later one replaced the rest."""
    return sorted(
        {
            (first, last)
            for first, last, _, report_days, *_ in stretches
            if (last - first).days + 1 < report_days and first <= last_day and last >= first_day
        }
    )
