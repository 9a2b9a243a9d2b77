"""How soon after an injury its claim shows in the book, and what it has cost by a given age."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from compledger.rules.experience.forecasting.claim_histories import ClaimHistories, Floats, Wholes
from compledger.rules.experience.forecasting.em_range import LEAST_CLAIMS, ThinHistory

# Where one band of ages ends and the next begins, in days. From the last on, every claim is taken to have emerged.
_AGE_BANDS = (0, 7, 14, 30, 60, 120, 240, 365, 730)


class Emergence:
    """The share of injuries whose claims had emerged, by their age on each anniversary of the as-of date."""

    def __init__(self, claims: ClaimHistories) -> None:
        emerged = np.zeros(len(_AGE_BANDS))
        injuries = np.zeros(len(_AGE_BANDS))
        for day in claims.anniversaries():
            ages = day - claims.injured
            for band, (youngest, too_old) in enumerate(pairwise(_AGE_BANDS)):
                in_band = (ages >= youngest) & (ages < too_old) & (claims.known_from <= day)
                injuries[band] += in_band.sum()
                emerged[band] += (in_band & (claims.emerged <= day)).sum()
        # A band with no injuries takes the next older one's share, and no band is further on than an older one.
        shares = np.divide(emerged, injuries, out=np.ones(len(_AGE_BANDS)), where=injuries > 0)
        oldest_first = np.minimum.accumulate(shares[::-1])
        self._shares = np.concatenate([[0.0], oldest_first[::-1]])

    def share_by(self, age_days: Wholes) -> Floats:
        """The share that has emerged at each age. It is nothing at an age below zero, before the injury."""
        return self._shares[np.digitize(age_days, _AGE_BANDS)]


class ClaimSizes(NamedTuple):
    """The incurred of the book's claims at one age, in cents."""

    medical_only: Floats
    others: Floats


def claim_sizes(claims: ClaimHistories, age_days: int) -> ClaimSizes:
    """What each claim that has reached an age had cost by then."""
    days = claims.injured + age_days
    was_seen = (days <= claims.as_of.toordinal()) & (days >= claims.known_from) & (days >= claims.emerged)
    if was_seen.sum() < LEAST_CLAIMS:
        raise ThinHistory(f"it has seen fewer than {LEAST_CLAIMS} claims at the age that new ones will have reached")
    incurred = claims.incurred_on(days)
    return ClaimSizes(incurred[was_seen & claims.is_medical_only], incurred[was_seen & ~claims.is_medical_only])
