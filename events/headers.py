"""An event's attributes in binary mode, where they travel as `ce_` headers."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress

from compledger.events import connect

Headers = Iterable[tuple[str, bytes | None]]

_QUOTING_STARTS = (b'"', b"{")
_FORMAT_HEADERS = ("content-type", "ce_datacontenttype")


def binary_attributes(headers: Headers) -> dict[str, bytes]:
    """The `ce_` headers of a message in binary mode, as they were written; empty for one in structured mode."""
    attributes = {}
    for name, value in headers:
        lower_name = name.lower()
        if value is None:
            continue
        if lower_name == "content-type" and value.lower().startswith(b"application/cloudevents"):
            return {}
        if lower_name.startswith("ce_"):
            attributes[lower_name.removeprefix("ce_")] = value
    return attributes


def attribute_texts(headers: Headers) -> dict[str, str]:
    """As `binary_attributes`, as unquoted text, for a message that may be faulty."""
    return {name: unquoted(value.decode(errors="replace")) for name, value in binary_attributes(headers).items()}


def wrap_binary(body: bytes, attributes: Mapping[str, str]) -> bytes:
    """The event in structured mode, from its data and its attributes."""
    envelope = {name: value for name, value in attributes.items() if name != "data"}
    # The body goes in as the bytes that were sent, so the object is left open for it.
    opening = json.dumps(envelope, ensure_ascii=False).removesuffix("}")
    if envelope:
        opening += ", "
    return opening.encode(errors="surrogatepass") + b'"data": ' + body + b"}"


def unquoted(value: str) -> str:
    """A header's text, without the quotes or the wrapper that Kafka Connect's JsonConverter writes."""
    if not value.startswith(('"', "{")):
        return value
    with suppress(ValueError, RecursionError):
        held = json.loads(value)
        if connect.is_wrapper(held):
            held = held["payload"]
        if isinstance(held, str):
            return held
    return value


def literal(value: bytes) -> bytes:
    """The header that `unquoted` reads as exactly this value, even if it has quotes of its own."""
    text = value.decode(errors="surrogateescape")
    return value if unquoted(text) == text else in_quotes(value)


def in_quotes(value: bytes) -> bytes:
    """A header's value as a JSON string. Bytes that are not UTF-8 stay as they are."""
    text = value.decode(errors="surrogateescape")
    return json.dumps(text, ensure_ascii=False).encode(errors="surrogateescape")


def quoted_identity(headers: Headers) -> tuple[str, str] | None:
    """The source and id with their quotes on, if either header has any."""
    for _, value in headers:
        if value and value.startswith(_QUOTING_STARTS):
            break
    else:
        return None
    attributes = binary_attributes(headers)
    source = attributes.get("source", b"").decode(errors="replace")
    event_id = attributes.get("id", b"").decode(errors="replace")
    if unquoted(source) == source and unquoted(event_id) == event_id:
        return None
    return source, event_id


def declared_format(headers: Headers) -> str:
    """What the headers say that the value is written in."""
    formats = [value.decode("latin-1") for name, value in headers if value and name.lower() in _FORMAT_HEADERS]
    return " ".join(formats)
