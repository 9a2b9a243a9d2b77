"""Two ways to read JSON. `parse` is strict, and judges an event.

`read` and `write` are for editing a message without judging it: numbers, repeated keys and bad bytes stay as they were.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jiter

from compledger.events.errors import InvalidEvent
from compledger.events.fields import escaped

_LONGEST_CAUSE = 200

# A value as JSON, with text outside ASCII left as it is.
quoted = json.JSONEncoder(ensure_ascii=False).encode


def parse(body: bytes) -> Any:
    """A JSON document, in which a number with decimals is a Decimal. Raises InvalidEvent."""
    try:
        return jiter.from_json(
            body, allow_inf_nan=False, catch_duplicate_keys=True, float_mode="decimal", cache_mode="keys"
        )
    except (ValueError, ArithmeticError) as error:
        raise InvalidEvent("", _why_not_json(body, error)) from None


def _why_not_json(body: bytes, error: Exception) -> str:
    try:
        body.decode()
    except UnicodeDecodeError as undecodable:
        return f"not UTF-8: byte {undecodable.start + 1} cannot be read"
    # jiter gives the position only in its text. Its "line 1" would contradict the line of the file.
    cause = escaped(str(error).replace("line 1 column", "column"))
    return f"not valid JSON: {cause[:_LONGEST_CAUSE]}"


@dataclass(frozen=True)
class Number:
    """A JSON number as it was written. A float would lose cents."""

    text: str


class _RepeatedKey(str):
    """The second use of a key in one object. It equals no other key, so that both values survive."""

    __slots__ = ()
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


def _object(members: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    json_object: dict[str, Any] = {}
    for name, value in members:
        if name in json_object:
            name = _RepeatedKey(name)
        json_object[name] = value
    return json_object


_decoder = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=Number, parse_int=Number, parse_constant=Number, strict=False
)


def read(body: bytes) -> Any:
    """A document to edit. Raises ValueError or RecursionError if the bytes have not even the shape of JSON."""
    return _decoder.decode(body.decode("utf-8-sig", errors="surrogateescape"))


def write(document: Any) -> bytes:
    """A document that `read` gave, as JSON without spaces."""
    return to_bytes(_text(document))


def to_bytes(text: str) -> bytes:
    """Text that `read` gave, in UTF-8. What was not UTF-8 is still not."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")


def _text(value: Any) -> str:
    if isinstance(value, Number):
        return value.text
    if isinstance(value, dict):
        members = [f"{quoted(name)}:{_text(member)}" for name, member in value.items()]
        return "{" + ",".join(members) + "}"
    if isinstance(value, list):
        items = [_text(item) for item in value]
        return "[" + ",".join(items) + "]"
    return quoted(value)
