"""Tells a repeat of an event from a conflict: another meaning under the same source and id."""

from collections.abc import Mapping
from typing import Any

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.errors import InvalidEvent
from compledger.events.fields import excerpt, format_instant
from compledger.events.notices import Notice


def difference(first: Event, second: Event) -> InvalidEvent | None:
    """The conflict between two events of one source and id, or None if they mean the same."""
    first_meaning = _meaning(first)
    second_meaning = _meaning(second)
    for field, accepted_value in first_meaning.items():
        sent_value = second_meaning[field]
        if sent_value != accepted_value:
            reason = (
                f"conflict: event {first.id!r} of source {first.source!r} was accepted with {_shown(accepted_value)}, "
                f"and this one has {_shown(sent_value)}. Send a correction under a new id"
            )
            return InvalidEvent(field, Notice(Code.REJECTED_CONFLICT, reason))
    return None


def _meaning(event: Event) -> dict[str, Any]:
    """An event's values by field. The type comes first, since events of two types have different fields."""
    data = {f"data.{name}": value for name, value in event.data.meaning().items()}
    return {"type": event.data.event_type, **data, "time": format_instant(event.time)}


def _shown(value: object) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        value = ", ".join(f"{name} {amount}" for name, amount in sorted(value.items()))
    elif isinstance(value, set):
        value = ", ".join(sorted(value))
    return excerpt(str(value))
