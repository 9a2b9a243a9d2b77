"""A part of the book, in the terms that the queries for its triangle share."""

from typing import NamedTuple

from sqlalchemy import ColumnElement, select

from compledger.events.fields import Category, ClaimKind
from compledger.projections import views
from compledger.rules.reserving.valuations import Calendar

# How many policies or claims one query asks about.
IDS_A_QUERY = 500


class BookPart(NamedTuple):
    """Which policies, claims and category of cost a triangle is of, and its calendar. None stands for all."""

    calendar: Calendar
    # Conditions on the view of policies. The whole book has none.
    policy_conditions: list[ColumnElement[bool]]
    claim_kind: ClaimKind | None
    category: Category | None

    def of_its_policies(self, policy_id: ColumnElement[str]) -> list[ColumnElement[bool]]:
        """The conditions that keep another view's rows to this part's policies."""
        if not self.policy_conditions:
            return []
        policy_ids = select(views.policies.c.policy_id).where(*self.policy_conditions)
        return [policy_id.in_(policy_ids)]
