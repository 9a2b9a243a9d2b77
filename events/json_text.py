"""Two ways to read JSON. `parse` is strict, and judges an event.

`read` and `write` are for editing a message without judging it: numbers, repeated keys and bad bytes stay as they were.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jiter

from compledger.events.errors import InvalidEvent

_quoted = json.JSONEncoder(ensure_ascii=False).encode


def parse(body: bytes) -> Any:
    """Raises InvalidEvent. A number with decimals is a Decimal."""
    try:
        return jiter.from_json(
            body, allow_inf_nan=False, catch_duplicate_keys=True, float_mode="decimal", cache_mode="keys"
        )
    except (ValueError, ArithmeticError) as error:
        try:
            body.decode()
        except UnicodeDecodeError as undecodable:
            raise InvalidEvent("", f"not UTF-8: byte {undecodable.start + 1} cannot be read") from None
        cause = ascii(str(error).replace("line 1 column", "column"))[1:-1]
        raise InvalidEvent("", f"not valid JSON: {cause[:200]}") from None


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
