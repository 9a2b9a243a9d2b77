"""Messages that the door refused, kept with their bytes so that they can be repaired."""

import dataclasses
import json
import time
from base64 import b64encode
from collections.abc import Collection, Iterable, Iterator
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, func, select

from compledger.events.codes import Code
from compledger.events.envelope import Attributes, Message, decode
from compledger.events.errors import InvalidEvent, coded_reason
from compledger.events.headers import Headers, attribute_texts, wrap_binary
from compledger.events.limits import (
    MAX_ID_LENGTH,
    MAX_KEPT_BYTES,
    MAX_KEPT_HEADER_BYTES,
    MAX_KEPT_HEADERS,
    MAX_KEPT_TEXT_LENGTH,
)
from compledger.events.notices import Notice
from compledger.events.own import MessageRejected
from compledger.events.unknown_fields import blanked
from compledger.events.wrappers import unwrapped, without_prefix
from compledger.journal import outbox
from compledger.journal.migrations.uncoded_rejections import code_from_wording
from compledger.journal.sql import insert_rows, one_of, storable
from compledger.journal.tables import rejections

# Base64 grows by a third, and the announcement must itself fit in a Kafka message.
_ANNOUNCED_BYTES = 500_000
_NEEDED_HEADERS = {"content-type", *(f"ce_{name}" for name in Attributes.__annotations__)}

# A process of an earlier version that outlived the upgrade stores no code.
_code = func.coalesce(rejections.c.code, code_from_wording(rejections)).label("code")
_SUMMARY_COLUMNS = (
    rejections.c.number,
    rejections.c.recorded_at,
    rejections.c.place,
    rejections.c.field,
    rejections.c.reason,
    rejections.c.size,
    _code,
)


@dataclasses.dataclass(frozen=True)
class Rejection:
    """A message that the door refused, and why.

    `size` is that of the message as it came. `raw` and `headers` are what is kept of it. A `reason` that the ledger
    gives is a Notice, which carries the code of the cause.
    """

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
        """The rejection of a message for an error. With `drop_unknown`, no unknown field's value is kept."""
        kept = message
        if drop_unknown:
            kept = blanked(message)
            error = _same_fault_in(kept, error)
        size = message.size or len(message.value or b"")
        headers = _bounded(kept.headers)
        headers_were_cut = headers != tuple(map(tuple, kept.headers))
        if headers_were_cut:
            size += sum(len(name) + len(value or b"") for name, value in message.headers)
        return cls(
            place=_shortened(message.place),
            field=_shortened(error.field),
            reason=error.reason.reworded(_shortened(error.reason)),
            size=size,
            raw=kept.value and kept.value[:MAX_KEPT_BYTES],
            headers=headers,
            whole_fingerprint=fingerprint(message),
        )

    @property
    def code(self) -> Code:
        """The code of the cause: a conflict, a foreign format, a fault in `field`, or an unreadable message."""
        return coded_reason(self.field, self.reason).code

    @property
    def remedy(self) -> str:
        """What the sender should do about the rejection."""
        return self.code.remedy.format(field=self.field)

    def headers_json(self) -> str:
        """The kept headers as a JSON list of names and values, with each byte of a value as one character."""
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
        """The digest of the message's place, headers and bytes, by which the ledger keeps it only once."""
        return self.whole_fingerprint or fingerprint(Message(self.place, self.raw, self.headers))


class RecordedRejection(NamedTuple):
    """A rejection with its number, and when it was recorded, in nanoseconds since 1970."""

    number: int
    recorded_at: int
    rejection: Rejection


class _NewRow(NamedTuple):
    """The columns of the table `rejections`, but for the number that the database gives."""

    fingerprint: str
    recorded_at: int
    place: str
    field: str
    reason: str
    size: int
    raw: bytes | None
    headers: str
    code: str


def fingerprint(message: Message) -> str:
    """What tells a message that is delivered again from a new one. Ledgers hold these, so it can never change."""
    digest = sha256(f"{storable(message.place)}\0{_headers_json(message.headers)}\0".encode())
    digest.update(message.value or b"")
    return digest.hexdigest()


def _headers_json(headers: Headers) -> str:
    # Latin-1 gives every byte a character, so any value comes back as it was.
    texts = [(name, None if value is None else value.decode("latin-1")) for name, value in headers]
    return json.dumps(texts)


def _headers_from_json(stored: str) -> tuple[tuple[str, bytes | None], ...]:
    return tuple((name, None if text is None else text.encode("latin-1")) for name, text in json.loads(stored))


def _same_fault_in(kept: Message, error: InvalidEvent) -> InvalidEvent:
    """The same fault, found in what is kept. The original's reason can quote a value that was dropped."""
    try:
        decode(kept)
    except InvalidEvent as error_in_kept:
        if error.field and error_in_kept.field == error.field:
            return error_in_kept
    return error


def _shortened(text: str) -> str:
    """Text that is fit to store. If it is too long both ends stay, as a place ends with its line's number."""
    if len(text) > MAX_KEPT_TEXT_LENGTH:
        half = MAX_KEPT_TEXT_LENGTH // 2 - 2
        text = f"{text[:half]}...{text[-half:]}"
    return storable(text)


def _bounded(headers: Headers) -> tuple[tuple[str, bytes | None], ...]:
    """As much of the headers as a rejection keeps. Of too many, those that a repair needs come first."""
    kept = list(headers)
    if len(kept) > MAX_KEPT_HEADERS:
        needed = [(name, value) for name, value in kept if name.lower() in _NEEDED_HEADERS]
        others = [(name, value) for name, value in kept if name.lower() not in _NEEDED_HEADERS]
        kept = (needed + others)[:MAX_KEPT_HEADERS]
    return tuple((name[:MAX_ID_LENGTH], value and value[:MAX_KEPT_HEADER_BYTES]) for name, value in kept)


def recorded(connection: Connection, fingerprints: Collection[str]) -> set[str]:
    """Those of the fingerprints that a kept rejection has."""
    if not fingerprints:
        return set()
    column = rejections.c.fingerprint
    return set(connection.scalars(select(column).where(one_of(column, fingerprints))))


def unrecorded(connection: Connection, refused: Iterable[Rejection]) -> dict[str, Rejection]:
    """The rejections that are not kept yet, by fingerprint."""
    new = {rejection.fingerprint(): rejection for rejection in refused}
    for known_fingerprint in recorded(connection, new):
        del new[known_fingerprint]
    return new


def record(connection: Connection, refused: Iterable[Rejection]) -> None:
    """Keeps and announces each rejection once, however often its message is delivered."""
    new = unrecorded(connection, refused)
    now = time.time_ns()
    rows = [
        _NewRow(
            fingerprint=new_fingerprint,
            recorded_at=now,
            place=rejection.place,
            field=rejection.field,
            reason=str(rejection.reason),
            size=rejection.size,
            raw=rejection.raw,
            headers=rejection.headers_json(),
            code=rejection.code.value,
        )
        for new_fingerprint, rejection in new.items()
    ]
    insert_rows(connection, rejections, rows, columns=_NewRow._fields)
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


def listed(connection: Connection, after: int = 0, limit: int | None = None) -> Iterator[RecordedRejection]:
    """The rejections numbered above `after`, oldest first."""
    whole_rows = select(*_SUMMARY_COLUMNS, rejections.c.raw, rejections.c.headers, rejections.c.fingerprint)
    query = whole_rows.where(rejections.c.number > after).order_by(rejections.c.number).limit(limit)
    for row in connection.execute(query.execution_options(yield_per=100)):
        yield _from_row(row, raw=row.raw, headers=_headers_from_json(row.headers), whole_fingerprint=row.fingerprint)


def latest(connection: Connection, count: int) -> list[RecordedRejection]:
    """The last rejections, newest first and without their bytes or headers."""
    query = select(*_SUMMARY_COLUMNS).order_by(rejections.c.number.desc()).limit(count)
    return [_from_row(row) for row in connection.execute(query)]


def _from_row(
    row: Row[*tuple[Any, ...]],
    *,
    raw: bytes | None = None,
    headers: tuple[tuple[str, bytes | None], ...] = (),
    whole_fingerprint: str | None = None,
) -> RecordedRejection:
    rejection = Rejection(
        place=row.place,
        field=row.field,
        reason=Notice(Code(row.code), row.reason),
        size=row.size,
        raw=raw,
        headers=headers,
        whole_fingerprint=whole_fingerprint,
    )
    return RecordedRejection(row.number, row.recorded_at, rejection)
