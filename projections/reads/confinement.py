"""What a confined token may see. Every question of scope is answered here, by ids and codes.

A confinement is decided once for a request, on the business date, so no as-of date or known-at moment widens it. It
travels with the connection that a report reads from. Processors write on other connections, and are never confined.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

from sqlalchemy import ColumnElement, Connection

from compledger.events.errors import LedgerError
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.selection import Selection
from compledger.rules.book.succession import Lineage, Succession

# Takes the place of an id that the reader may not know, where a field or a sentence needs one.
WITHHELD = "(withheld)"


class OutOfScope(LedgerError):
    """A confined token asked for something that is not its own."""


@dataclass(frozen=True)
class Confinement:
    """The policies and the group that one reader may see. With no `own` policies given, it is the whole book."""

    # An employer's policy, or a sponsor's present members.
    own: frozenset[str] | None = None
    # The policies that those have taken over by the business date.
    inherited: frozenset[str] = frozenset()
    sponsored_group: str | None = None
    # Claims that were once reported against one of these policies, and have been corrected to another.
    lost_claims: frozenset[str] = frozenset()
    business_date: date = date.max
    # For the ledger as it was once known: each seller and buyer whose succession still holds, and has taken effect.
    completed_sales: frozenset[tuple[str, str]] | None = None

    @property
    def confined(self) -> bool:
        """Whether the reader may see less than the whole book."""
        return self.own is not None

    @property
    def selection(self) -> Selection:
        """The rows of a whole-book report that the reader may have."""
        return Selection(self.own)

    @property
    def seen_policies(self) -> frozenset[str]:
        """A confined reader's own policies, with those that they have taken over."""
        return self.inherited.union(self.own or ())

    def owns(self, policy_id: str | None) -> bool:
        """Whether the reader may ask about this policy, and have rows of it."""
        return self.own is None or policy_id in self.own

    def sees(self, policy_id: str) -> bool:
        """Whether this policy's claims and payroll may show in an answer about one that the reader owns."""
        return self.owns(policy_id) or policy_id in self.inherited

    def owns_group(self, group_id: str | None) -> bool:
        """Whether the reader may ask about this group and its roster."""
        return self.own is None or (group_id is not None and group_id == self.sponsored_group)

    def sees_pool(self, group_id: str | None) -> bool:
        """Whether the id and the totals of a group that its policy is in may show. A sponsor sees no rival's."""
        return self.sponsored_group in (None, group_id)

    def shown_group(self, group_id: str) -> str:
        """A group's id as an answer gives it to this reader."""
        return group_id if self.sees_pool(group_id) else WITHHELD

    def lineage(self, whole: Lineage) -> Lineage:
        """The successions that may move the reader's figures, whether its own or those of a pool."""
        if not self.confined:
            return whole
        return Lineage(sale for sale in whole.successions.values() if self._moves_figures(sale))

    def _moves_figures(self, sale: Succession) -> bool:
        brings_in_unseen = self.sees(sale.successor_id) and not self.sees(sale.policy_id)
        return self.knows_of(sale) and not brings_in_unseen

    def knows_of(self, sale: Succession) -> bool:
        """Whether a sale may have any effect on an answer. That of an unseen seller has none until it takes effect.

        A pool that moved sooner would give away the date, and by subtraction the seller's figures.
        """
        if self.sees(sale.policy_id):
            return True
        still_holds = self.completed_sales is None or (sale.policy_id, sale.successor_id) in self.completed_sales
        return still_holds and sale.effective_on <= self.business_date

    def successor(self, lineage: Lineage, policy_id: str) -> str | None:
        """The last successor that the reader can know of. Who took over an unseen policy is that policy's affair."""
        successor_id = None
        while policy_id in lineage.successions and self.sees(policy_id):
            successor_id = lineage.successions[policy_id].successor_id
            policy_id = successor_id
        return successor_id

    def claim_conditions(self) -> list[ColumnElement[bool]]:
        """The conditions that keep out of a query on the past the claims that the reader has since lost."""
        if not self.lost_claims:
            return []
        claim = views.claims.c
        is_lost = one_of(claim.claim_id, self.lost_claims)
        was_on_a_seen_policy = one_of(claim.policy_id, self.seen_policies)
        return [~(is_lost & was_on_a_seen_policy)]


WHOLE_BOOK = Confinement()


def confinement_of(connection: Connection) -> Confinement:
    """The confinement that a connection carries. Outside `confining` it is the whole book."""
    confinement: Confinement = connection.get_execution_options().get("confinement", WHOLE_BOOK)
    return confinement


@contextmanager
def confining(connection: Connection, confinement: Confinement) -> Iterator[Connection]:
    """Has a connection carry a confinement until the block ends."""
    before = confinement_of(connection)
    try:
        yield connection.execution_options(confinement=confinement)
    finally:
        connection.execution_options(confinement=before)
