"""The life of a simulated claim: its report, reserves, payments and their corrections, and its closing."""

import math
import random
from collections import Counter
from datetime import date, timedelta
from typing import Any, NamedTuple

from compledger.services.demo.arrivals import Arrivals, money


class _ClaimKind(NamedTuple):
    name: str
    share_of_claims: float
    median_cost: float
    # The standard deviation of the cost's logarithm.
    spread: float
    indemnity_share: float
    median_days_open: float


_CLAIM_KINDS = (
    _ClaimKind("medical_only", 0.80, median_cost=600, spread=1.1, indemnity_share=0.0, median_days_open=70),
    _ClaimKind("lost_time", 0.194, median_cost=18_000, spread=1.3, indemnity_share=0.55, median_days_open=650),
    _ClaimKind("permanent_total", 0.004, median_cost=450_000, spread=0.6, indemnity_share=0.7, median_days_open=7000),
    _ClaimKind("death", 0.002, median_cost=300_000, spread=0.5, indemnity_share=0.9, median_days_open=5000),
)
_SHARE_DENIED = 0.03
_SHARE_WITH_RECOVERY = 0.05
_WEIGHT_OF_EXPENSE = 0.04
_MOST_PAYMENTS = 120
_MOST_DAYS_OPEN = 20_000
_PAYMENTS_BETWEEN_RESERVES = 8
# One draw decides what becomes of a payment, so each of these includes those before it.
_VOIDED_BELOW = 0.008
_RESTATED_BELOW = 0.014
_RETRACTED_BELOW = 0.016


class _Claim(NamedTuple):
    claim_id: str
    reported: date
    # Roughly what its payments will add up to.
    cost: float
    days_open: int
    share_of_category: dict[str, float]


class SimulatedClaims:
    """Sends the events of claims. The order of its random draws is part of what a seed means."""

    def __init__(self, rng: random.Random, arrivals: Arrivals) -> None:
        self._rng = rng
        self._arrivals = arrivals
        self._claims_reported_on: Counter[date] = Counter()

    def add(self, policy_id: str, injured: date) -> None:
        """Sends all that will ever happen to one claim."""
        rng = self._rng
        claim = self._report(policy_id, injured)
        for category, share in claim.share_of_category.items():
            first_estimate = claim.cost * share * rng.uniform(0.5, 1.1)
            self._set_reserve(claim, claim.reported, category, first_estimate)
        if rng.random() < _SHARE_DENIED:
            denied = claim.reported + timedelta(rng.randint(5, 40))
            self._send(claim.claim_id, "claim.status_changed", denied, effective_on=denied, status="denied")
            return
        pay_days = self._pay_days(claim)
        for number, day in enumerate(pay_days, 1):
            self._pay(claim, day, number, len(pay_days))
        self._close(claim, pay_days)

    def _send(self, claim_id: str, event_type: str, day: date, **data: Any) -> str | None:
        return self._arrivals.send("claims", event_type, day, claim_id=claim_id, **data)

    def _report(self, policy_id: str, injured: date) -> _Claim:
        rng = self._rng
        [claim_kind] = rng.choices(_CLAIM_KINDS, [claim_kind.share_of_claims for claim_kind in _CLAIM_KINDS])
        days_to_report = int(rng.lognormvariate(2, 1)) % 700
        reported = injured + timedelta(days_to_report)
        # Numbered in the order that they are reported, as a claims system does.
        self._claims_reported_on[reported] += 1
        claim_id = f"C{reported:%y%j}-{self._claims_reported_on[reported]:03d}"
        self._send(
            claim_id,
            "claim.reported",
            reported,
            policy_id=policy_id,
            injury_date=injured,
            kind=claim_kind.name,
            reported_on=reported,
        )

        cost = rng.lognormvariate(math.log(claim_kind.median_cost), claim_kind.spread)
        days_open = int(rng.lognormvariate(math.log(claim_kind.median_days_open), 0.7)) + 7
        share_of_category = {"medical": 1 - claim_kind.indemnity_share}
        if claim_kind.indemnity_share:
            share_of_category["indemnity"] = claim_kind.indemnity_share
        return _Claim(
            claim_id=claim_id,
            reported=reported,
            cost=cost,
            days_open=min(days_open, _MOST_DAYS_OPEN),
            share_of_category=share_of_category,
        )

    def _set_reserve(self, claim: _Claim, day: date, category: str, amount: float) -> None:
        self._send(
            claim.claim_id, "reserve.changed", day, effective_on=day, category=category, outstanding=money(amount)
        )

    def _pay_days(self, claim: _Claim) -> list[date]:
        """A costlier claim has more payments, and they thin out as it ages."""
        payments = int(math.sqrt(claim.cost) / 13 * self._rng.uniform(0.6, 1.4))
        payments = max(1, min(payments, _MOST_PAYMENTS))
        days = []
        for _ in range(payments):
            share_of_time_open = self._rng.random() ** 1.6
            days.append(claim.reported + timedelta(1 + int(claim.days_open * share_of_time_open)))
        return sorted(days)

    def _pay(self, claim: _Claim, day: date, number: int, payments: int) -> None:
        rng = self._rng
        claim_id = claim.claim_id
        shares = claim.share_of_category
        [category] = rng.choices([*shares, "expense"], [*shares.values(), _WEIGHT_OF_EXPENSE])
        mean_amount = claim.cost / payments
        amount = mean_amount * rng.uniform(0.5, 1.5)
        payment = {"payment_id": str(number), "paid_on": day, "category": category}
        event_id = self._send(claim_id, "payment.made", day, **payment, amount=money(amount))

        luck = rng.random()
        corrected = day + timedelta(rng.randint(2, 45))
        if luck < _VOIDED_BELOW:
            self._send(claim_id, "payment.voided", corrected, payment_id=str(number), voided_on=corrected)
        elif luck < _RESTATED_BELOW:
            self._send(claim_id, "payment.made", corrected, **payment, amount=money(mean_amount))
        elif luck < _RETRACTED_BELOW and event_id:
            self._send(claim_id, "event.retracted", corrected, event_id=event_id)

        if number % _PAYMENTS_BETWEEN_RESERVES == 0 and category in shares:
            share_unpaid = 1 - number / payments
            self._set_reserve(claim, day, category, claim.cost * shares[category] * share_unpaid)

    def _close(self, claim: _Claim, pay_days: list[date]) -> None:
        closed = max(pay_days) + timedelta(self._rng.randint(10, 60))
        if len(pay_days) > 5 and self._rng.random() < _SHARE_WITH_RECOVERY:
            recovered = money(claim.cost * 0.2)
            self._send(
                claim.claim_id, "recovery.received", closed, recovery_id="1", received_on=closed, amount=recovered
            )
        self._send(claim.claim_id, "claim.status_changed", closed, effective_on=closed, status="closed")
