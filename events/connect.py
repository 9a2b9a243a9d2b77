"""Kafka Connect's JSON: a `schema` beside a `payload`, in which the schema says how amounts and dates are written."""

from base64 import b64decode
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from compledger.events.errors import InvalidEvent
from compledger.events.fields import format_instant
from compledger.events.json_text import Number

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DAYS_SINCE_1970 = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_MILLISECONDS_SINCE_1970 = "org.apache.kafka.connect.data.Timestamp"
_LARGEST_SCALE = 1_000
_NANOSECONDS_IN_A_MILLISECOND = 10**6


def is_wrapper(document: Any) -> bool:
    """Whether a document is Connect's wrapper. No event, and no event's data, has just these two fields."""
    return isinstance(document, dict) and document.keys() == {"schema", "payload"}


def payload(wrapper: dict[str, Any]) -> Any:
    """The payload, with its amounts, dates and times as events write them. One that its schema calls bytes is bytes."""
    schema = wrapper["schema"]
    value = _plain(wrapper["payload"], schema)
    if isinstance(value, str) and isinstance(schema, dict) and schema.get("type") == "bytes":
        with suppress(ValueError):
            return b64decode(value, validate=True)
    return value


def _plain(value: Any, schema: Any) -> Any:
    """A value, and all that it holds, as events write them."""
    if not isinstance(schema, dict):
        return value
    if isinstance(value, list):
        return [_plain(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        # A struct has a schema for each field, and a map has one for all of its values.
        field_schemas = _field_schemas(schema)
        map_schema = schema.get("values")
        return {name: _plain(member, field_schemas.get(name, map_schema)) for name, member in value.items()}
    try:
        return _plain_scalar(value, schema)
    except (ValueError, OverflowError):
        # What does not fit its schema stays as it is, for the event's own checks to judge.
        return value


def _plain_scalar(value: Any, schema: dict[str, Any]) -> Any:
    logical_type = schema.get("name")
    if logical_type == _DECIMAL and isinstance(value, str):
        unscaled = int.from_bytes(b64decode(value, validate=True), signed=True)
        amount = Decimal(f"{unscaled}e{-_scale(schema)}")
        return Number(format(amount, "f"))
    if logical_type in _DAYS_SINCE_1970 and isinstance(value, Number):
        day = date(1970, 1, 1) + timedelta(days=int(value.text))
        return day.isoformat()
    if logical_type == _MILLISECONDS_SINCE_1970 and isinstance(value, Number):
        return format_instant(int(value.text) * _NANOSECONDS_IN_A_MILLISECOND)
    return value


def _field_schemas(struct: dict[str, Any]) -> dict[str, Any]:
    fields = struct.get("fields")
    if not isinstance(fields, list):
        return {}
    return {str(field.get("field")): field for field in fields if isinstance(field, dict)}


def _scale(decimal_schema: dict[str, Any]) -> int:
    """A Decimal's number of places. Raises if it has none, since base64 can pass for an amount: "1234" is both."""
    with suppress(KeyError, TypeError, ValueError):
        written = decimal_schema["parameters"]["scale"]
        if isinstance(written, Number):
            written = written.text
        scale = int(written)
        if abs(scale) <= _LARGEST_SCALE:
            return scale
    raise InvalidEvent("schema", "a Decimal in Kafka Connect's schema has no usable scale")
