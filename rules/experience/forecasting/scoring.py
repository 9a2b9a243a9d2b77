"""How well some forecasts did against the EMs that became final."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.money import rounded

_PLACES = 3


class Misses(NamedTuple):
    """The errors of some forecasts. Each is None if there were no forecasts."""

    # The mean of the errors' sizes, and the mean of the errors themselves.
    error: Decimal | None
    bias: Decimal | None
    too_high: Decimal | None
    too_low: Decimal | None


def mean(figures: Iterable[Decimal | Fraction | bool]) -> Decimal | None:
    """The mean of some figures, or the share of some answers that are true. None if there are none."""
    exact = [Fraction(figure) for figure in figures]
    if not exact:
        return None
    return rounded(sum(exact, Fraction()) / len(exact), _PLACES)


def misses(errors: Sequence[Fraction]) -> Misses:
    """Sums up some errors, each of which is a forecast less the final EM."""
    return Misses(
        error=mean(abs(error) for error in errors),
        bias=mean(errors),
        too_high=mean(error > 0 for error in errors),
        too_low=mean(error < 0 for error in errors),
    )
