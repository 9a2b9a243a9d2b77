"""A likely EM with the range around it, and the reason that there can be none."""

from collections import Counter, deque
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from statistics import median_high
from typing import NamedTuple, Self

_SHARE_HELD = Fraction(4, 5)
# Fewer claims than this say too little of how claims come and grow.
LEAST_CLAIMS = 100


class ThinHistory(Exception):
    """The book has too little history for a range. The message says of what, and gives no figure of the book's."""


class EmRange(NamedTuple):
    """The middle of the EMs that a year could end at, and the ends of the middle 80% of them."""

    likely: Decimal
    low: Decimal
    high: Decimal
    # The share of the outcomes from `low` to `high`. It is above 80% where many of them are the same EM.
    chance: Fraction

    @classmethod
    def of(cls, outcomes: Sequence[Decimal]) -> Self:
        """Leaves out up to a fifth of some equally likely outcomes, as evenly between the two ends as ties allow.

        A tenth at each end would make it a 90% range for a small employer, whose lowest EM is also its commonest.
        """
        times = Counter(outcomes)
        kept = deque(sorted(times))
        spare = len(outcomes) * (1 - _SHARE_HELD)
        below = 0
        above = 0
        while True:
            more_below = below + times[kept[0]]
            more_above = above + times[kept[-1]]
            can_raise_low = more_below + above <= spare
            can_lower_high = below + more_above <= spare
            if can_raise_low and (more_below <= more_above or not can_lower_high):
                below = more_below
                kept.popleft()
            elif can_lower_high:
                above = more_above
                kept.pop()
            else:
                break
        chance = 1 - Fraction(below + above, len(outcomes))
        return cls(likely=median_high(outcomes), low=kept[0], high=kept[-1], chance=chance)
