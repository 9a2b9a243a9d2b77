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


def is_wrapper(document: Any) -> bool:
    """No event and no event's data has just these two fields, so nothing else is taken for a wrapper."""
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
    if not isinstance(schema, dict):
        return value
    if isinstance(value, list):
        return [_plain(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        fields = _field_schemas(schema)
        return {name: _plain(member, fields.get(name, schema.get("values"))) for name, member in value.items()}
    name = schema.get("name")
    # What does not fit its schema stays as it is, for the event's own checks to judge.
    with suppress(ValueError, OverflowError):
        if name == _DECIMAL and isinstance(value, str):
            unscaled = int.from_bytes(b64decode(value, validate=True), signed=True)
            return Number(format(Decimal(f"{unscaled}e{-_scale(schema)}"), "f"))
        if name in _DAYS_SINCE_1970 and isinstance(value, Number):
            return (date(1970, 1, 1) + timedelta(days=int(value.text))).isoformat()
        if name == _MILLISECONDS_SINCE_1970 and isinstance(value, Number):
            return format_instant(int(value.text) * 10**6)
    return value


def _field_schemas(struct: dict[str, Any]) -> dict[str, Any]:
    fields = struct.get("fields")
    if not isinstance(fields, list):
        return {}
    return {str(field.get("field")): field for field in fields if isinstance(field, dict)}


def _scale(decimal_schema: dict[str, Any]) -> int:
    """Raises if there is none, since the base64 could pass for an amount: "1234" is both."""
    with suppress(KeyError, TypeError, ValueError):
        written = decimal_schema["parameters"]["scale"]
        scale = int(written.text if isinstance(written, Number) else written)
        if abs(scale) <= _LARGEST_SCALE:
            return scale
    raise InvalidEvent("schema", "a Decimal in Kafka Connect's schema has no usable scale")
