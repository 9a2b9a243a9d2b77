"""Payroll as the expected losses of each day, and how it has changed from year to year in the book."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from compledger.rules.book.payroll import Stretch
from compledger.rules.dates import DateRange
from compledger.rules.experience.forecasting.claim_histories import Floats
from compledger.rules.plans.plan import Plan

DAYS_IN_YEAR = 365
# The middle of each fifth of the book's changes, so that each is as likely as the others.
_MIDDLES_OF_FIFTHS = (0.1, 0.3, 0.5, 0.7, 0.9)
_LEAST_CHANGES = 20


def daily_expected(plan: Plan, stretches: Iterable[Stretch], window: DateRange) -> Floats | None:
    """The expected losses of each day of a window, in cents, or None if the plan cannot rate some of its payroll."""
    daily = np.zeros(window.days)
    for stretch in stretches:
        start = max((stretch.first_day - window.first_day).days, 0)
        stop = min((stretch.last_day - window.first_day).days + 1, len(daily))
        if stop <= start or not stretch.payroll:
            continue
        if stretch.class_code not in plan.loss_rates:
            return None
        _industry, loss_rate = plan.loss_rates[stretch.class_code]
        daily[start:stop] += float(loss_rate) * stretch.payroll / stretch.report_days
    return daily


def yearly_changes(daily: Floats) -> list[float]:
    """Each twelve months of one employer's exposure over the twelve before, where both are reported in full."""
    reported = np.trim_zeros(daily, "b")
    part_year = len(reported) % DAYS_IN_YEAR
    years = reported[part_year:].reshape(-1, DAYS_IN_YEAR)
    totals = np.where(years.all(axis=1), years.sum(axis=1), 0).tolist()
    return [later / earlier for earlier, later in pairwise(totals) if earlier and later]


def equally_likely(changes: list[float]) -> list[float]:
    """A few changes that stand for all of the book's, lowest first. With too few to go by, payroll stays as it is."""
    if len(changes) < _LEAST_CHANGES:
        return [1.0]
    return [float(change) for change in np.quantile(changes, _MIDDLES_OF_FIFTHS)]
