"""Who is on a group's roster for a policy year (4123-17-61 to 68)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from compledger.events.envelope import Event
from compledger.events.models import MemberAdded, MemberRemoved, RosterFiled
from compledger.rules.book.latest import latest_facts
from compledger.rules.book.step_table import StepTable

_DEFAULT_PROGRAM = "experience"


class Roster(NamedTuple):
    """One group in one policy year. Its terms are None if it has members but no filing."""

    program: str
    name: str | None
    sponsor: str | None
    filed_on: date | None
    maximum_ratio: Decimal | None
    members: frozenset[str]


def roster(events: Iterable[Event]) -> Roster:
    """The roster that its events give. For each policy, the latest event decides."""
    draft = _Draft()
    for fact in latest_facts(events):
        apply = _STEPS[type(fact)]
        apply(draft, fact)
    return draft.finish()


@dataclass
class _Draft:
    """A roster while its facts are being applied, earliest first, with a method for each type of fact."""

    filing: RosterFiled | None = None
    members: set[str] = field(default_factory=set)

    def file(self, filing: RosterFiled) -> None:
        """A filing speaks for the policies that it leaves out too."""
        self.filing = filing
        self.members = set(filing.members)

    def add_member(self, change: MemberAdded) -> None:
        self.members.add(change.policy_id)

    def remove_member(self, change: MemberRemoved) -> None:
        self.members.discard(change.policy_id)

    def finish(self) -> Roster:
        members = frozenset(self.members)
        if self.filing is None:
            return Roster(_DEFAULT_PROGRAM, name=None, sponsor=None, filed_on=None, maximum_ratio=None, members=members)
        return Roster(
            program=self.filing.program or _DEFAULT_PROGRAM,
            name=self.filing.name,
            sponsor=self.filing.sponsor,
            filed_on=self.filing.filed_on,
            maximum_ratio=self.filing.maximum_ratio,
            members=members,
        )


_STEPS = StepTable[Callable[[_Draft, Any], None]](
    "roster",
    {
        RosterFiled: _Draft.file,
        MemberAdded: _Draft.add_member,
        MemberRemoved: _Draft.remove_member,
    },
)
