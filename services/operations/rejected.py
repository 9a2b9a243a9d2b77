"""A refused message as a report shows it."""

from base64 import b64encode
from dataclasses import dataclass

from compledger.events.fields import format_instant
from compledger.journal.rejections import Rejection
from compledger.projections.reports.book.remedies import rejection_remedy


@dataclass(frozen=True)
class RejectedMessage:
    number: int
    recorded_at: str
    place: str
    field: str
    reason: str
    remedy: str
    size: int
    raw: str | None
    raw_base64: str | None
    headers: dict[str, str | None]

    @classmethod
    def of(cls, number: int, recorded_at: int, rejection: Rejection) -> "RejectedMessage":
        raw, cause = rejection.raw, (rejection.field, rejection.reason)
        return cls(
            number,
            format_instant(recorded_at),
            rejection.place,
            *cause,
            remedy=rejection_remedy(*cause),
            size=rejection.size,
            raw=_text(raw),
            raw_base64=None if raw is None else b64encode(raw).decode(),
            headers={name: _text(value) for name, value in rejection.headers},
        )


def _text(raw: bytes | None) -> str | None:
    return None if raw is None else raw.decode(errors="backslashreplace")
