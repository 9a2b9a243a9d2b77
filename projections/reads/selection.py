"""Which part of a whole-book report is wanted."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select

from compledger.journal.sql import one_of, storable

_Query = TypeVar("_Query", bound=Select[*tuple[Any, ...]])


@dataclass(frozen=True)
class Selection:
    """A page of a report: only these policies' rows, only those whose id comes `after` this one, and at most `limit`.

    Each field that is None sets no bound.
    """

    policy_ids: Collection[str] | None = None
    after: str | None = None
    limit: int | None = None

    def where(self, policy_id: ColumnElement[str]) -> list[ColumnElement[bool]]:
        """The conditions that keep a query to the selected policies, given its column of policy ids."""
        if self.policy_ids is None:
            return []
        return [one_of(policy_id, map(storable, self.policy_ids))]

    def of(self, query: _Query, key: ColumnElement[str], policy_id: ColumnElement[str]) -> _Query:
        """The selected part of a query, in order of `key`, which is the column that `after` refers to."""
        conditions = self.where(policy_id)
        if self.after is not None:
            conditions.append(key > storable(self.after))
        return query.where(*conditions).order_by(key).limit(self.limit)

    def only(self, policy_id: str | None) -> "Selection":
        """This selection narrowed to one policy, or to none if it does not have that one. None leaves it as it is."""
        if policy_id is None:
            return self
        if not self.has(policy_id):
            return replace(self, policy_ids=[])
        return replace(self, policy_ids=[policy_id])

    def has(self, policy_id: str | None) -> bool:
        """Whether a policy is among those selected."""
        return self.policy_ids is None or policy_id in self.policy_ids

    def first(self, count: int) -> "Selection":
        """The first rows of this selection, up to `count`."""
        limit = count if self.limit is None else min(count, self.limit)
        return replace(self, limit=limit)

    def past(self, key: str, count: int) -> "Selection":
        """What is left of this selection once `count` rows have been read, the last of them with the id `key`."""
        limit = None if self.limit is None else self.limit - count
        return replace(self, after=key, limit=limit)


EVERY = Selection()
