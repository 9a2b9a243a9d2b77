"""Money is whole cents, and what lies between cents is an exact fraction until it is shown."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import overload

Cents = int


def cents(amount: Decimal) -> Cents:
    """An amount of dollars in cents, or a modifier in hundredths."""
    # Not amount * 100, which would round to the precision of the caller's decimal context.
    numerator, denominator = amount.as_integer_ratio()
    return numerator * 100 // denominator


def half_up(value: Fraction | Decimal | int, scale: int = 1) -> int:
    """The whole number nearest to `value` times `scale`. A half goes away from zero."""
    numerator, denominator = value.as_integer_ratio()
    # Adds a half and rounds down, in whole numbers.
    magnitude = (2 * scale * abs(numerator) + denominator) // (2 * denominator)
    return magnitude if numerator >= 0 else -magnitude


def rounded(value: Fraction | Decimal | int, places: int) -> Decimal:
    """A value with exactly that many decimal places. A half goes away from zero."""
    digits = half_up(value, 10**places)
    return Decimal(f"{digits}e-{places}")


@overload
def dollars(amount: Cents | Fraction) -> Decimal: ...
@overload
def dollars(amount: Cents | Fraction | None) -> Decimal | None: ...
def dollars(amount: Cents | Fraction | None) -> Decimal | None:
    """An amount of cents in dollars, to the nearest cent. An unknown amount stays None."""
    if amount is None:
        return None
    return Decimal(f"{half_up(amount)}e-2")


def total_dollars(amounts: Iterable[Decimal]) -> Decimal:
    """The sum of amounts of dollars, which is exact whatever the caller's decimal context."""
    return dollars(sum(cents(amount) for amount in amounts))


def total_if_known(amounts: Iterable[Decimal | None]) -> Decimal | None:
    """The sum of amounts of dollars, which is unknown if any of them is."""
    known = []
    for amount in amounts:
        if amount is None:
            return None
        known.append(amount)
    return total_dollars(known)


def clamp(amount: Cents, low: Cents, high: Cents) -> Cents:
    """An amount, raised to `low` or cut to `high` if it lies beyond them."""
    if amount < low:
        return low
    if amount > high:
        return high
    return amount


def clamped_sum(amounts: Iterable[Cents], high: Cents) -> Cents:
    """The sum of some amounts, with each held between zero and `high`."""
    # Every rating runs this over every claim, so it calls no function for each.
    return sum([amount if amount < high else high for amount in amounts if amount > 0])
