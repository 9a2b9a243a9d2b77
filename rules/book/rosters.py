"""Who is on a group's roster for a policy year (4123-17-61 to 68)."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.models import MemberAdded, MemberRemoved, RosterFiled
from compledger.rules.book.notices import is_late, last_day_to_change
from compledger.rules.book.step_table import StepTable
from compledger.rules.findings import Finding
from compledger.rules.plans.plan import Plans

_DEFAULT_PROGRAM = "experience"

# Gives the employer types of those of some policies that are registered.
EmployerTypesOf = Callable[[Collection[str]], Collection[str]]


class Roster(NamedTuple):
    """One group in one policy year. Its terms are None if it has members but no filing."""

    members: frozenset[str]
    program: str = _DEFAULT_PROGRAM
    name: str | None = None
    sponsor: str | None = None
    filed_on: date | None = None
    maximum_ratio: Decimal | None = None
    # Whether its filing leaves it open that it is a retro group: it names no program, or is retro with no ratio.
    is_silent_on_retro: bool = False
    # Whether an earlier filing made it a retro group with a ratio, and this one is silent.
    drops_retro_terms: bool = False
    late_change: Finding | None = None


def roster(events: Iterable[Event], plans: Plans, employer_types_of: EmployerTypesOf) -> Roster:
    """The roster that its events give. For each policy, the latest event that has effect decides."""
    draft = _Draft(plans, employer_types_of)
    for event in sorted(events):
        apply = _STEPS[type(event.data)]
        apply(draft, event.data)
    return draft.finish()


def has_retro_terms(filing: RosterFiled) -> bool:
    """Whether a filing makes a retro group that can be billed."""
    return filing.program == "retro" and filing.maximum_ratio is not None


@dataclass
class _Draft:
    """A roster while its facts are being applied, earliest first, with a method for each type of fact."""

    plans: Plans
    employer_types_of: EmployerTypesOf
    filing: RosterFiled | None = None
    members: set[str] = field(default_factory=set)
    # Whether the last filing that was not silent on retro gave its terms.
    had_retro_terms: bool = False
    late_change: Finding | None = None

    def file(self, filing: RosterFiled) -> None:
        """A filing speaks for the policies that it leaves out too."""
        self.late_change = self._as_late_change(filing)
        if self.late_change:
            return
        self.filing = filing
        self.members = set(filing.members)
        if not _is_silent_on_retro(filing):
            self.had_retro_terms = has_retro_terms(filing)

    def _as_late_change(self, filing: RosterFiled) -> Finding | None:
        """A retro group may change nothing after the deadline (4123-17-73(J), (L))."""
        standing = self.filing
        if filing.filed_on is None or standing is None or not has_retro_terms(standing):
            return None
        has_same_terms = has_retro_terms(filing) and filing.maximum_ratio == standing.maximum_ratio
        if has_same_terms and set(filing.members) == self.members:
            return None
        year = filing.policy_year
        employer_types = self.employer_types_of(self.members.union(filing.members))
        last_days = [last_day_to_change(self.plans, "group_retro", year, of_type) for of_type in employer_types]
        if not last_days or not is_late(filing.filed_on, standing.filed_on, max(last_days)):
            return None
        message = (
            f"Group {filing.group_id}, {year}: the roster filed on {filing.filed_on} has no effect, "
            f"as the deadline for changing a retro group was {max(last_days)}"
        )
        return Finding(Code.NOTICE_WITHOUT_EFFECT, message, group_id=filing.group_id, policy_year=year)

    def add_member(self, change: MemberAdded) -> None:
        self.members.add(change.policy_id)

    def remove_member(self, change: MemberRemoved) -> None:
        self.members.discard(change.policy_id)

    def finish(self) -> Roster:
        members = frozenset(self.members)
        if self.filing is None:
            return Roster(members)
        is_silent = _is_silent_on_retro(self.filing)
        return Roster(
            members=members,
            program=self.filing.program or _DEFAULT_PROGRAM,
            name=self.filing.name,
            sponsor=self.filing.sponsor,
            filed_on=self.filing.filed_on,
            maximum_ratio=self.filing.maximum_ratio,
            is_silent_on_retro=is_silent,
            drops_retro_terms=is_silent and self.had_retro_terms,
            late_change=self.late_change,
        )


def _is_silent_on_retro(filing: RosterFiled) -> bool:
    if filing.program == "retro":
        return filing.maximum_ratio is None
    return filing.program is None or "program" not in filing.model_fields_set


_STEPS = StepTable[Callable[[_Draft, Any], None]](
    "roster",
    {
        RosterFiled: _Draft.file,
        MemberAdded: _Draft.add_member,
        MemberRemoved: _Draft.remove_member,
    },
)
