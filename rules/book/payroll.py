"""Which payroll counts for which days, and on which as-of dates.

A report spreads its payroll evenly over its days, and counts once its period has ended. A later report replaces it for
the days that they share. A `Span` holds that for every as-of date, and a `Stretch` is a span on one of them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from compledger.events.models import PayrollReported
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.succession import Lineage, Succession
from compledger.rules.dates import ALWAYS, NEVER, ONE_DAY, DateRange, gaps_between
from compledger.rules.money import Cents, cents

# How long the last report's daily payroll is carried on, in place of reports that have not come.
MAX_CARRIED_DAYS = 550
# The class of a report with no lines, which still says that its days had no payroll.
NO_CLASS = ""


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
    """A span as it is on one as-of date. `payroll` is that of the whole report, spread over `report_days`."""

    first_day: date
    last_day: date
    class_code: str
    report_days: int
    # Whether these are the last days that any counting report covers, and so the ones to carry on.
    is_last: bool
    covered_until: date
    payroll: Cents


class _Piece(NamedTuple):
    """Days of a report that later reports replace all at once, on the as-of date `counts_until`, or never."""

    first_day: date
    last_day: date
    counts_until: date


def spans(reports: Sequence[PayrollReported], ends_on: date = NEVER) -> Iterator[Span]:
    """The spans of one policy's reports, which are given earliest first. `ends_on` is its first day without cover."""
    covered_until = ends_on - ONE_DAY
    period_ends = sorted({report.period_end for report in reports})
    next_period_end = dict(pairwise([*period_ends, NEVER]))
    for next_position, report in enumerate(reports, 1):
        period_end = report.period_end
        report_days = (period_end - report.period_start).days + 1
        payroll_of_class = _payroll_of_each_class(report)
        for piece in _pieces(report, later_reports=reports[next_position:]):
            # A piece that stops short of its report's end is never the last.
            last_until = next_period_end[period_end] if piece.last_day == period_end else period_end
            for class_code, payroll in payroll_of_class.items():
                yield Span(
                    first_day=piece.first_day,
                    last_day=piece.last_day,
                    class_code=class_code,
                    counts_from=period_end,
                    counts_until=piece.counts_until,
                    last_until=last_until,
                    covered_until=covered_until,
                    report_days=report_days,
                    payroll=payroll,
                )


def _payroll_of_each_class(report: PayrollReported) -> dict[str, Cents]:
    if not report.lines:
        return {NO_CLASS: 0}
    return {class_code: cents(amount) for class_code, amount in report.by_class().items()}


def _pieces(report: PayrollReported, later_reports: Sequence[PayrollReported]) -> Iterator[_Piece]:
    """Splits a report's period where later reports begin and end. A piece counts until one that covers it has ended."""
    start = report.period_start
    end = report.period_end
    overlapping = [later for later in later_reports if later.period_start <= end and later.period_end >= start]
    if not overlapping:
        yield _Piece(start, end, NEVER)
        return
    edges = {start, end + ONE_DAY}
    for later in overlapping:
        edges.add(max(later.period_start, start))
        edges.add(min(later.period_end, end) + ONE_DAY)
    for first_day, next_edge in pairwise(sorted(edges)):
        covering = (later for later in overlapping if later.period_start <= first_day <= later.period_end)
        replaced_on = min((later.period_end for later in covering), default=NEVER)
        # A piece that is replaced by the time its own report has ended never counts.
        if replaced_on > end:
            yield _Piece(first_day, next_edge - ONE_DAY, replaced_on)


def stretches_on(all_spans: Iterable[Span], as_of: date) -> list[Stretch]:
    """The spans that count on an as-of date, as stretches."""
    return [
        Stretch(
            first_day=span.first_day,
            last_day=span.last_day,
            class_code=span.class_code,
            report_days=span.report_days,
            is_last=as_of < span.last_until,
            covered_until=span.covered_until,
            payroll=span.payroll,
        )
        for span in all_spans
        if span.counts_from <= as_of < span.counts_until
    ]


def with_inherited(
    policy_id: str,
    predecessors: Sequence[Succession],
    reported: Mapping[str, Sequence[Stretch]],
    conditions: Mapping[str, Conditions],
) -> list[Stretch]:
    """A policy's payroll and its predecessors', which are given nearest first. The mappings are by policy.

    The work goes on under a successor, so a predecessor's payroll is carried on past the takeover. That stops once the
    successor has reported any day since, because its report then holds that work too.
    """
    stretches = list(reported.get(policy_id, ()))
    if not predecessors:
        return stretches
    work_ends_on = {policy_id: conditions.get(policy_id, NONE_SAID).ends_on}
    for sale in predecessors:
        cancelled_on = conditions.get(sale.policy_id, NONE_SAID).cancelled_on
        if has_reported_since(reported.get(sale.successor_id, ()), sale) or cancelled_on < sale.effective_on:
            ends_on = min(cancelled_on, sale.effective_on)
        else:
            ends_on = max(work_ends_on[sale.successor_id], sale.effective_on)
        work_ends_on[sale.policy_id] = ends_on
        for stretch in reported.get(sale.policy_id, ()):
            stretches.append(stretch._replace(covered_until=ends_on - ONE_DAY))
    return stretches


def has_reported_since(successors_own: Iterable[Stretch], sale: Succession) -> bool:
    """Whether a successor has reported any day since a takeover, and so some of the work that it took over."""
    return any(stretch.last_day >= sale.effective_on for stretch in successors_own)


def own_from_takeovers(policy_id: str, lineage: Lineage, reported: Mapping[str, Sequence[Stretch]]) -> list[Stretch]:
    """The payroll of the days on which a policy had the employees, whoever reported it (4123-17-73(S)(2) to (4))."""
    sold = lineage.successions.get(policy_id)
    last_day = sold.effective_on - ONE_DAY if sold else NEVER
    first_days = {policy_id: ALWAYS}
    for sale in lineage.predecessors(policy_id):
        first_days[sale.policy_id] = max(sale.effective_on, first_days[sale.successor_id])
    clipped = (
        stretch._replace(first_day=max(stretch.first_day, first_day), last_day=min(stretch.last_day, last_day))
        for reporter_id, first_day in first_days.items()
        for stretch in reported.get(reporter_id, ())
    )
    return [stretch for stretch in clipped if stretch.first_day <= stretch.last_day]


def repooled(pooled: Sequence[Stretch], *, leaving: Sequence[Stretch], joining: Sequence[Stretch]) -> Sequence[Stretch]:
    """A pool's payroll with some taken out and some put in."""
    if leaving == joining:
        return pooled
    totals: dict[Stretch, Cents] = defaultdict(int)
    for stretch in [*pooled, *joining]:
        totals[stretch._replace(payroll=0)] += stretch.payroll
    for stretch in leaving:
        totals[stretch._replace(payroll=0)] -= stretch.payroll
    return [stretch._replace(payroll=payroll) for stretch, payroll in totals.items()]


def carried_on(stretches: Iterable[Stretch], as_of: date) -> list[Stretch]:
    """The daily payroll of the report that ends last, carried on up to the as-of date."""
    carried = []
    for stretch in stretches:
        if not stretch.is_last:
            continue
        furthest_day = stretch.last_day + MAX_CARRIED_DAYS * ONE_DAY
        last_day = min(as_of, stretch.covered_until, furthest_day)
        if last_day > stretch.last_day:
            carried.append(stretch._replace(first_day=stretch.last_day + ONE_DAY, last_day=last_day))
    return carried


def still_to_come(stretches: Iterable[Stretch], as_of: date) -> list[Stretch]:
    """The payroll after an as-of date, for a forecast: what is still being carried on at that date goes on."""
    return [
        stretch._replace(first_day=as_of + ONE_DAY, last_day=stretch.covered_until)
        for stretch in stretches
        if stretch.is_last and (as_of - stretch.last_day).days <= MAX_CARRIED_DAYS
    ]


def payroll_by_class(stretches: Iterable[Stretch], first_day: date, last_day: date) -> dict[str, Fraction]:
    """Exact cents of payroll within a window. A class with none is left out, and so needs no rate."""
    # Every rating runs this loop over every stretch. Fractions, min() and max() would make it several times slower, so
    # each total is a numerator and a denominator.
    totals: dict[str, tuple[int, int]] = {}
    for stretch in stretches:
        start = stretch.first_day if stretch.first_day > first_day else first_day
        end = stretch.last_day if stretch.last_day < last_day else last_day
        if end < start or not stretch.payroll:
            continue
        days_in_window = (end - start).days + 1
        numerator, denominator = totals.get(stretch.class_code, (0, 1))
        common_denominator = lcm(denominator, stretch.report_days)
        so_far = numerator * (common_denominator // denominator)
        added = stretch.payroll * days_in_window * (common_denominator // stretch.report_days)
        totals[stretch.class_code] = (so_far + added, common_denominator)
    return {class_code: Fraction(numerator, denominator) for class_code, (numerator, denominator) in totals.items()}


def gaps(stretches: Iterable[Stretch], first_day: date, last_day: date) -> Iterator[DateRange]:
    """The parts of a window that no stretch covers."""
    covered = {DateRange(stretch.first_day, stretch.last_day) for stretch in stretches}
    return gaps_between(covered, first_day, last_day)


def partly_replaced(stretches: Iterable[Stretch], first_day: date, last_day: date) -> list[DateRange]:
    """The stretches within a window that are what is left of a report after a later one replaced the rest."""
    remnants = set()
    for stretch in stretches:
        is_in_window = stretch.first_day <= last_day and stretch.last_day >= first_day
        days_left = (stretch.last_day - stretch.first_day).days + 1
        if is_in_window and days_left < stretch.report_days:
            remnants.add(DateRange(stretch.first_day, stretch.last_day))
    return sorted(remnants)
