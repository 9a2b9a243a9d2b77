"""Reads JSON and writes it again with its faults intact, for code that edits a message without judging it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

_quoted = json.JSONEncoder(ensure_ascii=False).encode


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
    found: dict[str, Any] = {}
    for key, value in members:
        found[_RepeatedKey(key) if key in found else key] = value
    return found


_decoder = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=Number, parse_int=Number, parse_constant=Number, strict=False
)


def read(body: bytes) -> Any:
    """Raises ValueError or RecursionError if the bytes have not even the shape of JSON."""
    return _decoder.decode(body.decode("utf-8-sig", errors="surrogateescape"))


def write(document: Any) -> bytes:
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
        return "{" + ",".join([f"{_quoted(key)}:{_text(member)}" for key, member in value.items()]) + "}"
    if isinstance(value, list):
        return "[" + ",".join([_text(item) for item in value]) + "]"
    return _quoted(value)
