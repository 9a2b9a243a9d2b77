"""All that a sample says of the book. Each part is worked out when it is first needed, and then kept."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compledger.rules.dates import DateRange
from compledger.rules.experience.forecasting.claim_histories import ClaimHistories
from compledger.rules.experience.forecasting.emergence import ClaimSizes, Emergence, claim_sizes
from compledger.rules.experience.forecasting.exposure import daily_expected, equally_likely, yearly_changes
from compledger.rules.experience.forecasting.frequency import Frequency
from compledger.rules.experience.forecasting.growth import Growth
from compledger.rules.experience.forecasting.sample import Sample
from compledger.rules.plans.plan import Plan

# Ages are rounded to this, so that employers share their pools of claim sizes.
_DAYS_IN_MONTH = 30


class Employers(NamedTuple):
    """What the book's employers of one type have done, measured by one plan's expected losses."""

    frequency: Frequency
    payroll_changes: list[float]


class BookHistory:
    """The book as it stood on one date. A question that it has too little history for raises `ThinHistory`."""

    def __init__(self, sample: Sample) -> None:
        self._claims = ClaimHistories(sample)
        self._window = DateRange(sample.first_day, sample.as_of)
        self._policies = sample.policies
        self._payroll = sample.payroll
        self._growth: dict[int, Growth] = {}
        self._sizes: dict[int, ClaimSizes] = {}
        # By the plan's employer type and year, which name one plan in a ledger.
        self._employers: dict[tuple[str, int], Employers] = {}

    @cached_property
    def policies_with_claims(self) -> int:
        """How many policies the claims come from."""
        return len(set(self._claims.policy_ids))

    @cached_property
    def emergence(self) -> Emergence:
        """How soon claims show."""
        return Emergence(self._claims)

    def growth(self, days: int) -> Growth:
        """How known claims move in so many days."""
        if days not in self._growth:
            self._growth[days] = Growth(self._claims, days)
        return self._growth[days]

    def sizes(self, age_days: float) -> ClaimSizes:
        """What claims have cost at about this age."""
        months = round(age_days / _DAYS_IN_MONTH)
        if months not in self._sizes:
            self._sizes[months] = claim_sizes(self._claims, months * _DAYS_IN_MONTH)
        return self._sizes[months]

    def employers(self, plan: Plan) -> Employers:
        """The claim frequency and the payroll changes of the employers that a plan is for."""
        key = (plan.parameters.employer_type, plan.parameters.policy_year)
        if key not in self._employers:
            self._employers[key] = self._measured_by(plan)
        return self._employers[key]

    def _measured_by(self, plan: Plan) -> Employers:
        injury_days = defaultdict(list)
        days_into_window = self._claims.injured - self._window.first_day.toordinal()
        for policy_id, day in zip(self._claims.policy_ids, days_into_window.tolist(), strict=True):
            injury_days[policy_id].append(day)
        emerged = self.emergence.share_by(np.arange(self._window.days)[::-1])

        claims = []
        exposures = []
        changes = []
        for policy in self._policies:
            if policy.employer_type != plan.parameters.employer_type:
                continue
            daily = daily_expected(plan, self._payroll.get(policy.policy_id, ()), self._window)
            if daily is None:
                continue
            # A claim from a day with no payroll report would raise the rate, with nothing to set against it.
            claims.append(np.count_nonzero(daily[injury_days[policy.policy_id]]))
            exposures.append((daily * emerged).sum())
            changes += yearly_changes(daily)
        frequency = Frequency.fitted(np.array(claims, np.float64), np.array(exposures))
        return Employers(frequency, equally_likely(changes))
