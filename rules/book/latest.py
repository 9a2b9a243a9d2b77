"""Of two events that state the same thing, the latest stands. That is how every correction works."""

from collections.abc import Hashable, Iterable

from compledger.events.envelope import Event
from compledger.events.models import Fact


def latest_facts(events: Iterable[Event]) -> list[Fact]:
    """The facts that no later event restates, earliest first. The events must share a stream key."""
    facts: dict[Hashable, Fact] = {}
    for _, _, _, fact in sorted(events, reverse=True):
        facts.setdefault(type(fact).identity(fact), fact)
    return list(reversed(facts.values()))
