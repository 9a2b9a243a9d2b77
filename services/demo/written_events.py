"""An event of the demo's book that is written out by hand, before it has its envelope."""

from datetime import date
from typing import Any, NamedTuple


class WrittenEvent(NamedTuple):
    """An event's type, the day that it is sent, and its data."""

    event_type: str
    day: date
    data: dict[str, Any]


def written(event_type: str, day: date, **data: Any) -> WrittenEvent:
    """An event whose data has these fields, in this order."""
    return WrittenEvent(event_type, day, data)
