"""How known claims grow or shrink: as the book's earlier claims of like status, size and age did in the same time."""

from typing import NamedTuple

import numpy as np

from compledger.rules.experience.forecasting.claim_histories import ClaimHistories, Flags, Floats, Wholes
from compledger.rules.experience.forecasting.em_range import LEAST_CLAIMS, ThinHistory

# Where one band ends and the next begins, in cents and in days since the injury.
_SIZE_BANDS = (200_000, 1_000_000, 5_000_000)
_AGE_BANDS = (182, 365, 730, 1095)
_LEAST_ALIKE = 30


class Likeness(NamedTuple):
    """What claims are matched on, most important first."""

    is_open: bool
    size_band: int
    age_band: int


def likenesses(is_open: Flags, incurred: Floats, age_days: Wholes) -> list[Likeness]:
    """Each claim's likeness."""
    size_bands = np.digitize(incurred, _SIZE_BANDS).tolist()
    age_bands = np.digitize(age_days, _AGE_BANDS).tolist()
    return list(map(Likeness, is_open.tolist(), size_bands, age_bands))


class Growth:
    """What the book's claims were multiplied by over some days, from each anniversary of the as-of date."""

    def __init__(self, claims: ClaimHistories, days: int) -> None:
        self._factors: dict[Likeness, list[float]] = {}
        self._pools: dict[Likeness, Floats] = {}
        is_followed = np.zeros(len(claims.injured), np.bool_)
        for start in claims.anniversaries():
            # With a day to spare, so that two years with a leap day can learn from two without.
            if start + days > claims.as_of.toordinal() + 1:
                continue
            before = claims.incurred_on(start)
            had_cost = (before > 0) & (claims.known_from <= start)
            factors = claims.incurred_on(start + days)[had_cost] / before[had_cost]
            alike = likenesses(claims.is_open_on(start)[had_cost], before[had_cost], start - claims.injured[had_cost])
            for likeness, factor in zip(alike, factors.tolist(), strict=True):
                self._factors.setdefault(likeness, []).append(factor)
            is_followed |= had_cost
        if is_followed.sum() < LEAST_CLAIMS:
            raise ThinHistory(f"it has followed fewer than {LEAST_CLAIMS} claims for the {days:,} days that are left")

    def factors(self, likeness: Likeness) -> Floats:
        """The factors of the claims that are most like this, taking in the less alike until there are enough."""
        if likeness not in self._pools:
            self._pools[likeness] = np.array(self._nearest(likeness))
        return self._pools[likeness]

    def _nearest(self, likeness: Likeness) -> list[float]:
        def distance(other: Likeness) -> tuple[int, int, Likeness]:
            return abs(other.size_band - likeness.size_band), abs(other.age_band - likeness.age_band), other

        factors: list[float] = []
        # A closed claim says nothing of an open one, unless the book has no other.
        same_status = [other for other in self._factors if other.is_open == likeness.is_open]
        for other in sorted(same_status or self._factors, key=distance):
            factors += self._factors[other]
            if len(factors) >= _LEAST_ALIKE:
                break
        return factors
