"""Reads what bears on a policy's programs and coverage: its lapses, arrears, enrolments and the like."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import Connection, select

from compledger.events.envelope import stored_fact
from compledger.events.models import PolicySucceeded
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.reads.successions import still_covered
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.succession import Succession


def conditions_of(connection: Connection, policy_ids: Collection[str]) -> dict[str, Conditions]:
    """The conditions of the policies that have any, without a sale that has no effect or is hidden from the reader."""
    condition = views.conditions.c
    query = (
        select(condition.policy_id, condition.type, condition.body)
        .where(one_of(condition.policy_id, policy_ids))
        .order_by(condition.policy_id, condition.number)
    )
    facts_by_policy = defaultdict(list)
    sales = []
    for policy_id, event_type, body in stored_rows(connection, query):
        fact = stored_fact(event_type, body)
        facts_by_policy[policy_id].append(fact)
        if isinstance(fact, PolicySucceeded):
            sales.append(_sale(fact))
    conditions = {policy_id: Conditions(facts) for policy_id, facts in facts_by_policy.items()}
    for seller_id in still_covered(connection, sales):
        conditions[seller_id] = conditions[seller_id].without_succession()
    return {policy_id: of_policy for policy_id, of_policy in conditions.items() if of_policy.facts}


def _sale(fact: PolicySucceeded) -> Succession:
    return Succession(fact.policy_id, fact.successor_id, fact.effective_on, fact.debtor_in_possession)
