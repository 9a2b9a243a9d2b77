"""A refused message as a report shows it."""

from base64 import b64encode
from dataclasses import dataclass
from typing import Annotated

from compledger.events.fields import format_instant
from compledger.events.marks import AsMoment, AsProse, Detail, Label
from compledger.journal.rejections import Rejection


@dataclass(frozen=True)
class RejectedMessage:
    """A refused message with its remedy. `raw` is what is kept of it as text, and `raw_base64` is the exact bytes."""

    number: int
    recorded_at: AsMoment[str]
    place: AsProse[str]
    field: str
    reason: AsProse[str]
    remedy: Annotated[AsProse[str], Label("What to do")]
    size: Detail[int]
    raw: Detail[str | None]
    raw_base64: Detail[str | None]
    headers: Detail[dict[str, str | None]]

    @classmethod
    def of(cls, number: int, recorded_at: int, rejection: Rejection) -> "RejectedMessage":
        """The report's row for one of `Ledger.rejections`."""
        return cls(
            number=number,
            recorded_at=format_instant(recorded_at),
            place=rejection.place,
            field=rejection.field,
            reason=rejection.reason,
            remedy=rejection.remedy,
            size=rejection.size,
            raw=_as_text(rejection.raw),
            raw_base64=_as_base64(rejection.raw),
            headers={name: _as_text(value) for name, value in rejection.headers},
        )


def _as_text(raw: bytes | None) -> str | None:
    if raw is None:
        return None
    return raw.decode(errors="backslashreplace")


def _as_base64(raw: bytes | None) -> str | None:
    if raw is None:
        return None
    return b64encode(raw).decode()
