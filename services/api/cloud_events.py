"""Reads an HTTP request as CloudEvents, in structured, batch or binary mode."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from fastapi import Request
from starlette.exceptions import HTTPException

from compledger.events.envelope import CONTENT_TYPE, Message
from compledger.events.headers import in_quotes, literal
from compledger.events.wrappers import foreign_format, without_prefix

BATCH_TYPE = "application/cloudevents-batch+json"
LARGEST_BATCH = 10_000
_LONGEST_CAUSE = 200
# Numbers stay text: this reader only finds where each event ends.
_SCANNER = json.JSONDecoder(parse_int=str, parse_float=str)
_SPACE = re.compile(r"[ \t\r\n]*")
_QUOTED_STRING = re.compile(rb'"(?P<content>(?:[^"\\]|\\.)*)"')


class SentMessages(NamedTuple):
    """What a request holds for the door. `is_readable` says whether its body was JSON of the right shape at all."""

    messages: list[Message]
    is_readable: bool


def read_messages(request: Request, body: bytes) -> SentMessages:
    """A request's messages. The content type gives the mode, and for plain JSON the headers and the body do."""
    media_type, _, _ = request.headers.get("content-type", "").partition(";")
    media_type = media_type.strip().lower()
    if media_type == BATCH_TYPE:
        return _batch(body)
    if media_type == CONTENT_TYPE:
        return _single_event(body, media_type, headers=[])
    if headers := _event_headers(request):
        return _single_event(body, media_type, headers)
    if media_type != "application/json":
        raise _unsupported(body, media_type)
    if body.lstrip().startswith(b"["):
        return _batch(body)
    return _single_event(body, media_type, headers=[])


def _unsupported(body: bytes, media_type: str) -> HTTPException:
    advice = f"Send {CONTENT_TYPE}, {BATCH_TYPE}, or binary mode with ce- headers"
    if foreign_reason := foreign_format(body, media_type):
        return HTTPException(415, f"The body is {foreign_reason}. {advice}")
    return HTTPException(415, advice)


def _single_event(body: bytes, media_type: str, headers: list[tuple[str, bytes]]) -> SentMessages:
    try:
        json.loads(without_prefix(body), parse_int=str)
    except (ValueError, RecursionError):
        # The door is not given the content type, which may be all that names the format.
        unreadable = Message("event 1", body, headers, fault=foreign_format(body, media_type))
        return SentMessages([unreadable], is_readable=False)
    return SentMessages([Message("event 1", body, headers)], is_readable=True)


def _batch(body: bytes) -> SentMessages:
    try:
        messages = [Message(f"event {number}", element) for number, element in enumerate(_array_elements(body), 1)]
    except (ValueError, RecursionError) as error:
        cause = str(error)[:_LONGEST_CAUSE]
        unreadable = Message("the batch", body, fault=f"a batch must be a JSON array: {cause}")
        return SentMessages([unreadable], is_readable=False)
    return SentMessages(messages, is_readable=True)


def _array_elements(body: bytes) -> Iterator[bytes]:
    """Each element of a JSON array as it was written, since the journal keeps an event's own text."""
    text = body.decode("utf-8-sig")
    index = _after_space(text, 0)
    if not text.startswith("[", index):
        raise ValueError("it does not start with [")
    index = _after_space(text, index + 1)
    count = 0
    has_more = not text.startswith("]", index)
    while has_more:
        count += 1
        if count > LARGEST_BATCH:
            raise HTTPException(413, f"A batch can hold at most {LARGEST_BATCH:,} events")
        _, end = _SCANNER.raw_decode(text, index)
        yield text[index:end].encode()
        index = _after_space(text, end)
        has_more = text.startswith(",", index)
        if has_more:
            index = _after_space(text, index + 1)
    if text[index:].rstrip(" \t\r\n") != "]":
        raise ValueError(f"a comma or the closing ] is expected at character {index + 1}")


def _after_space(text: str, index: int) -> int:
    space = _SPACE.match(text, index)
    return space.end() if space else index


def _event_headers(request: Request) -> list[tuple[str, bytes]]:
    """The `ce-` headers, named as on Kafka so that one reader serves both. No other is kept: one is the token."""
    headers = []
    for name, value in request.headers.raw:
        if name.startswith(b"ce-"):
            attribute = name.removeprefix(b"ce-").decode("latin-1")
            headers.append((f"ce_{attribute}", _as_kafka_header(value)))
    return headers


def _as_kafka_header(value: bytes) -> bytes:
    """A `ce-` header's value as a Kafka header. The HTTP binding takes quotes off first, and then percent-decodes."""
    quoted = _QUOTED_STRING.fullmatch(value)
    if quoted is None:
        return literal(unquote_to_bytes(value))
    unescaped = re.sub(rb"\\(.)", rb"\1", quoted["content"])
    # The door is shown that it had quotes, since a ledger may hold the event with them.
    return in_quotes(unquote_to_bytes(unescaped))
