"""Who is on a group's roster for a policy year (4123-17-61 to 68)."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from compledger.events.envelope import Event
from compledger.events.models import MemberAdded, MemberRemoved, RosterFiled
from compledger.rules.book.latest import latest_facts


class Roster(NamedTuple):
    program: str
    name: str | None
    sponsor: str | None
    filed_on: date | None
    maximum_ratio: Decimal | None
    members: frozenset[str]


def roster(events: Iterable[Event]) -> Roster:
    """For each policy the latest event decides, and a filing speaks for those it leaves out too."""
    filed: RosterFiled | None = None
    members: set[str] = set()
    for fact in latest_facts(events):
        if isinstance(fact, RosterFiled):
            filed, members = fact, set(fact.members)
        elif isinstance(fact, MemberAdded):
            members.add(fact.policy_id)
        elif isinstance(fact, MemberRemoved):
            members.discard(fact.policy_id)
    if filed is None:
        return Roster("experience", None, None, None, None, frozenset(members))
    return Roster(
        filed.program or "experience",
        filed.name,
        filed.sponsor,
        filed.filed_on,
        filed.maximum_ratio,
        frozenset(members),
    )
