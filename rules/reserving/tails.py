"""Curves that carry age-to-age factors on past the oldest age of a triangle."""

import math
from collections.abc import Sequence
from fractions import Fraction
from statistics import linear_regression

# Both curves take the logarithm of a factor's excess over 1, so they cannot use a factor at or below this.
_LEAST_FITTED_FACTOR = Fraction("1.00001")
# math.exp overflows a little above this.
_LARGEST_EXPONENT = 700


def fitted_factors(curve: str, factors: Sequence[Fraction], count: int) -> list[Fraction] | None:
    """The next `count` factors on an inverse power or Weibull curve, or None if no falling curve fits.

    The curve is a straight line against the logarithm of each factor's number in order, fitted by least squares.
    """
    log_numbers = []
    heights = []
    for number, factor in enumerate(factors, 1):
        if factor > _LEAST_FITTED_FACTOR:
            log_numbers.append(math.log(number))
            heights.append(_height(curve, factor))
    if len(heights) < 2:
        return None
    slope, intercept = linear_regression(log_numbers, heights)
    factors_fall = slope > 0 if curve == "weibull" else slope < 0
    if not factors_fall:
        return None
    first_number = len(factors) + 1
    numbers = range(first_number, first_number + count)
    return [_factor(curve, intercept + slope * math.log(number)) for number in numbers]


def _height(curve: str, factor: Fraction) -> float:
    """A factor on the scale that makes the curve a straight line."""
    if curve == "weibull":
        return math.log(math.log(factor / (factor - 1)))
    return math.log(factor - 1)


def _factor(curve: str, height: float) -> Fraction:
    """The inverse of `_height`."""
    power = math.exp(min(height, _LARGEST_EXPONENT))
    if curve == "weibull":
        return Fraction(-1 / math.expm1(-power))
    return Fraction(1 + power)
