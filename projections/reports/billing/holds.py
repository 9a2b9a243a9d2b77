"""The accounts that a run leaves as they were billed, because it cannot tell what they owe."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.marks import AsProse, AsWord
from compledger.events.models import roster_key
from compledger.events.notices import Notice
from compledger.projections import views
from compledger.projections.reads.billed import billed_accounts
from compledger.projections.reads.memberships import contests
from compledger.projections.reads.scope import ever_listed_on
from compledger.rules.billing.lines import DEDUCTIBLE, GROUP_RETRO, KINDS, RETRO, BillingAccount

_PROGRAM_NAMES = {DEDUCTIBLE: "deductible", RETRO: "retro plan", GROUP_RETRO: "share of a retro group"}


@dataclass(frozen=True)
class HeldYear:
    """One kind of billing for a policy year that a run neither billed nor credited. `reason` has the remedy."""

    kind: AsWord[str]
    policy_id: str
    policy_year: int
    group_id: str | None
    reason: AsProse[Notice]


class HoldNotice(NamedTuple):
    """What a person is told of a held account, or of a whole group. The notice has the code of the cause."""

    notice: Notice
    policy_year: int
    policy_id: str | None
    group_id: str | None


class RetroRoster(NamedTuple):
    """A retro group's year, whose members are billed together or not at all."""

    group_id: str
    policy_year: int


class Holds:
    """Held accounts, each with the first reason that was found. `spread` adds those that must wait with them."""

    def __init__(self, connection: Connection, month: str) -> None:
        """What has been billed up to a month decides how far a hold spreads."""
        self._connection = connection
        self._month = month
        self._reasons: dict[BillingAccount, Notice] = {}
        self._group_reasons: dict[RetroRoster, Notice] = {}
        self._group_of: dict[BillingAccount, RetroRoster] = {}

    def __contains__(self, account: BillingAccount) -> bool:
        return account in self._reasons

    def add(self, accounts: Iterable[BillingAccount], reason: Notice) -> None:
        """Holds some accounts."""
        for account in accounts:
            self._reasons.setdefault(account, reason)

    def spread(self, in_play: Collection[BillingAccount]) -> None:
        """Holds each held member's group, and the other programs of a policy year that has a held balance.

        `in_play` are the accounts that the run would otherwise bill.
        """
        members = self._members()
        spread_from: set[BillingAccount] = set()
        while newly_held := sorted(set(self._reasons) - spread_from):
            spread_from.update(newly_held)
            billed = billed_accounts(self._connection, {held.policy_id for held in newly_held}, KINDS, self._month)
            for account in newly_held:
                reason = self._reasons[account]
                roster = self._group_of.get(account)
                if roster and roster not in self._group_reasons:
                    self._group_reasons[roster] = reason
                    self.add(members[roster], reason)
                    self.add((former for former in self._former_members(roster) if former in in_play), reason)
                if account in billed and billed[account].balances():
                    of_year = (account._replace(kind=kind) for kind in KINDS)
                    self.add((other for other in of_year if other in in_play), reason)

    def _members(self) -> dict[RetroRoster, list[BillingAccount]]:
        """Each retro roster's accounts. A policy on two rosters is in neither, and `doubts` sees to it."""
        members: dict[RetroRoster, list[BillingAccount]] = defaultdict(list)
        if not self._reasons:
            return members
        group = views.groups.c
        listing = views.memberships.c
        query = (
            select(group.group_id, group.policy_year, listing.policy_id)
            .join(views.memberships, listing.roster == group.roster)
            .where((group.program == "retro") | group.drops_retro_terms | group.drops_retracted_terms)
        )
        contested = {(contest.policy_id, contest.policy_year) for contest in contests(self._connection)}
        for group_id, year, policy_id in self._connection.execute(query):
            if (policy_id, year) not in contested:
                account = BillingAccount(policy_id, GROUP_RETRO, year)
                self._group_of[account] = RetroRoster(group_id, year)
                members[self._group_of[account]].append(account)
        return members

    def _former_members(self, roster: RetroRoster) -> Iterator[BillingAccount]:
        """Those that have left a group for no other. Their shares are not reversed until the rest can take them up."""
        year = roster.policy_year
        for policy_id in ever_listed_on(self._connection, {roster_key(year, roster.group_id)}):
            account = BillingAccount(policy_id, GROUP_RETRO, year)
            if account not in self._group_of:
                yield account

    def years(self) -> list[HeldYear]:
        """Every held account, in order of policy."""
        held = []
        for account, reason in sorted(self._reasons.items()):
            roster = self._group_of.get(account)
            group_id = roster.group_id if roster else None
            held.append(HeldYear(account.kind, account.policy_id, account.policy_year, group_id, reason))
        return held

    def notices(self) -> Iterator[HoldNotice]:
        """One notice for each held group, and one for each other account."""
        for account, reason in sorted(self._reasons.items()):
            if account not in self._group_of:
                subject = f"Policy {account.policy_id}'s {_PROGRAM_NAMES[account.kind]}"
                notice = _not_billed(subject, account.policy_year, reason)
                yield HoldNotice(notice, account.policy_year, account.policy_id, group_id=None)
        for (group_id, year), reason in sorted(self._group_reasons.items()):
            yield HoldNotice(_not_billed(f"Retro group {group_id}", year, reason), year, None, group_id)


def _not_billed(subject: str, policy_year: int, reason: Notice) -> Notice:
    return reason.reworded(f"{subject} for {policy_year} is held: it is neither billed nor credited. {reason}.")
