"""The payroll of days that have no report (docs/programs.md, "Estimated payroll")."""

from collections import defaultdict
from datetime import date
from fractions import Fraction

from .arithmetic import ONE_DAY, days, first_day, last_day, months_after
from .coverage import cancelled_on, successions
from .payroll import by_class, charged_days, report_of_each_day, unreported_days


def estimated_payroll(facts, policy_id, year, as_of):
    """By class. None if some days have no report, and there is nothing to go by."""
    kind = facts.employer_type(policy_id)
    whole_year = days(first_day(kind, year), last_day(kind, year))
    unreported = unreported_days(facts, policy_id, year, as_of)
    if not unreported:
        return {}
    charged = charged_days(facts, policy_id, as_of)
    rates = _rates(facts, policy_id, charged, whole_year[-1], min(whole_year[-1], as_of), as_of)
    if not rates and (known := _begun_by(charged, whole_year[-1])):
        rates = [(date.min, _yearly(known, _twelve_months(known)))]
    if not rates:
        return None
    earliest = min(counts_from for counts_from, _ in rates)
    payroll = defaultdict(Fraction)
    for counts_from, yearly in rates:
        count = sum(max(today, earliest) >= counts_from for today in unreported)
        for class_code, amount in yearly.items():
            payroll[class_code] += amount * count / len(whole_year)
    return payroll


def _rates(facts, policy_id, charged, begun_by, sold_by, as_of):
    """(the day from which it counts, a year's payroll by class), for its own work and for each part taken over."""
    known = _begun_by(charged, begun_by)
    own = [(today, report) for today, report in known if report.policy_id == policy_id]
    rates = [(date.min, _yearly(known, _twelve_months(own)))] if own else []
    for seller, (successor, sold_on, _) in successions(facts).items():
        if successor != policy_id or sold_on > sold_by or cancelled_on(facts, seller) < sold_on:
            continue
        share = Fraction(1)
        sellers_begun_by = begun_by
        if any(today >= sold_on for today, _ in own):
            measured = set(_twelve_months(own)).intersection(today for today, _ in own)
            share = Fraction(sum(today < sold_on for today in measured), len(measured))
            sellers_begun_by = sold_on - ONE_DAY
        sellers_days = _as_if_unsold(facts, seller, sold_by, as_of)
        for counts_from, yearly in _rates(facts, seller, sellers_days, sellers_begun_by, sold_by, as_of):
            rates.append((max(counts_from, sold_on), {code: amount * share for code, amount in yearly.items()}))
    return rates


def _as_if_unsold(facts, policy_id, sold_by, as_of):
    """(day, report): all that it reported, and what its predecessors did for days from their successions on."""
    reported = list(report_of_each_day(facts, policy_id, as_of).items())
    for seller, (successor, sold_on, _) in successions(facts).items():
        if successor == policy_id and sold_on <= sold_by:
            theirs = _as_if_unsold(facts, seller, sold_by, as_of)
            reported += [(today, report) for today, report in theirs if today >= sold_on]
    return reported


def _begun_by(reported, by):
    """The days up to one, and those that run on from them under the same report."""
    begun = set()
    for today, report in sorted(reported):
        if today <= by or (today - ONE_DAY, report) in begun:
            begun.add((today, report))
    return [pair for pair in reported if pair in begun]


def _twelve_months(reported):
    last = max(today for today, _ in reported)
    return days(months_after(last + ONE_DAY, -12), last)


def _yearly(reported, twelve_months):
    recent = [(today, report) for today, report in reported if twelve_months[0] <= today <= twelve_months[-1]]
    scale = Fraction(len(twelve_months), len({today for today, _ in recent}))
    return {class_code: amount * scale for class_code, amount in by_class(report for _, report in recent).items()}
