"""Payroll, a day at a time (docs/rules.md, "Payroll")."""

from collections import Counter, defaultdict
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import NEVER, ONE_DAY, day, days, first_day, last_day
from .coverage import cancelled_on, covered_days, ends_on, last_successor, predecessors, successions
from .facts import worked_once

CARRIED_ON_FOR = timedelta(550)


class Report(NamedTuple):
    policy_id: str
    start: date
    end: date
    lines: tuple


@worked_once
def counting_reports(facts, policy_id, as_of):
    """A report counts once its period has ended."""
    return [
        Report(
            policy_id,
            day(report["period_start"]),
            day(report["period_end"]),
            tuple((line["class_code"], line["payroll"]) for line in report["lines"]),
        )
        for report in facts.every("payroll.reported", policy_id=policy_id)
        if day(report["period_end"]) <= as_of
    ]


@worked_once
def report_of_each_day(facts, policy_id, as_of):
    """The latest counting report that covers a day is that day's."""
    reports = counting_reports(facts, policy_id, as_of)
    return {today: report for report in reports for today in days(report.start, report.end)}


def by_class(one_report_for_each_day):
    """A report is spread evenly over its days."""
    payroll = defaultdict(Fraction)
    for report, count in Counter(one_report_for_each_day).items():
        for class_code, amount in report.lines:
            payroll[class_code] += Fraction(amount) * count / ((report.end - report.start).days + 1)
    return payroll


def reported(facts, policy_id, first, last, as_of):
    """The report of each day that has one."""
    return [report for today, report in report_of_each_day(facts, policy_id, as_of).items() if first <= today <= last]


@worked_once
def charged_days(facts, policy_id, as_of):
    """(day, report). 4123-17-73(S)(2) to (4): what is reported for days from a succession on is the successor's."""
    return [
        (today, report)
        for reporter in (policy_id, *predecessors(facts, policy_id, NEVER))
        for today, report in report_of_each_day(facts, reporter, as_of).items()
        if last_successor(facts, reporter, today) == policy_id
    ]


@worked_once
def charged_to(facts, policy_id, year, as_of):
    """Those of one policy year."""
    kind = facts.employer_type(policy_id)
    first, last = first_day(kind, year), last_day(kind, year)
    return [(today, report) for today, report in charged_days(facts, policy_id, as_of) if first <= today <= last]


def unreported_days(facts, policy_id, year, as_of):
    has_report = {today for today, _ in charged_to(facts, policy_id, year, as_of)}
    return [today for today in covered_days(facts, policy_id, year) if today not in has_report]


def carried_on(facts, policy_id, first, last, as_of, rated):
    """The report that ends last, once for each later day that a projected EM of `rated` counts."""
    reports = counting_reports(facts, policy_id, as_of)
    if not reports:
        return []
    ends_last = max(reversed(reports), key=lambda report: report.end)
    stops = _stops_on(facts, policy_id, as_of, rated)
    until = min(last, as_of, ends_last.end + CARRIED_ON_FOR, stops - ONE_DAY)
    return [ends_last for _ in days(max(first, ends_last.end + ONE_DAY), until)]


def _stops_on(facts, policy_id, as_of, rated):
    """A predecessor's work goes on under its successor, until that one reports it or its coverage ends."""
    if policy_id == rated:
        return ends_on(facts, policy_id)
    successor, taken_over, _ = successions(facts)[policy_id]
    if cancelled_on(facts, policy_id) < taken_over:
        return cancelled_on(facts, policy_id)
    if any(report.end >= taken_over for report in counting_reports(facts, successor, as_of)):
        return taken_over
    return max(taken_over, _stops_on(facts, successor, as_of, rated))


def at_rates(plan, payroll, column):
    """By class. None if a class with payroll has no rate."""
    rates = {class_code: plan.rate(class_code, column) for class_code, amount in payroll.items() if amount}
    if None in rates.values():
        return None
    return {class_code: payroll[class_code] * rate for class_code, rate in rates.items()}
