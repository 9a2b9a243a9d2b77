"""Which part of a whole-book report is wanted."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select

from compledger.journal.sql import one_of, storable

_Query = TypeVar("_Query", bound=Select[*tuple[Any, ...]])


@dataclass(frozen=True)
class Selection:
    """Only these policies' rows; of those, the ones whose id comes `after` this one; and at most `limit`."""

    policy_ids: Collection[str] | None = None
    after: str | None = None
    limit: int | None = None

    def where(self, policy_id: ColumnElement[str]) -> list[ColumnElement[bool]]:
        return [] if self.policy_ids is None else [one_of(policy_id, map(storable, self.policy_ids))]

    def of(self, query: _Query, key: ColumnElement[str], policy_id: ColumnElement[str]) -> _Query:
        later = [] if self.after is None else [key > storable(self.after)]
        return query.where(*self.where(policy_id), *later).order_by(key).limit(self.limit)

    def only(self, policy_id: str | None) -> "Selection":
        if policy_id is None:
            return self
        return replace(self, policy_ids=[policy_id] if self.has(policy_id) else [])

    def has(self, policy_id: str | None) -> bool:
        return self.policy_ids is None or policy_id in self.policy_ids

    def first(self, count: int) -> "Selection":
        return replace(self, limit=count if self.limit is None else min(count, self.limit))

    def past(self, key: str, count: int) -> "Selection":
        return replace(self, after=key, limit=None if self.limit is None else self.limit - count)


EVERY = Selection()
