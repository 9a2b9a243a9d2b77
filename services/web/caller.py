"""Who is asking, and what they may see. The API and the console both go through this."""

from dataclasses import replace
from datetime import date
from functools import cached_property

from starlette.exceptions import HTTPException

from compledger.events.errors import NotFound
from compledger.events.fields import Program
from compledger.events.own import Invoice
from compledger.journal.tokens import Token
from compledger.projections.exceptions import LedgerException
from compledger.projections.groups import GroupYear
from compledger.projections.overview import Match
from compledger.projections.roster_check import ON_ANOTHER_ROSTER, Candidate, RosterCheck
from compledger.projections.selection import Selection
from compledger.projections.timeline import RecordedEvent
from compledger.projections.what_if import WhatIf
from compledger.services.ledger import Ledger


def _why_not(outsider: Candidate) -> str:
    return ON_ANOTHER_ROSTER if ON_ANOTHER_ROSTER in outsider.reasons else "it is not one of the group's members now"


class Caller:
    """A confined token is refused alike for what is not its own and for what does not exist."""

    def __init__(self, ledger: Ledger, token: Token) -> None:
        self.token = token
        self.warnings: list[str] = []
        self.ledger = ledger.acting_as(token.actor, self.warnings.append)

    @cached_property
    def selection(self) -> Selection:
        if self.token.group_id is not None:
            return Selection(self.ledger.present_members(self.token.group_id))
        return Selection(None if self.token.policy_id is None else {self.token.policy_id})

    def sees_group(self, group_id: str | None) -> bool:
        return not self.token.confined or (group_id is not None and group_id == self.token.group_id)

    def _allow(self, allowed: bool) -> None:
        if not allowed:
            token = self.token
            own = f"group {token.group_id}" if token.policy_id is None else f"policy {token.policy_id}"
            raise HTTPException(403, f"This token is confined to {own}")

    def check_whole_book(self) -> None:
        self._allow(not self.token.confined)

    def check_policy(self, policy_id: str) -> None:
        self._allow(self.selection.has(policy_id))

    def check_group(self, group_id: str) -> None:
        self._allow(self.sees_group(group_id))

    def check_claim(self, claim_id: str) -> None:
        self._allow(not self.token.confined or self.selection.has(self.ledger.policy_of_claim(claim_id)))

    def check_what_if(self, what_if: WhatIf) -> None:
        if what_if.join_group is not None:
            self.check_group(what_if.join_group)

    def check_roster(
        self, group_id: str, year: int, members: list[str] | None, program: Program | None, as_of: date | None
    ) -> RosterCheck:
        for policy_id in members or ():
            self.check_policy(policy_id)
        check = self.ledger.check_roster(group_id, year, members, program=program, as_of=as_of)
        # A roster can list policies whose standing is not the sponsor's business: former members, or another group's.
        others = {one.policy_id for one in check.members if not self.selection.has(one.policy_id)}
        self._allow(not any(one.eligible for one in check.members if one.policy_id in others))
        hidden = [
            Candidate(one.policy_id, None, None, None, False, [_why_not(one)]) if one.policy_id in others else one
            for one in check.members
        ]
        return replace(check, members=hidden)

    def invoice(self, number: str) -> Invoice:
        try:
            invoice = self.ledger.invoice(number)
        except NotFound:
            self.check_whole_book()
            raise
        self.check_policy(invoice.policy_id)
        return invoice

    def search(self, text: str) -> list[Match]:
        found = self.ledger.search(text, self.selection)
        return [match for match in found if match.kind != "group" or self.sees_group(match.id)]

    def groups(self) -> list[GroupYear]:
        return [one for one in self.ledger.groups(self.token.group_id) if self.sees_group(one.group_id)]

    def events(
        self, claim_id: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> list[RecordedEvent]:
        for check, key in ((self.check_claim, claim_id), (self.check_policy, policy_id), (self.check_group, group_id)):
            if key is not None:
                check(key)
        found = self.ledger.events(claim_id=claim_id, policy_id=policy_id, group_id=group_id)
        if not self.token.confined:
            return found
        # A claim may once have been reported against another employer.
        ours = (one for one in found if group_id or one.policy_id is None or self.selection.has(one.policy_id))
        return [replace(one, recorded_by=None) for one in ours]

    def own_exceptions(self, found: list[LedgerException]) -> list[LedgerException]:
        def is_ours(one: LedgerException) -> bool:
            if self.token.group_id is not None and one.group_id is not None:
                # That message names the other group. The roster shows the conflict without it.
                return self.sees_group(one.group_id) and one.kind != "on_two_rosters"
            return self.selection.has(one.policy_id)

        return list(filter(is_ours, found)) if self.token.confined else found
