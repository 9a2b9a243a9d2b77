"""Money is whole cents, and what lies between cents is an exact fraction until it is shown."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import overload

Cents = int


def cents(amount: Decimal) -> Cents:
    # Not amount * 100, which would round to the precision of the caller's decimal context.
    numerator, denominator = amount.as_integer_ratio()
    return numerator * 100 // denominator


def half_up(value: Fraction | Decimal | int, scale: int = 1) -> int:
    """The whole number nearest to `value` times `scale`. A half goes away from zero."""
    numerator, denominator = value.as_integer_ratio()
    whole = (2 * scale * abs(numerator) + denominator) // (2 * denominator)
    return whole if numerator >= 0 else -whole


def rounded(value: Fraction | Decimal | int, places: int) -> Decimal:
    return Decimal(f"{half_up(value, 10**places)}e-{places}")


@overload
def dollars(amount: Cents | Fraction) -> Decimal: ...
@overload
def dollars(amount: Cents | Fraction | None) -> Decimal | None: ...
def dollars(amount: Cents | Fraction | None) -> Decimal | None:
    return None if amount is None else Decimal(f"{half_up(amount)}e-2")


def clamp(amount: Cents, low: Cents, high: Cents) -> Cents:
    return low if amount < low else high if amount > high else amount


def clamped_sum(amounts: Iterable[Cents], high: Cents) -> Cents:
    """The sum with each amount between zero and `high`."""
    return sum([amount if amount < high else high for amount in amounts if amount > 0])
