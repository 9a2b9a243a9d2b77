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
    r"([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}):([0-9]{2})(?::([0-9]{2})(?:\.([0-9]+))?)?"
    r"([Zz]|[+-][0-9]{2}(?::?[0-9]{2})?)?"
).fullmatch
_CENT = Decimal("0.01")
# A program that embeds the ledger may have lowered the precision of its own decimal context.
EXACT = Context(prec=28)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()


def excerpt(value: object) -> str:
    """A short, printable quotation of a user's value, for an error message."""
    text = str(value) if isinstance(value, Decimal) else repr(value[:80] if isinstance(value, str) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def parse_amount(value: object) -> Decimal:
    if isinstance(value, str):
        if not _is_decimal(value):
            raise ValueError(f'{excerpt(value)} is not a decimal number such as "412.50"')
    elif isinstance(value, float):
        raise ValueError("a float cannot hold money exactly: pass a Decimal or a string")
    elif isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise ValueError(f'{excerpt(value)} is not a decimal number such as "412.50"')
    number = Decimal(value)
    if not number.is_finite() or number.copy_abs() >= MAX_AMOUNT:
        raise ValueError(f"{excerpt(value)} is out of range: the limit is {MAX_AMOUNT:,}")
    exact = number.quantize(_CENT, context=EXACT)
    if exact != number:
        raise ValueError(f"{excerpt(value)} has more than two decimals")
    return exact if exact else exact.copy_abs()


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
    if type(value) is str and len(value) == 10:
        return _day_from_text(value)
    if not isinstance(value, date) or isinstance(value, datetime):
        raise ValueError(f"{excerpt(value)} is not a date written as YYYY-MM-DD")
    return _day_from_text(value.isoformat())


def parse_instant(value: object) -> int:
    """Nanoseconds since 1970. A datetime would drop the digits that order two close corrections."""
    if type(value) is str and _is_plain_instant(value):
        # The usual form, quickly. A float holds whole seconds exactly.
        try:
            return int(datetime.fromisoformat(value).timestamp()) * 1_000_000_000
        except ValueError:
            pass
    if isinstance(value, datetime):
        value = value.isoformat()
    match = _match_instant(value) if isinstance(value, str) else None
    if match is None:
        raise ValueError(f"{excerpt(value)} is not a timestamp such as 2011-03-04T15:00:00Z")
    day, hours, minutes, seconds, fraction, offset = match.groups()
    if offset is None:
        raise ValueError(f"{excerpt(value)} has no offset: end it with Z, or one such as -05:00")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError(f"{excerpt(value)} is not a time of day")
    if len(offset) > 1:
        east_hours, east_minutes = int(offset[1:3]), int(offset[3:].lstrip(":") or 0)
        if east_hours > 23 or east_minutes > 59:
            raise ValueError(f"{offset} is not an offset")
        minute -= (east_hours * 60 + east_minutes) * (-1 if offset[0] == "-" else 1)
    second += (_day_from_text(day).toordinal() - _EPOCH_DAY) * 86_400 + hour * 3_600 + minute * 60
    return second * 10**9 + (int(fraction[:9].ljust(9, "0")) if fraction else 0)


@lru_cache(maxsize=16)
def format_instant(nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, 10**9)
    whole = (_EPOCH + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S")
    return f"{whole}.{fraction:09d}".rstrip("0") + "Z" if fraction else whole + "Z"


# The names of the two branches below, which pydantic puts in an error's location.
SHORTCUT, GENERAL = "<shortcut>", "<general>"


def _parsed_by(parse: Callable[[object], object], usual: str, kind: core_schema.CoreSchema) -> GetPydanticSchema:
    """Text in its usual form is read without leaving pydantic's core. `parse` decides all else, and says why not."""
    shortcut = core_schema.chain_schema([core_schema.str_schema(strict=True, pattern=f"^{usual}$"), kind])
    branches: Any = [(shortcut, SHORTCUT), (core_schema.no_info_plain_validator_function(parse), GENERAL)]
    return GetPydanticSchema(lambda *_: core_schema.union_schema(branches, mode="left_to_right"))


_PLAIN_AMOUNT = r"[0-9]{1,9}\.[0-9]{2}", core_schema.decimal_schema(allow_inf_nan=True)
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
Amount = Annotated[Decimal, _parsed_by(parse_amount, *_PLAIN_AMOUNT), _AS_TEXT, _DECIMAL_SCHEMA]
Balance = Annotated[Decimal, _parsed_by(_parse_balance, *_PLAIN_AMOUNT), _AS_TEXT, _DECIMAL_SCHEMA]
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
