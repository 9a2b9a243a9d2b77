"""What producers put around an event's JSON: Schema Registry's prefix, Kafka Connect's wrapper and `data_base64`."""

from base64 import b64decode
from codecs import BOM_UTF8
from typing import Any

from compledger.events import connect, json_text
from compledger.events.codes import Code
from compledger.events.errors import InvalidEvent
from compledger.events.notices import Notice

# A zero, and the schema's id in four bytes.
PREFIX_BYTES = 5
_AVRO_MARKS = (b"Obj\x01", b"\xc3\x01")
# A message in big-endian UTF-16 or UTF-32 starts with a zero too.
_WIDE_JSON = (b"\0{\0", b"\0\0\0{\0\0\0")


def without_prefix(body: bytes) -> bytes:
    """The JSON behind Schema Registry's prefix. Any other bytes are returned whole."""
    if body.startswith(b"\0") and _starts_as_json(body[PREFIX_BYTES:]):
        return body[PREFIX_BYTES:]
    return body


def foreign_format(body: bytes, content_type: str = "") -> Notice | None:
    """The reason to reject a body that shows itself to be Avro or Protobuf, or whose content type says so."""
    if _starts_as_json(without_prefix(body)):
        return None
    if "avro" in content_type.lower() or body.startswith(_AVRO_MARKS):
        format_name = "Avro"
    elif "proto" in content_type.lower():
        format_name = "Protobuf"
    elif body.startswith(b"\0") and len(body) > PREFIX_BYTES and not body.startswith(_WIDE_JSON):
        # Only the registry knows which.
        schema_id = int.from_bytes(body[1:PREFIX_BYTES])
        format_name = f"Avro or Protobuf, by its Schema Registry prefix (schema id {schema_id})"
    else:
        return None
    return Notice(Code.REJECTED_FOREIGN_FORMAT, f"not JSON but {format_name}: the ledger reads only JSON")


def unwrapped(body: bytes, *, binary: bool) -> bytes:
    """A message's value as it would be if sent plainly. Raises InvalidEvent if a wrapper holds no JSON.

    In binary mode the value is the event's data. What has no wrapper is returned as it is, valid or not.
    """
    body = without_prefix(body)
    if b"payload" not in body and b"data_base64" not in body:
        return body
    try:
        document = json_text.read(body)
        plain = _without_connect(document)
        if not binary and isinstance(plain, dict):
            plain = _with_plain_data(plain)
        if plain is document:
            return body
        return json_text.write(plain)
    except (ValueError, RecursionError):
        return body


def _starts_as_json(body: bytes) -> bool:
    return body.removeprefix(BOM_UTF8).lstrip().startswith((b"{", b"["))


def _without_connect(document: Any) -> Any:
    """What a document holds inside any number of Kafka Connect's wrappers."""
    while connect.is_wrapper(document):
        document = connect.payload(document)
        if isinstance(document, str):
            document = json_text.to_bytes(document)
        if isinstance(document, bytes):
            document = _held_json(document, "payload")
        if not isinstance(document, dict):
            raise InvalidEvent("payload", "must be a JSON object, or text that holds one")
    return document


def _with_plain_data(event: dict[str, Any]) -> dict[str, Any]:
    """An event with its data taken out of Connect's wrapper or `data_base64`. With neither, it is the same object."""
    data = event.get("data")
    if connect.is_wrapper(data):
        return event | {"data": _without_connect(data)}
    # Beside `data`, a `data_base64` is an unknown field.
    if data is not None or event.get("data_base64") is None:
        return event
    plain_event = {name: value for name, value in event.items() if name != "data_base64"}
    plain_event["data"] = _data_from_base64(event)
    return plain_event


def _data_from_base64(event: dict[str, Any]) -> dict[str, Any]:
    try:
        # MIME encoders break their lines.
        unbroken = "".join(event["data_base64"].split())
        held = b64decode(unbroken, validate=True)
    except (AttributeError, ValueError):
        raise InvalidEvent("data_base64", "is not base64") from None
    content_type = str(event.get("datacontenttype"))
    data = _without_connect(_held_json(held, "data_base64", content_type))
    if not isinstance(data, dict):
        raise InvalidEvent("data_base64", "must hold a JSON object")
    return data


def _held_json(held: bytes, field: str, content_type: str = "") -> Any:
    """The JSON in the bytes that a wrapper's field holds. Raises InvalidEvent, naming that field."""
    try:
        return json_text.read(without_prefix(held))
    except (ValueError, RecursionError) as error:
        reason = foreign_format(held, content_type) or f"does not hold JSON: {error}"
        raise InvalidEvent(field, reason) from None
