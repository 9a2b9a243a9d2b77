"""The CloudEvents envelope: from bytes to a validated event, and back."""

from codecs import BOM_UTF8
from collections.abc import Callable
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, core_schema
from typing_extensions import TypedDict

from compledger.events.errors import InvalidEvent
from compledger.events.faults import invalid, shown_name
from compledger.events.fields import Id, Instant, excerpt, format_instant, parse_instant
from compledger.events.headers import Headers, binary_attributes, declared_format, unquoted, wrap_binary
from compledger.events.json_text import parse, quoted
from compledger.events.limits import MAX_DEPTH, MAX_EVENT_BYTES
from compledger.events.models import INPUT_MODELS, Fact
from compledger.events.named_rows import from_fields
from compledger.events.own import LEDGER_SOURCE, OWN_MODELS
from compledger.events.wrappers import foreign_format, unwrapped, without_prefix

CONTENT_TYPE = "application/cloudevents+json"


class Attributes(TypedDict):
    """The CloudEvents attributes that every event must have beside its data."""

    specversion: Literal["1.0"]
    id: Id
    source: Id
    type: Id
    time: Instant


class Event(NamedTuple):
    """A fact, with who sent it and when. `time` is in nanoseconds since 1970.

    Events sort by time, then source, then id. The greatest is the latest, which stands when two state the same thing.
    """

    time: int
    source: str
    id: str
    data: Fact

    @classmethod
    def of(cls, data: Fact, *, source: str, id: str, time: datetime | str) -> "Event":
        """An event to send. Nothing has a default, since sending it again is safe only with the same id and time."""
        try:
            return cls(time=parse_instant(time), source=source, id=id, data=data)
        except ValueError as error:
            raise InvalidEvent("time", str(error)) from None


class Message(NamedTuple):
    """Bytes as a transport received them, and where: `claims.jsonl:12`, or `topic[0]@41`."""

    place: str
    value: bytes | None
    headers: Headers = ()
    # The whole size, where the transport kept only the start of something too large.
    size: int | None = None
    # Why the transport could not read the bytes, as when they are not text. A Notice's code is kept with the rejection.
    fault: str | None = None


# A message, or the plain tuple of its fields, which passes between processes several times quicker.
MessageFields = tuple[str, bytes | None, Headers, int | None, str | None]

_attributes_validator = TypeAdapter(Attributes).validator
_STORED_MODELS = INPUT_MODELS | OWN_MODELS
_ONLY_A_BRACKET = "not valid JSON: only a bracket. A file needs a whole event on each line, with no array around them"


event_from_fields = from_fields(Event)


def decode(message: MessageFields) -> tuple[Event, str]:
    """The event in a publisher's message, and its text in structured mode with no wrapper. Raises InvalidEvent."""
    _place, body, headers, size_before_cut, fault = message
    if size_before_cut:
        raise _too_large(size_before_cut)
    if body and len(body) > MAX_EVENT_BYTES:
        raise _too_large(len(body))
    if fault:
        raise InvalidEvent("", fault)
    if not body:
        raise InvalidEvent("", "the message is empty")
    body = body.removeprefix(BOM_UTF8)
    try:
        return _decode_plain(body, headers)
    except InvalidEvent:
        # Wrappers are sought only after a failure, so a plain event pays nothing for them and is never taken for one.
        _check_is_json(body, headers)
        plain_body = unwrapped(body, binary=bool(binary_attributes(headers)))
        if plain_body == body:
            raise
    if len(plain_body) > MAX_EVENT_BYTES:
        raise _too_large(len(plain_body))
    return _decode_plain(plain_body, headers)


def _check_is_json(body: bytes, headers: Headers) -> None:
    """Raises InvalidEvent, with the most helpful reason, unless the body is JSON or JSON behind a prefix."""
    if reason := foreign_format(body, declared_format(headers)):
        raise InvalidEvent("", reason) from None
    if body in (b"[", b"{"):
        raise InvalidEvent("", _ONLY_A_BRACKET) from None
    parse(without_prefix(body))


def _decode_plain(body: bytes, headers: Headers) -> tuple[Event, str]:
    """As `decode`, for a body with no wrapper. It runs for every event, so its steps are not separate calls."""
    if headers:
        body = _structured(body, headers)
    document = parse(body)
    if not isinstance(document, dict):
        raise InvalidEvent("", "an event must be a JSON object")
    # Counting brackets is far quicker than walking the document, and nearly always settles it.
    opening_brackets = body.count(b"{") + body.count(b"[")
    if opening_brackets > MAX_DEPTH and _is_too_deep(document):
        raise InvalidEvent("", f"nested more than {MAX_DEPTH} deep")

    try:
        attributes = _attributes_validator.validate_python(document)
    except ValidationError as error:
        raise invalid(error) from None
    model = INPUT_MODELS.get(attributes["type"])
    if model is None:
        raise InvalidEvent("type", _why_type_is_refused(attributes["type"]))
    if attributes["source"] == LEDGER_SOURCE:
        raise InvalidEvent("source", f"{LEDGER_SOURCE} is the ledger's own")

    data = document.get("data")
    if not isinstance(data, dict):
        raise InvalidEvent("data", "is required, as a JSON object")
    try:
        fact = model.__pydantic_validator__.validate_python(data)
    except ValidationError as error:
        raise invalid(error, "data") from None
    event = event_from_fields((attributes["time"], attributes["source"], attributes["id"], fact))
    return event, body.decode()


def _structured(body: bytes, headers: Headers) -> bytes:
    """A message in binary mode as one in structured mode. Any other body is returned as it is."""
    attributes = {}
    for name, value in binary_attributes(headers).items():
        try:
            attributes[name] = unquoted(value.decode())
        except UnicodeDecodeError:
            raise InvalidEvent(shown_name(f"ce_{name}"), "the header is not UTF-8") from None
    if not attributes:
        return body
    # Parsed alone first: pasted into the envelope unchecked, a value could close it and add attributes of its own.
    parse(body)
    wrapped = wrap_binary(body, attributes)
    if len(wrapped) > MAX_EVENT_BYTES:
        raise _too_large(len(wrapped))
    return wrapped


def _too_large(size: int) -> InvalidEvent:
    return InvalidEvent("", f"the message has {size:,} bytes: the limit is {MAX_EVENT_BYTES:,}")


def _is_too_deep(document: dict[str, Any]) -> bool:
    containers: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        members: list[Any] = []
        for container in containers:
            members += container.values() if isinstance(container, dict) else container
        containers = [member for member in members if isinstance(member, dict | list)]
    return bool(containers)


def _why_type_is_refused(event_type: str) -> str:
    if event_type in OWN_MODELS:
        return f"{event_type} is the ledger's own type, which a publisher cannot send"
    reason = f"{excerpt(event_type)} is not a known event type"
    if near_types := get_close_matches(event_type, INPUT_MODELS, n=1):
        [nearest] = near_types
        return f"{reason}: did you mean {nearest}?"
    return reason


@cache
def _stored_reader(event_type: str) -> Callable[[str], dict[str, Fact]]:
    """A function that reads an event's data from its text in one pass, and skips its attributes."""
    data_schema = _STORED_MODELS[event_type].__pydantic_core_schema__
    event_schema = core_schema.typed_dict_schema({"data": core_schema.typed_dict_field(data_schema)})
    return SchemaValidator(event_schema).validate_json


def stored_fact(event_type: str, body: str) -> Fact:
    """The data of an event that the door has already accepted."""
    try:
        return _stored_reader(event_type)(body)["data"]
    except ValidationError:
        # The quick reader makes a float of a JSON number with decimals, which money refuses.
        document = parse(body.encode())
        return _STORED_MODELS[event_type].model_validate(document["data"])


def encode(event: Event) -> str:
    """An event's text in structured mode."""
    source = quoted(event.source)
    event_id = quoted(event.id)
    data = event.data.model_dump_json(exclude_unset=True)
    return (
        f'{{"specversion":"1.0","id":{event_id},"source":{source},"type":"{event.data.event_type}",'
        f'"time":"{format_instant(event.time)}","data":{data}}}'
    )


def encode_binary(event: Event) -> tuple[bytes, Headers]:
    """The value and the headers of a Kafka message in binary mode, or in structured mode if only that can hold it."""
    if unquoted(event.id) != event.id or unquoted(event.source) != event.source:
        # In a header, the id's own quotes would be taken off.
        return encode(event).encode(), [("content-type", CONTENT_TYPE.encode())]
    header_texts = {
        "ce_specversion": "1.0",
        "ce_id": event.id,
        "ce_source": event.source,
        "ce_type": event.data.event_type,
        "ce_time": format_instant(event.time),
        "content-type": "application/json",
    }
    value = event.data.model_dump_json(exclude_unset=True).encode()
    headers = [(name, text.encode()) for name, text in header_texts.items()]
    return value, headers
