"""Messages that the door refused, kept with their bytes so that they can be repaired."""

import dataclasses
import json
import time
from base64 import b64encode
from collections.abc import Collection, Iterable, Iterator
from hashlib import sha256

from sqlalchemy import Connection, select

from compledger.events.envelope import Attributes, Message, decode
from compledger.events.errors import InvalidEvent
from compledger.events.headers import Headers, attribute_texts, wrap_binary
from compledger.events.limits import (
    MAX_ID_LENGTH,
    MAX_KEPT_BYTES,
    MAX_KEPT_HEADER_BYTES,
    MAX_KEPT_HEADERS,
    MAX_KEPT_TEXT_LENGTH,
)
from compledger.events.own import MessageRejected
from compledger.events.unknown_fields import blanked
from compledger.events.wrappers import unwrapped, without_prefix
from compledger.journal import outbox
from compledger.journal.sql import insert_rows, one_of, storable
from compledger.journal.tables import rejections

# Base64 grows by a third, and the announcement must itself fit in a Kafka message.
_ANNOUNCED_BYTES = 500_000
_NEEDED_HEADERS = {"content-type", *(f"ce_{name}" for name in Attributes.__annotations__)}


@dataclasses.dataclass(frozen=True)
class Rejection:
    """`size` is that of the message as it came. `raw` and `headers` are what is kept of it."""

    place: str
    field: str
    reason: str
    size: int
    raw: bytes | None = dataclasses.field(repr=False)
    headers: tuple[tuple[str, bytes | None], ...] = dataclasses.field(repr=False)
    # The fingerprint of the message as it came, which cannot be worked out from a part of it.
    whole_fingerprint: str | None = dataclasses.field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, message: Message, error: InvalidEvent, *, drop_unknown: bool = False) -> "Rejection":
        kept = message
        if drop_unknown:
            kept = blanked(message)
            error = _as_said_of(kept, error)
        size = message.size or len(message.value or b"")
        headers = _bounded(kept.headers)
        if headers != tuple(map(tuple, kept.headers)):
            size += sum(len(name) + len(value or b"") for name, value in message.headers)
        return cls(
            place=_shortened(message.place),
            field=_shortened(error.field),
            reason=_shortened(error.reason),
            size=size,
            raw=kept.value and kept.value[:MAX_KEPT_BYTES],
            headers=headers,
            whole_fingerprint=fingerprint(message),
        )

    def headers_json(self) -> str:
        return _headers_json(self.headers)

    def as_line(self) -> bytes:
        """The message as one line in structured mode with no wrapper, faults and all."""
        raw = self.raw or b""
        attributes = attribute_texts(self.headers)
        try:
            raw = unwrapped(raw, binary=bool(attributes))
        except InvalidEvent:
            raw = without_prefix(raw)
        if attributes:
            raw = wrap_binary(raw or b"null", attributes)
        return raw.replace(b"\r", b" ").replace(b"\n", b" ")

    def fingerprint(self) -> str:
        return self.whole_fingerprint or fingerprint(Message(self.place, self.raw, self.headers))


def fingerprint(message: Message) -> str:
    """What tells a message that is delivered again from a new one. Ledgers hold these, so it can never change."""
    digest = sha256(f"{storable(message.place)}\0{_headers_json(message.headers)}\0".encode())
    digest.update(message.value or b"")
    return digest.hexdigest()


def _headers_json(headers: Headers) -> str:
    return json.dumps([(name, None if value is None else value.decode("latin-1")) for name, value in headers])


def _as_said_of(kept: Message, error: InvalidEvent) -> InvalidEvent:
    """The same fault, found in what is kept. The original's reason can quote a value that was dropped."""
    try:
        decode(kept)
    except InvalidEvent as again:
        if error.field and again.field == error.field:
            return again
    return error


def _shortened(text: str) -> str:
    """Both ends stay, as a place ends with its line's number."""
    if len(text) > MAX_KEPT_TEXT_LENGTH:
        half = MAX_KEPT_TEXT_LENGTH // 2 - 2
        text = f"{text[:half]}...{text[-half:]}"
    return storable(text)


def _bounded(headers: Headers) -> tuple[tuple[str, bytes | None], ...]:
    kept = list(headers)
    if len(kept) > MAX_KEPT_HEADERS:
        kept = sorted(kept, key=lambda header: header[0].lower() not in _NEEDED_HEADERS)[:MAX_KEPT_HEADERS]
    return tuple((name[:MAX_ID_LENGTH], value and value[:MAX_KEPT_HEADER_BYTES]) for name, value in kept)


def recorded(connection: Connection, fingerprints: Collection[str]) -> set[str]:
    """Those of the fingerprints that a kept rejection has."""
    if not fingerprints:
        return set()
    column = rejections.c.fingerprint
    return set(connection.scalars(select(column).where(one_of(column, fingerprints))))


def unrecorded(connection: Connection, refused: Iterable[Rejection]) -> dict[str, Rejection]:
    """Those that are not kept yet, by fingerprint."""
    new = {rejection.fingerprint(): rejection for rejection in refused}
    for known in recorded(connection, new):
        del new[known]
    return new


def record(connection: Connection, refused: Iterable[Rejection]) -> None:
    """Keeps and announces each rejection once, however often its message is delivered."""
    new = unrecorded(connection, refused)
    now = time.time_ns()
    rows = [(key, now, r.place, r.field, r.reason, r.size, r.raw, r.headers_json()) for key, r in new.items()]
    insert_rows(connection, rejections, rows, columns=rejections.c.keys()[1:])
    outbox.announce(connection, map(_announcement, new.values()))


def _announcement(rejection: Rejection) -> MessageRejected:
    raw = (rejection.raw or b"")[:_ANNOUNCED_BYTES]
    return MessageRejected(
        place=rejection.place,
        field=rejection.field,
        reason=rejection.reason,
        size=rejection.size,
        raw_base64=b64encode(raw).decode(),
        truncated=len(raw) < rejection.size,
    )


def listed(connection: Connection, after: int = 0, limit: int | None = None) -> Iterator[tuple[int, int, Rejection]]:
    """Each rejection with its number and the time it was recorded, oldest first."""
    query = select(rejections).where(rejections.c.number > after).order_by(rejections.c.number).limit(limit)
    for row in connection.execute(query.execution_options(yield_per=100)):
        headers = tuple(
            (name, None if text is None else text.encode("latin-1")) for name, text in json.loads(row.headers)
        )
        rejection = Rejection(row.place, row.field, row.reason, row.size, row.raw, headers, row.fingerprint)
        yield row.number, row.recorded_at, rejection


def latest(connection: Connection, count: int) -> list[tuple[int, int, Rejection]]:
    brief = select(*(rejections.c[name] for name in ("number", "recorded_at", "place", "field", "reason", "size")))
    rows = connection.execute(brief.order_by(rejections.c.number.desc()).limit(count))
    return [(row[0], row[1], Rejection(row.place, row.field, row.reason, row.size, None, ())) for row in rows]
