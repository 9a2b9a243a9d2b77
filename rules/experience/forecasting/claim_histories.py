"""A sample's claims as arrays, which give every claim's figures on any earlier day."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from compledger.rules.book.claim_value import STATUS_CODES
from compledger.rules.dates import NEVER, anniversary
from compledger.rules.experience.forecasting.sample import YEARS_SAMPLED, Sample

Floats = NDArray[np.float64]
Wholes = NDArray[np.int64]
Flags = NDArray[np.bool_]

MEDICAL_ONLY = "medical_only"


class ClaimHistories:
    """The claims that have emerged, which a claim does on the first day that it has a cost. Dates are day numbers."""

    def __init__(self, sample: Sample) -> None:
        self.as_of = sample.as_of
        with_cost = {change.claim_id for change in sample.changes if change.incurred > 0}
        claims = [claim for claim in sample.claims if claim.claim_id in with_cost]
        known_from = {policy.policy_id: policy.known_from.toordinal() for policy in sample.policies}
        self.policy_ids = [claim.policy_id for claim in claims]
        self.injured = np.array([claim.injured for claim in claims], np.int64)
        self.known_from = np.array([known_from[claim.policy_id] for claim in claims], np.int64)
        self.is_medical_only = np.array([claim.claim_kind == MEDICAL_ONLY for claim in claims], np.bool_)

        place_of = {claim.claim_id: place for place, claim in enumerate(claims)}
        changes = [change for change in sample.changes if change.claim_id in with_cost]
        self._claim = np.array([place_of[change.claim_id] for change in changes], np.int64)
        self._day = np.array([change.day for change in changes], np.int64)
        self._status = np.array([change.status for change in changes], np.float64)
        self._incurred = np.array([change.incurred for change in changes], np.float64)

        self.emerged = np.full(len(claims), NEVER.toordinal())
        rises = self._incurred > 0
        np.minimum.at(self.emerged, self._claim[rises], self._day[rises])

    def anniversaries(self) -> Iterator[int]:
        """The as-of date in earlier years. Loss runs come in a yearly round, so those days are the most like it."""
        for years_back in range(1, YEARS_SAMPLED):
            yield anniversary(self.as_of, self.as_of.year - years_back).toordinal()

    def incurred_on(self, days: int | Wholes) -> Floats:
        """Each claim's incurred, on one day for all or on a day for each."""
        return self._summed(self._incurred, days)

    def is_open_on(self, day: int) -> Flags:
        """Whether each claim was open on a day."""
        return np.equal(self._summed(self._status, day), STATUS_CODES["open"], dtype=np.bool_)

    def _summed(self, changes: Floats, days: int | Wholes) -> Floats:
        day_of_claim = np.broadcast_to(days, self.injured.shape)
        so_far = changes * (self._day <= day_of_claim[self._claim])
        return np.bincount(self._claim, so_far, minlength=len(self.injured)).astype(np.float64)
