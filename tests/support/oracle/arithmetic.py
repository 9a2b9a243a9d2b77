"""Days and cents. Every sum is an exact fraction until a rule says to round it."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor

day = date.fromisoformat
ONE_DAY = timedelta(1)
NEVER = date.max


def two_places(value):
    """Halves go away from zero."""
    cents = floor(abs(Fraction(value)) * 100 + Fraction(1, 2))
    return Fraction(cents if value >= 0 else -cents, 100)


def shown(value):
    return None if value is None else Decimal(int(two_places(value) * 100)).scaleb(-2)


def optional_day(text):
    return day(text) if text else None


def optional_number(text):
    return None if text in (None, "") else Fraction(str(text))


def between(lowest, value, highest):
    """Where the two limits cross, the lower one stands. No upper limit is None."""
    return max(lowest, value if highest is None else min(value, highest))


def days(first, last):
    """Both ends included."""
    return [date.fromordinal(number) for number in range(first.toordinal(), last.toordinal() + 1)]


def months_after(start, months):
    """The same day of that month, or its last day if it is shorter."""
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, month_end(year, month + 1).day))


def month_end(year, month):
    return date(year + month // 12, month % 12 + 1, 1) - ONE_DAY


def first_day(employer_type, year):
    """4123-17-72(A)(1): a private policy year starts in July, and a public one in January."""
    return date(year, 7 if employer_type == "private" else 1, 1)


def last_day(employer_type, year):
    return first_day(employer_type, year + 1) - ONE_DAY


def second_half(employer_type, year):
    return months_after(first_day(employer_type, year), 6)


def policy_year(employer_type, on):
    return on.year if on >= first_day(employer_type, on.year) else on.year - 1
