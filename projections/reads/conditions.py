"""Reads what bears on a policy's programs and coverage: its lapses, arrears, enrolments and the like."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import Connection, select

from compledger.events.envelope import stored_fact
from compledger.events.models import PolicySucceeded
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.succession import Succession


def conditions_of(connection: Connection, policy_ids: Collection[str]) -> dict[str, Conditions]:
    """The conditions of the policies that have any, without a sale that the reader may not know of."""
    confinement = confinement_of(connection)
    condition = views.conditions.c
    query = (
        select(condition.policy_id, condition.type, condition.body)
        .where(one_of(condition.policy_id, policy_ids))
        .order_by(condition.policy_id, condition.number)
    )
    facts_by_policy = defaultdict(list)
    for policy_id, event_type, body in stored_rows(connection, query):
        fact = stored_fact(event_type, body)
        if isinstance(fact, PolicySucceeded) and not confinement.knows_of(_sale(fact)):
            continue
        facts_by_policy[policy_id].append(fact)
    return {policy_id: Conditions(facts) for policy_id, facts in facts_by_policy.items()}


def _sale(fact: PolicySucceeded) -> Succession:
    return Succession(fact.policy_id, fact.successor_id, fact.effective_on, fact.debtor_in_possession)
