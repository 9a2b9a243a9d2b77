"""Who is asking, and which ids they may ask about. The API and the console both go through this."""

from datetime import date
from functools import cached_property

from compledger.events.errors import NotFound
from compledger.events.fields import Program
from compledger.events.own import Invoice
from compledger.projections.reads.confinement import WHOLE_BOOK, Confinement, OutOfScope
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.pricing.roster_check import RosterCheck
from compledger.services.ledger import Ledger
from compledger.services.ledger.confined import ConfinedLedger
from compledger.services.operations.tokens import Token


class Caller:
    """A confined token is refused alike for what is not its own and for what does not exist."""

    def __init__(self, ledger: Ledger, token: Token) -> None:
        self.token = token
        self.warnings: list[str] = []
        self._whole_ledger = ledger.acting_as(token.actor, self.warnings.append)

    @cached_property
    def ledger(self) -> Ledger:
        """Made on first use, in a route's thread, since confining it reads the database."""
        return ConfinedLedger(self._whole_ledger, self.token) if self.token.confined else self._whole_ledger

    @property
    def confinement(self) -> Confinement:
        return self.ledger.confinement if isinstance(self.ledger, ConfinedLedger) else WHOLE_BOOK

    @property
    def selection(self) -> Selection:
        return self.confinement.selection

    def sees_group(self, group_id: str | None) -> bool:
        return self.confinement.owns_group(group_id)

    def _allow(self, allowed: bool) -> None:
        if not allowed:
            token = self.token
            own = f"group {token.group_id}" if token.policy_id is None else f"policy {token.policy_id}"
            raise OutOfScope(f"This token is confined to {own}")

    def check_whole_book(self) -> None:
        self._allow(not self.token.confined)

    def check_policy(self, policy_id: str) -> None:
        self._allow(self.confinement.owns(policy_id))

    def check_group(self, group_id: str) -> None:
        self._allow(self.sees_group(group_id))

    def check_claim(self, claim_id: str) -> None:
        self._allow(not self.token.confined or self.confinement.owns(self.ledger.policy_of_claim(claim_id)))

    def check_what_if(self, what_if: WhatIf) -> None:
        if what_if.join_group is not None:
            self.check_group(what_if.join_group)

    def check_roster(
        self, group_id: str, year: int, members: list[str] | None, program: Program | None, as_of: date | None
    ) -> RosterCheck:
        for policy_id in members or ():
            self.check_policy(policy_id)
        return self.ledger.check_roster(group_id, year, members, program=program, as_of=as_of)

    def invoice(self, number: str) -> Invoice:
        try:
            invoice = self.ledger.invoice(number)
        except NotFound:
            self.check_whole_book()
            raise
        self.check_policy(invoice.policy_id)
        return invoice

    def events(
        self, claim_id: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> list[RecordedEvent]:
        for check, key in ((self.check_claim, claim_id), (self.check_policy, policy_id), (self.check_group, group_id)):
            if key is not None:
                check(key)
        return self.ledger.events(claim_id=claim_id, policy_id=policy_id, group_id=group_id)
