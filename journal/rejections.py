"""Messages that the door refused, kept with their bytes so that they can be repaired."""

import dataclasses
import json
import time
from base64 import b64encode
from collections.abc import Iterable, Iterator
from hashlib import sha256

from sqlalchemy import Connection, select

from compledger.events.envelope import Message, binary_attributes, wrap_binary
from compledger.events.errors import InvalidEvent
from compledger.events.own import MessageRejected
from compledger.journal import outbox
from compledger.journal.sql import insert_rows, one_of, storable
from compledger.journal.tables import rejections

# Base64 grows by a third, and the announcement must itself fit in a Kafka message.
_ANNOUNCED_BYTES = 500_000


@dataclasses.dataclass(frozen=True)
class Rejection:
    place: str
    field: str
    reason: str
    size: int
    raw: bytes | None = dataclasses.field(repr=False)
    headers: tuple[tuple[str, bytes | None], ...] = dataclasses.field(repr=False)

    @classmethod
    def of(cls, message: Message, error: InvalidEvent) -> "Rejection":
        size = message.size or len(message.value or b"")
        place, name, reason = map(storable, (message.place, error.field, error.reason))
        return cls(place, name, reason, size, message.value, tuple(message.headers))

    def headers_json(self) -> str:
        return json.dumps([(name, None if value is None else value.decode("latin-1")) for name, value in self.headers])

    def as_line(self) -> bytes:
        """The message as one line in structured mode, faults and all."""
        raw = self.raw or b""
        if attributes := binary_attributes(self.headers):
            raw = wrap_binary(
                raw or b"null", {name: value.decode(errors="replace") for name, value in attributes.items()}
            )
        return raw.replace(b"\r", b" ").replace(b"\n", b" ")

    def fingerprint(self) -> str:
        return sha256(f"{self.place}\0{self.headers_json()}\0".encode() + (self.raw or b"")).hexdigest()


def unrecorded(connection: Connection, refused: Iterable[Rejection]) -> dict[str, Rejection]:
    """Those that are not kept yet, by fingerprint."""
    new = {rejection.fingerprint(): rejection for rejection in refused}
    if new:
        for known in connection.scalars(select(rejections.c.fingerprint).where(one_of(rejections.c.fingerprint, new))):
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
        yield row.number, row.recorded_at, Rejection(row.place, row.field, row.reason, row.size, row.raw, headers)


def latest(connection: Connection, count: int) -> list[tuple[int, int, Rejection]]:
    brief = select(*(rejections.c[name] for name in ("number", "recorded_at", "place", "field", "reason", "size")))
    rows = connection.execute(brief.order_by(rejections.c.number.desc()).limit(count))
    return [(row[0], row[1], Rejection(row.place, row.field, row.reason, row.size, None, ())) for row in rows]
