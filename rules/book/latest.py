"""Of two events that state the same thing, the latest counts. That is how every correction works."""

from collections.abc import Hashable, Iterable

from compledger.events.envelope import Event
from compledger.events.models import Fact


def latest_facts(events: Iterable[Event]) -> list[Fact]:
    """The facts that no later event restates, earliest first. The events must share a stream key."""
    latest_by_identity: dict[Hashable, Fact] = {}
    for event in sorted(events, reverse=True):
        fact = event.data
        latest_by_identity.setdefault(type(fact).identity(fact), fact)
    return list(reversed(latest_by_identity.values()))
