"""Reads which policies have taken over which."""

from collections.abc import Collection, Iterable
from itertools import starmap

from sqlalchemy import Connection, select

from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.policies import registered
from compledger.rules.book.succession import Lineage, Succession

# Above this many ids, it is quicker to ask first whether the book has any succession at all.
_MANY_POLICIES = 50


def parties_to(successions: Iterable[Succession]) -> set[str]:
    """The predecessors and the successors."""
    return {policy_id for succession in successions for policy_id in (succession.policy_id, succession.successor_id)}


def successions_around(connection: Connection, policy_ids: Collection[str]) -> list[Succession]:
    """The successions that are linked to these policies through any number of others, with effect or without."""
    succession = views.successions.c
    to_ask = set(policy_ids)
    if len(to_ask) > _MANY_POLICIES and connection.scalar(select(succession.policy_id).limit(1)) is None:
        return []
    linked: set[Succession] = set()
    asked: set[str] = set()
    while to_ask:
        is_party = one_of(succession.policy_id, to_ask) | one_of(succession.successor_id, to_ask)
        rows = connection.execute(select(*succession[Succession._fields]).where(is_party))
        linked.update(starmap(Succession, rows))
        asked |= to_ask
        to_ask = parties_to(linked) - asked
    return sorted(linked)


def lineage_of(connection: Connection, policy_ids: Collection[str]) -> Lineage:
    """The successions around these policies that have effect, and that the reader may see the effect of."""
    whole = _in_effect(connection, successions_around(connection, policy_ids))
    return confinement_of(connection).lineage(whole)


def without_effect(connection: Connection) -> list[Succession]:
    """The successions in the whole book that have no effect."""
    successions = list(starmap(Succession, connection.execute(select(*views.successions.c[Succession._fields]))))
    in_effect = _in_effect(connection, successions).successions
    return sorted(succession for succession in successions if succession.policy_id not in in_effect)


def still_covered(connection: Connection, sales: Collection[Succession]) -> set[str]:
    """The sellers whose coverage does not end, as the sale has no effect or the reader may not know of it."""
    if not sales:
        return set()
    confinement = confinement_of(connection)
    around = successions_around(connection, {sale.policy_id for sale in sales})
    in_effect = _in_effect(connection, around).successions
    return {sale.policy_id for sale in sales if sale.policy_id not in in_effect or not confinement.knows_of(sale)}


def _in_effect(connection: Connection, successions: Collection[Succession]) -> Lineage:
    if not successions:
        return Lineage()
    parties = registered(connection, parties_to(successions))
    return Lineage.among(successions, {policy.policy_id: policy.employer_type for policy in parties})
