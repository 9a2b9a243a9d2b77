"""The CloudEvents envelope: from bytes to a validated event, and back."""

import json
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, core_schema
from typing_extensions import TypedDict

from compledger.events.errors import InvalidEvent
from compledger.events.fields import (
    GENERAL,
    ID_PATTERN,
    SHORTCUT,
    TEXT_PATTERN,
    Id,
    Instant,
    excerpt,
    format_instant,
    parse_instant,
)
from compledger.events.headers import Headers as Headers
from compledger.events.headers import binary_attributes, declared_format, unquoted, wrap_binary
from compledger.events.json_text import parse
from compledger.events.limits import MAX_DEPTH, MAX_EVENT_BYTES
from compledger.events.models import INPUT_MODELS, Fact
from compledger.events.own import LEDGER_SOURCE, OWN_MODELS
from compledger.events.wrappers import foreign_format, unwrapped, without_prefix

CONTENT_TYPE = "application/cloudevents+json"


class Attributes(TypedDict):
    specversion: Literal["1.0"]
    id: Id
    source: Id
    type: Id
    time: Instant


class Event(NamedTuple):
    """Events sort as the contract orders them: the greatest is the latest."""

    time: int
    source: str
    id: str
    data: Fact

    @classmethod
    def of(cls, data: Fact, *, source: str, id: str, time: datetime | str) -> "Event":
        """There are no defaults, since sending an event again is safe only with the same id and time."""
        try:
            return cls(parse_instant(time), source, id, data)
        except ValueError as error:
            raise InvalidEvent("time", str(error)) from None


class Message(NamedTuple):
    """Bytes as a transport received them, and where: `claims.jsonl:12`, or `topic[0]@41`."""

    place: str
    value: bytes | None
    headers: Headers = ()
    # The whole size, where the transport kept only the start of something too large.
    size: int | None = None
    # Set by a transport that could not turn the bytes into UTF-8.
    fault: str | None = None


# A message, or the plain tuple of its fields, which passes between processes several times quicker.
MessageFields = tuple[str, bytes | None, Headers, int | None, str | None]

_quoted = json.JSONEncoder(ensure_ascii=False).encode
_attributes = TypeAdapter(Attributes).validator
_STORED_MODELS = INPUT_MODELS | OWN_MODELS
_ONLY_A_BRACKET = "not valid JSON: only a bracket. A file needs a whole event on each line, with no array around them"
_PATTERN_REASONS = {ID_PATTERN: "must not hold a control character", TEXT_PATTERN: "must not hold a NUL character"}


def decode(message: MessageFields) -> tuple[Event, str]:
    """The event in a publisher's message, and its text in structured mode with no wrapper. Raises InvalidEvent."""
    _, body, headers, size, fault = message
    if size or (body and len(body) > MAX_EVENT_BYTES):
        raise _too_large(size or len(body or b""))
    if fault:
        raise InvalidEvent("", fault)
    if not body:
        raise InvalidEvent("", "the message is empty")
    body = body.removeprefix(b"\xef\xbb\xbf")
    try:
        return _decode_plain(body, headers)
    except InvalidEvent:
        # Wrappers are looked for only now, so that a plain event pays nothing for them and is never taken for one.
        if reason := foreign_format(body, declared_format(headers)):
            raise InvalidEvent("", reason) from None
        if body in (b"[", b"{"):
            raise InvalidEvent("", _ONLY_A_BRACKET) from None
        parse(without_prefix(body))
        plain = unwrapped(body, binary=bool(binary_attributes(headers)))
        if plain == body:
            raise
    if len(plain) > MAX_EVENT_BYTES:
        raise _too_large(len(plain))
    return _decode_plain(plain, headers)


def _decode_plain(body: bytes, headers: Headers) -> tuple[Event, str]:
    if headers:
        body = _structured(body, headers)
    document = parse(body)
    if not isinstance(document, dict):
        raise InvalidEvent("", "an event must be a JSON object")
    if body.count(b"{") + body.count(b"[") > MAX_DEPTH and _too_deep(document):
        raise InvalidEvent("", f"nested more than {MAX_DEPTH} deep")
    try:
        attributes = _attributes.validate_python(document)
    except ValidationError as error:
        raise invalid(error) from None
    model = INPUT_MODELS.get(attributes["type"])
    if model is None:
        raise InvalidEvent("type", _why_not(attributes["type"]))
    if attributes["source"] == LEDGER_SOURCE:
        raise InvalidEvent("source", f"{LEDGER_SOURCE} is the ledger's own")
    data = document.get("data")
    if not isinstance(data, dict):
        raise InvalidEvent("data", "is required, as a JSON object")
    try:
        fact = model.__pydantic_validator__.validate_python(data)
    except ValidationError as error:
        raise invalid(error, "data") from None
    return Event(attributes["time"], attributes["source"], attributes["id"], fact), body.decode()


@cache
def _stored_reader(event_type: str) -> Callable[[str], dict[str, Fact]]:
    fields = {"data": core_schema.typed_dict_field(_STORED_MODELS[event_type].__pydantic_core_schema__)}
    return SchemaValidator(core_schema.typed_dict_schema(fields)).validate_json


def stored_fact(event_type: str, body: str) -> Fact:
    """The data of an event that the door has already accepted."""
    try:
        return _stored_reader(event_type)(body)["data"]
    except ValidationError:
        # The quick reader makes a float of a JSON number with decimals, which money refuses.
        return _STORED_MODELS[event_type].model_validate(parse(body.encode())["data"])


def encode(event: Event) -> str:
    source, event_id = _quoted(event.source), _quoted(event.id)
    return (
        f'{{"specversion":"1.0","id":{event_id},"source":{source},"type":"{event.data.event_type}",'
        f'"time":"{format_instant(event.time)}","data":{event.data.model_dump_json(exclude_unset=True)}}}'
    )


def encode_binary(event: Event) -> tuple[bytes, Headers]:
    """The value and the headers of a Kafka message in binary mode, or in structured mode if only that can hold it."""
    if unquoted(event.id) != event.id or unquoted(event.source) != event.source:
        # In a header, the id's own quotes would be taken off.
        return encode(event).encode(), [("content-type", CONTENT_TYPE.encode())]
    attributes = {"specversion": "1.0", "id": event.id, "source": event.source, "type": event.data.event_type}
    headers = {f"ce_{name}": text for name, text in attributes.items()}
    headers |= {"ce_time": format_instant(event.time), "content-type": "application/json"}
    return event.data.model_dump_json(exclude_unset=True).encode(), [(k, v.encode()) for k, v in headers.items()]


def difference(first: Event, second: Event) -> InvalidEvent | None:
    """The conflict between two events of one source and id, or None if they mean the same."""
    ours, theirs = _meaning(first), _meaning(second)
    for field, value in ours.items():
        if theirs[field] != value:
            return InvalidEvent(
                field,
                f"conflict: event {first.id!r} of source {first.source!r} was accepted with {_show(value)}, "
                f"and this one has {_show(theirs[field])}. Send a correction under a new id",
            )
    return None


def invalid(error: ValidationError, *parent: str) -> InvalidEvent:
    return first_fault(error.errors(include_url=False), *parent)


def first_fault(errors: Iterable[Mapping[str, Any]], *parent: str) -> InvalidEvent:
    """The first fault by field and reason, with the other faulty fields named after it."""
    faults = [fault for fault in errors if SHORTCUT not in fault["loc"]]
    # The last part of a location can be pydantic's name for one branch of a union, which means nothing to a user.
    places = [
        ".".join(
            ascii(part)[1:-1][:60] if isinstance(part, str) else str(part)
            for part in (*parent, *fault["loc"])
            if not str(part).startswith(("constrained-", "[key]", GENERAL))
        )
        for fault in faults
    ]
    first = faults[0]
    match first["type"]:
        case "missing":
            reason = "is required"
        case "extra_forbidden":
            reason = "is not a known field"
        case "value_error":
            reason = str(first["ctx"]["error"])
        case "string_pattern_mismatch" if first["ctx"]["pattern"] in _PATTERN_REASONS:
            reason = _PATTERN_REASONS[first["ctx"]["pattern"]]
        case "too_long" | "string_too_long":
            reason = first["msg"]
        case _:
            reason = f"{first['msg'].removeprefix('Input ')}, not {excerpt(first['input'])}"
    others = [place for place in dict.fromkeys(places) if place != places[0]]
    return InvalidEvent(places[0], f"{reason} (also wrong: {', '.join(others[:5])})" if others else reason)


def _meaning(event: Event) -> dict[str, Any]:
    data = {f"data.{name}": value for name, value in event.data.meaning().items()}
    return {"type": event.data.event_type, **data, "time": format_instant(event.time)}


def _show(value: object) -> str:
    if isinstance(value, Mapping):
        value = ", ".join(f"{key} {amount}" for key, amount in sorted(value.items()))
    elif isinstance(value, set):
        value = ", ".join(sorted(value))
    return "nothing" if value is None else excerpt(str(value))


def _too_large(size: int) -> InvalidEvent:
    return InvalidEvent("", f"the message has {size:,} bytes: the limit is {MAX_EVENT_BYTES:,}")


def _too_deep(document: object) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH):
        children = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for values in children for child in values if isinstance(child, dict | list)]  # type: ignore[attr-defined]
    return bool(level)


def _why_not(event_type: str) -> str:
    if event_type in OWN_MODELS:
        return f"{event_type} is the ledger's own type, which a publisher cannot send"
    near = get_close_matches(event_type, INPUT_MODELS, n=1)
    return f"{excerpt(event_type)} is not a known event type" + (f": did you mean {near[0]}?" if near else "")


def _structured(body: bytes, headers: Headers) -> bytes:
    attributes = {}
    for name, value in binary_attributes(headers).items():
        try:
            attributes[name] = unquoted(value.decode())
        except UnicodeDecodeError:
            raise InvalidEvent(ascii(f"ce_{name}")[1:-1][:60], "the header is not UTF-8") from None
    if not attributes:
        return body
    # Parsed alone first: pasted into the envelope unchecked, a value could close it and add attributes of its own.
    parse(body)
    wrapped = wrap_binary(body, attributes)
    if len(wrapped) > MAX_EVENT_BYTES:
        raise _too_large(len(wrapped))
    return wrapped
