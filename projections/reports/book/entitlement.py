"""Works out a token's confinement from the ledger as it is on the business date."""

from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, select

from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.confinement import WHOLE_BOOK, Confinement
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.groups import present_members


def of_token(connection: Connection, policy_id: str | None, group_id: str | None, today: date) -> Confinement:
    """The confinement of a token that was issued for a policy, for a group, or for neither."""
    if group_id is not None:
        own = frozenset(present_members(connection, group_id, today))
    elif policy_id is not None:
        own = frozenset([policy_id])
    else:
        return WHOLE_BOOK
    with_predecessors = lineage_of(connection, own).by(today).with_predecessors(own)
    inherited = frozenset(with_predecessors) - own
    return Confinement(own=own, inherited=inherited, sponsored_group=group_id, business_date=today)


def for_the_past(connection: Connection, confinement: Confinement) -> Confinement:
    """A confinement for reading the ledger as it was once known. `connection` reads the ledger as it is today."""
    sale = views.successions.c
    completed = select(sale.policy_id, sale.successor_id).where(sale.effective_on <= confinement.business_date)
    sales = frozenset((seller, buyer) for seller, buyer in connection.execute(completed))
    return replace(confinement, lost_claims=_lost_claims(connection, confinement), completed_sales=sales)


def _lost_claims(connection: Connection, confinement: Confinement) -> frozenset[str]:
    """The claims that have been reported against both a seen policy and another, and are on no seen policy today."""
    mention = views.claim_mentions.c
    claim = views.claims.c
    seen = confinement.seen_policies
    once_seen = select(mention.claim_id).where(one_of(mention.policy_id, seen))
    also_elsewhere = select(mention.claim_id).where(mention.claim_id.in_(once_seen), ~one_of(mention.policy_id, seen))
    still_seen = select(claim.claim_id).where(one_of(claim.policy_id, seen))
    return frozenset(connection.scalars(also_elsewhere)).difference(connection.scalars(still_seen))
