"""The kinds of value in an event. They are strict: a guess here would be a wrong bill later."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Context, Decimal
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import Field, GetPydanticSchema, PlainSerializer, PlainValidator, StringConstraints, WithJsonSchema
from pydantic_core import core_schema

from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_AMOUNT, MAX_EM, MAX_ID_LENGTH, MAX_TEXT_LENGTH

_DECIMAL = r"[+-]?[0-9]+(\.[0-9]+)?"
_is_decimal = re.compile(_DECIMAL).fullmatch
_is_day = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}").fullmatch
# FIRST_YEAR to LAST_YEAR.
_PLAIN_DAY = r"(?:19|20|21)[0-9]{2}-[0-9]{2}-[0-9]{2}"
_is_plain_instant = re.compile(_PLAIN_DAY + r"T[0-9]{2}:[0-9]{2}:[0-9]{2}Z").fullmatch
_match_instant = re.compile(
    r"(?P<day>[0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]"
    r"(?P<hours>[0-9]{2}):(?P<minutes>[0-9]{2})(?::(?P<seconds>[0-9]{2})(?:\.(?P<fraction>[0-9]+))?)?"
    r"(?P<offset>[Zz]|(?P<sign>[+-])(?P<offset_hours>[0-9]{2})(?::?(?P<offset_minutes>[0-9]{2}))?)?"
).fullmatch
_CENT = Decimal("0.01")
# A program that embeds the ledger may have lowered the precision of its own decimal context.
EXACT = Context(prec=28)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_NANOSECONDS_IN_A_SECOND = 10**9
_FRACTION_DIGITS = 9
_LONGEST_EXCERPT = 60
# Text is cut before it is quoted, since it may be a megabyte long.
_LONGEST_TEXT_QUOTED = 80


def excerpt(value: object) -> str:
    """A short, printable quotation of a user's value, for an error message."""
    if isinstance(value, Decimal):
        text = str(value)
    elif isinstance(value, str):
        text = repr(value[:_LONGEST_TEXT_QUOTED])
    else:
        text = repr(value)
    if len(text) <= _LONGEST_EXCERPT:
        return text
    return text[: _LONGEST_EXCERPT - len("...")] + "..."


def escaped(text: str) -> str:
    """Text in printable ASCII, as Python would write it between quotes."""
    return ascii(text)[1:-1]


def parse_amount(value: object) -> Decimal:
    """Dollars and cents from text, an int or a Decimal. Raises ValueError, and never rounds."""
    if isinstance(value, str):
        if not _is_decimal(value):
            raise _not_a_decimal(value)
    elif isinstance(value, float):
        raise ValueError("a float cannot hold money exactly: pass a Decimal or a string")
    elif isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise _not_a_decimal(value)
    number = Decimal(value)
    if not number.is_finite() or number.copy_abs() >= MAX_AMOUNT:
        raise ValueError(f"{excerpt(value)} is out of range: the limit is {MAX_AMOUNT:,}")
    amount = number.quantize(_CENT, context=EXACT)
    if amount != number:
        raise ValueError(f"{excerpt(value)} has more than two decimals")
    if not amount:
        # Never -0.00.
        return amount.copy_abs()
    return amount


def _not_a_decimal(value: object) -> ValueError:
    return ValueError(f'{excerpt(value)} is not a decimal number such as "412.50"')


def _parse_balance(value: object) -> Decimal:
    amount = parse_amount(value)
    if amount < 0:
        raise ValueError(f"{amount} is negative")
    return amount


def _parse_modifier(value: object) -> Decimal:
    em = parse_amount(value)
    if not 0 < em < MAX_EM:
        raise ValueError(f"{em} is not a modifier: it must be above 0 and below {MAX_EM}")
    return em


def _day_from_text(text: str) -> date:
    if not _is_day(text):
        raise ValueError(f"{excerpt(text)} is not a date written as YYYY-MM-DD")
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text} is not a day of the calendar") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(f"{text} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return day


def parse_day(value: object) -> date:
    """A date from a date or from YYYY-MM-DD. Raises ValueError."""
    if type(value) is str and len(value) == len("YYYY-MM-DD"):
        return _day_from_text(value)
    if not isinstance(value, date) or isinstance(value, datetime):
        raise ValueError(f"{excerpt(value)} is not a date written as YYYY-MM-DD")
    return _day_from_text(value.isoformat())


def parse_instant(value: object) -> int:
    """Nanoseconds since 1970. A datetime would drop the digits that order two close corrections."""
    if type(value) is str and _is_plain_instant(value):
        # The usual form, quickly. A float holds whole seconds exactly.
        try:
            return int(datetime.fromisoformat(value).timestamp()) * _NANOSECONDS_IN_A_SECOND
        except ValueError:
            pass
    if isinstance(value, datetime):
        value = value.isoformat()
    parts = _match_instant(value) if isinstance(value, str) else None
    if parts is None:
        raise ValueError(f"{excerpt(value)} is not a timestamp such as 2011-03-04T15:00:00Z")
    return _instant_from(parts)


def _instant_from(parts: re.Match[str]) -> int:
    day, hours, minutes, seconds, fraction, offset, sign, offset_hours, offset_minutes = parts.groups()
    if offset is None:
        raise ValueError(f"{excerpt(parts.string)} has no offset: end it with Z, or one such as -05:00")
    hour = int(hours)
    minute = int(minutes)
    second = int(seconds or 0)
    # 60 is a leap second.
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError(f"{excerpt(parts.string)} is not a time of day")

    minutes_east = 0
    if sign:
        zone_hours = int(offset_hours)
        zone_minutes = int(offset_minutes or 0)
        if zone_hours > 23 or zone_minutes > 59:
            raise ValueError(f"{offset} is not an offset")
        minutes_east = zone_hours * 60 + zone_minutes
        if sign == "-":
            minutes_east = -minutes_east

    days_since_1970 = _day_from_text(day).toordinal() - _EPOCH_DAY
    seconds_into_day = hour * 3_600 + (minute - minutes_east) * 60 + second
    nanoseconds = (days_since_1970 * 86_400 + seconds_into_day) * _NANOSECONDS_IN_A_SECOND
    if fraction:
        nanoseconds += int(fraction[:_FRACTION_DIGITS].ljust(_FRACTION_DIGITS, "0"))
    return nanoseconds


@lru_cache(maxsize=16)
def format_instant(nanoseconds: int) -> str:
    """Nanoseconds since 1970 as a timestamp in UTC, with only as many decimals as it needs."""
    seconds, fraction = divmod(nanoseconds, _NANOSECONDS_IN_A_SECOND)
    to_the_second = (_EPOCH + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S")
    if not fraction:
        return f"{to_the_second}Z"
    decimals = f"{fraction:09d}".rstrip("0")
    return f"{to_the_second}.{decimals}Z"


# The names of the two branches below, which pydantic puts in an error's location.
SHORTCUT = "<shortcut>"
GENERAL = "<general>"


def _parsed_by(
    parse: Callable[[object], object], usual_pattern: str, usual_schema: core_schema.CoreSchema
) -> GetPydanticSchema:
    """Text in its usual form is read without leaving pydantic's core. `parse` decides all else, and says why not."""
    usual_text = core_schema.str_schema(strict=True, pattern=f"^{usual_pattern}$")
    shortcut = core_schema.chain_schema([usual_text, usual_schema])
    general = core_schema.no_info_plain_validator_function(parse)
    branches: Any = [(shortcut, SHORTCUT), (general, GENERAL)]
    return GetPydanticSchema(lambda *_: core_schema.union_schema(branches, mode="left_to_right"))


def _money_parsed_by(parse: Callable[[object], Decimal]) -> GetPydanticSchema:
    # The pattern lets through only finite numbers, so pydantic is spared that check.
    return _parsed_by(parse, r"[0-9]{1,9}\.[0-9]{2}", core_schema.decimal_schema(allow_inf_nan=True))


_AS_TEXT = PlainSerializer(str, return_type=str, when_used="json")
_DECIMAL_SCHEMA = WithJsonSchema(
    {
        "description": "At most two decimals",
        "anyOf": [{"type": "string", "pattern": f"^{_DECIMAL}$"}, {"type": "number"}],
    }
)
ID_PATTERN = r"^[^\x00-\x1f\x7f]*$"
TEXT_PATTERN = r"^[^\x00]*$"

Id = Annotated[str, StringConstraints(strict=True, min_length=1, max_length=MAX_ID_LENGTH, pattern=ID_PATTERN)]
Text = Annotated[str, StringConstraints(strict=True, max_length=MAX_TEXT_LENGTH, pattern=TEXT_PATTERN)]
Amount = Annotated[Decimal, _money_parsed_by(parse_amount), _AS_TEXT, _DECIMAL_SCHEMA]
# An amount that cannot be negative.
Balance = Annotated[Decimal, _money_parsed_by(_parse_balance), _AS_TEXT, _DECIMAL_SCHEMA]
Modifier = Annotated[Decimal, PlainValidator(_parse_modifier), _AS_TEXT, _DECIMAL_SCHEMA]
Day = Annotated[
    date,
    _parsed_by(parse_day, _PLAIN_DAY, core_schema.date_schema()),
    _AS_TEXT,
    WithJsonSchema({"type": "string", "format": "date"}),
]
Instant = Annotated[
    int,
    PlainValidator(parse_instant),
    PlainSerializer(format_instant, return_type=str),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Year = Annotated[int, Field(strict=True, ge=FIRST_YEAR, le=LAST_YEAR)]

EmployerType = Literal["private", "public"]
Category = Literal["medical", "indemnity", "expense"]
ClaimKind = Literal["medical_only", "lost_time", "permanent_total", "death"]
ClaimStatus = Literal["open", "closed", "denied"]
Program = Literal["experience", "retro"]
