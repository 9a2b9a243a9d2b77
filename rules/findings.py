"""What every rule shares: the latest statement stands, and oddities are returned beside the result."""

from collections.abc import Hashable, Iterable
from datetime import date
from typing import NamedTuple

from compledger.events.envelope import Event
from compledger.events.models import Fact
from compledger.rules.dates import ALWAYS, NEVER


class Finding(NamedTuple):
    """Something a person should look at. It is listed under `exceptions` from `first_day` until `until`."""

    kind: str
    message: str
    policy_id: str | None = None
    claim_id: str | None = None
    group_id: str | None = None
    policy_year: int | None = None
    first_day: date = ALWAYS
    until: date = NEVER


def standing(events: Iterable[Event]) -> list[Fact]:
    """The facts that no later event restates, earliest first. The events must share a stream key."""
    facts: dict[Hashable, Fact] = {}
    for _, _, _, fact in sorted(events, reverse=True):
        facts.setdefault(type(fact).identity(fact), fact)
    return list(reversed(facts.values()))
