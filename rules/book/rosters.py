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
from compledger.rules.dates import NEVER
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
    # Whether its terms and members were first filed after the deadline for a retro group, which is the latest.
    is_late: bool = False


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
    # The date of the filing that first stated the terms and members that stand.
    terms_dated: date | None = None
    late_change: Finding | None = None

    def file(self, filing: RosterFiled) -> None:
        """A filing speaks for the policies that it leaves out too."""
        is_change = not self._repeats(filing)
        self.late_change = self._as_late_change(filing) if is_change else None
        if self.late_change:
            return
        if is_change:
            self.terms_dated = filing.filed_on
        self.filing = filing
        self.members = set(filing.members)
        if not _is_silent_on_retro(filing):
            self.had_retro_terms = has_retro_terms(filing)

    def _repeats(self, filing: RosterFiled) -> bool:
        """Whether a filing has the program, the ratio and the members that stand."""
        if self.filing is None:
            return False
        has_same_terms = filing.program == self.filing.program and filing.maximum_ratio == self.filing.maximum_ratio
        return has_same_terms and set(filing.members) == self.members

    def _as_late_change(self, filing: RosterFiled) -> Finding | None:
        """A retro group may change nothing after the deadline (4123-17-73(J), (L))."""
        if filing.filed_on is None or self.filing is None or not has_retro_terms(self.filing):
            return None
        last_day = self._last_day(filing)
        if not is_late(filing.filed_on, self.terms_dated, last_day):
            return None
        message = (
            f"Group {filing.group_id}, {filing.policy_year}: the roster filed on {filing.filed_on} has no effect, "
            f"as the deadline for changing a retro group was {last_day}"
        )
        return Finding(Code.NOTICE_WITHOUT_EFFECT, message, group_id=filing.group_id, policy_year=filing.policy_year)

    def _last_day(self, filing: RosterFiled) -> date:
        """The deadline for a retro group. It is unknown, and so NEVER, until some member is registered."""
        employer_types = self.employer_types_of(self.members.union(filing.members))
        last_days = (
            last_day_to_change(self.plans, "group_retro", filing.policy_year, of_type) for of_type in employer_types
        )
        return max(last_days, default=NEVER)

    def _is_late(self, filing: RosterFiled) -> bool:
        """A filing with no date is a correction, even of a late one."""
        if filing.filed_on is None or self.terms_dated is None:
            return False
        return min(self.terms_dated, filing.filed_on) > self._last_day(filing)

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
            is_late=self._is_late(self.filing),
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
