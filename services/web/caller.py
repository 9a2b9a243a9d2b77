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
    """The holder of one request's token, with the ledger as it may read it and the warnings that it is owed.

    Each `check_` method raises OutOfScope. A confined token is refused alike for what is not its own and for what does
    not exist, so a refusal tells it nothing.
    """

    def __init__(self, ledger: Ledger, token: Token) -> None:
        self.token = token
        self.warnings: list[str] = []
        self._whole_ledger = ledger.acting_as(token.actor, self.warnings.append)

    @cached_property
    def ledger(self) -> Ledger:
        """The ledger for this token. It is made on first use, in a route's thread: confining it reads the database."""
        if self.token.confined:
            return ConfinedLedger(self._whole_ledger, self.token)
        return self._whole_ledger

    @property
    def confinement(self) -> Confinement:
        if isinstance(self.ledger, ConfinedLedger):
            return self.ledger.confinement
        return WHOLE_BOOK

    @property
    def selection(self) -> Selection:
        """The policies that a list may hold for this caller."""
        return self.confinement.selection

    def sees_group(self, group_id: str | None) -> bool:
        return self.confinement.owns_group(group_id)

    def _refusal(self) -> OutOfScope:
        if self.token.policy_id is None:
            return OutOfScope(f"This token is confined to group {self.token.group_id}")
        return OutOfScope(f"This token is confined to policy {self.token.policy_id}")

    def check_whole_book(self) -> None:
        if self.token.confined:
            raise self._refusal()

    def check_policy(self, policy_id: str) -> None:
        if not self.confinement.owns(policy_id):
            raise self._refusal()

    def check_group(self, group_id: str) -> None:
        if not self.sees_group(group_id):
            raise self._refusal()

    def check_claim(self, claim_id: str) -> None:
        if self.token.confined and not self.confinement.owns(self.ledger.policy_of_claim(claim_id)):
            raise self._refusal()

    def check_what_if(self, what_if: WhatIf) -> None:
        if what_if.join_group is not None:
            self.check_group(what_if.join_group)

    def roster_check(
        self, group_id: str, year: int, members: list[str] | None, program: Program | None, as_of: date | None
    ) -> RosterCheck:
        """Whether a roster would be accepted, if the caller may ask about each member. Its route checks the group."""
        for policy_id in members or ():
            self.check_policy(policy_id)
        return self.ledger.check_roster(group_id, year, members, program=program, as_of=as_of)

    def invoice(self, number: str) -> Invoice:
        """An invoice, if it is the caller's to see."""
        try:
            invoice = self.ledger.invoice(number)
        except NotFound:
            # A confined token must not learn which numbers have been issued.
            self.check_whole_book()
            raise
        self.check_policy(invoice.policy_id)
        return invoice

    def events(
        self, *, claim_id: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> list[RecordedEvent]:
        """The events of a claim, a policy or a group, if the caller may ask about it."""
        if claim_id is not None:
            self.check_claim(claim_id)
        if policy_id is not None:
            self.check_policy(policy_id)
        if group_id is not None:
            self.check_group(group_id)
        return self.ledger.events(claim_id=claim_id, policy_id=policy_id, group_id=group_id)
