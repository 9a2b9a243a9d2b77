"""CloudEvents over HTTP, in structured, batch and binary mode."""

import json
import re
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

from fastapi import Request
from starlette.exceptions import HTTPException

from compledger.events.envelope import CONTENT_TYPE, Message
from compledger.events.headers import in_quotes, literal
from compledger.events.wrappers import foreign_format, without_prefix

BATCH_TYPE = "application/cloudevents-batch+json"
LARGEST_BATCH = 10_000
# Numbers stay text: this reader only finds where each event ends.
_SCAN = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode
_SPACE = re.compile(r"[ \t\r\n]*")
_QUOTED_STRING = re.compile(rb'"((?:[^"\\]|\\.)*)"')


def _skip(text: str, index: int) -> int:
    space = _SPACE.match(text, index)
    return space.end() if space else index


def _elements(body: bytes) -> Iterator[bytes]:
    """Each element of a JSON array as it was written, since the journal keeps an event's own text."""
    text = body.decode("utf-8-sig")
    index = _skip(text, 0)
    if not text.startswith("[", index):
        raise ValueError("it does not start with [")
    index, count = _skip(text, index + 1), 0
    more = not text.startswith("]", index)
    while more:
        if (count := count + 1) > LARGEST_BATCH:
            raise HTTPException(413, f"A batch can hold at most {LARGEST_BATCH:,} events")
        end = _SCAN(text, index)[1]
        yield text[index:end].encode()
        index = _skip(text, end)
        if more := text.startswith(",", index):
            index = _skip(text, index + 1)
    if text[index:].rstrip(" \t\r\n") != "]":
        raise ValueError(f"a comma or the closing ] is expected at character {index + 1}")


def _attribute(header: bytes) -> bytes:
    """A `ce-` header's value as a Kafka header. The HTTP binding takes quotes off first, and then percent-decodes."""
    quoted = _QUOTED_STRING.fullmatch(header)
    if quoted is None:
        return literal(unquote_to_bytes(header))
    # The door is shown that it had quotes, since a ledger may hold the event with them.
    return in_quotes(unquote_to_bytes(re.sub(rb"\\(.)", rb"\1", quoted[1])))


def _messages(request: Request, body: bytes) -> tuple[list[Message], bool]:
    """The messages, and whether the body was JSON of the right shape at all."""
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    # Named as on Kafka, so that one reader serves both. No other header is kept: one of them is the token.
    headers = [(f"ce_{k[3:].decode('latin-1')}", _attribute(v)) for k, v in request.headers.raw if k[:3] == b"ce-"]
    foreign = foreign_format(body, kind)
    if kind in (CONTENT_TYPE, BATCH_TYPE):
        headers = []
    elif not headers and kind != "application/json":
        cause = f"The body is {foreign}. " if foreign else ""
        raise HTTPException(415, f"{cause}Send {CONTENT_TYPE}, {BATCH_TYPE}, or binary mode with ce- headers")
    try:
        if kind == BATCH_TYPE or (kind != CONTENT_TYPE and not headers and body.lstrip().startswith(b"[")):
            return [Message(f"event {number}", one) for number, one in enumerate(_elements(body), 1)], True
    except (ValueError, RecursionError) as error:
        return [Message("the batch", body, fault=f"a batch must be a JSON array: {str(error)[:200]}")], False
    try:
        json.loads(without_prefix(body), parse_int=str)
    except (ValueError, RecursionError):
        # The door is not given the content type, which may be all that names the format.
        return [Message("event 1", body, headers, fault=foreign)], False
    return [Message("event 1", body, headers)], True
