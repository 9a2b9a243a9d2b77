"""Reads registered policies, and the EMs that were published for them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import starmap
from typing import Self

from sqlalchemy import Connection, select

from compledger.events.errors import NotFound
from compledger.events.marks import AsProse, AsWord
from compledger.journal.sql import one_of, storable
from compledger.projections import views
from compledger.projections.reads.selection import EVERY, Selection
from compledger.rules.book.registration import Policy
from compledger.rules.money import dollars

_POLICIES_PER_READ = 2000
_POLICY_COLUMNS = select(*views.policies.c[Policy._fields])


@dataclass(frozen=True, slots=True)
class Registration:
    """A policy as a report shows it."""

    policy_id: str
    employer_type: AsWord[str]
    effective_on: date
    name: AsProse[str]

    @classmethod
    def of(cls, policy: Policy) -> Self:
        """The part of a policy that a report shows."""
        return cls(policy.policy_id, policy.employer_type, policy.effective_on, policy.name)


class UnknownPolicy(NotFound):
    """No policy with this id is registered."""

    def __init__(self, policy_id: str) -> None:
        super().__init__(f"Policy {policy_id!r} is not registered. `compledger policies` lists those that are")


def registered(connection: Connection, policy_ids: Collection[str]) -> list[Policy]:
    """Those of some policies that are registered, in order of id."""
    query = _POLICY_COLUMNS.where(one_of(views.policies.c.policy_id, policy_ids))
    return sorted(starmap(Policy, connection.execute(query).all()))


def every_policy(connection: Connection, selection: Selection = EVERY) -> Iterator[list[Policy]]:
    """The selected policies in order of id, some at a time."""
    policy_id = views.policies.c.policy_id
    while True:
        query = selection.first(_POLICIES_PER_READ).of(_POLICY_COLUMNS, policy_id, policy_id)
        policies = list(starmap(Policy, connection.execute(query).all()))
        if not policies:
            return
        yield policies
        last = policies[-1]
        selection = selection.past(last.policy_id, len(policies))


def one_policy(connection: Connection, policy_id: str) -> Policy:
    """A policy that must be registered."""
    if policy_id == storable(policy_id):
        for policy in registered(connection, [policy_id]):
            return policy
    raise UnknownPolicy(policy_id)


def published_ems(connection: Connection, policy_ids: Collection[str], policy_year: int) -> dict[str, Decimal]:
    """By policy, the EM that was published for a year."""
    published = views.published_ems.c
    query = select(published.policy_id, published.em).where(
        one_of(published.policy_id, policy_ids), published.policy_year == policy_year
    )
    return {policy_id: dollars(hundredths) for policy_id, hundredths in connection.execute(query)}


def published_em(connection: Connection, policy_id: str, policy_year: int) -> Decimal | None:
    """The EM that was published for one policy's year, if one was."""
    return published_ems(connection, [policy_id], policy_year).get(policy_id)
