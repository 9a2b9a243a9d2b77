"""A group's pooled experience as the sum of its members' shares, so that one claim moves one share."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from pydantic_core import from_json, to_json

from compledger.rules.experience import Expected, Loss, Modification, limited_losses, modification
from compledger.rules.money import Cents
from compledger.rules.plan import Plan


@dataclass
class Pool:
    members: int = 0
    expected: dict[int, Fraction] = field(default_factory=dict)
    unrated: dict[str, int] = field(default_factory=dict)
    # The group's maximum claim value is not known until all shares are added, so a share holds each candidate.
    limited: dict[Cents, Cents] = field(default_factory=dict)

    @classmethod
    def share(cls, plan: Plan, expected: Expected, losses: list[Loss]) -> "Pool":
        limits = plan.max_claim_values
        # Most claims are under every limit, and are added up once.
        large = [loss for loss in losses if loss.incurred > limits[0] or loss.accident_id is not None]
        small = limited_losses(plan, losses, limits[0]) - limited_losses(plan, large, limits[0])
        limited = {limit: small + limited_losses(plan, large, limit) if large else small for limit in limits}
        return cls(1, dict(expected.by_industry), dict.fromkeys(expected.unrated, 1), limited)

    def add(self, other: "Pool", sign: int = 1) -> None:
        self.members += sign * other.members
        _add(self.expected, other.expected, sign)
        _add(self.unrated, other.unrated, sign)
        _add(self.limited, other.limited, sign)

    def modification(self, plan: Plan) -> Modification:
        expected = Expected(self.expected, tuple(sorted(self.unrated)))
        return modification(plan, expected, lambda limit: self.limited.get(limit, 0))

    def dumps(self) -> str:
        """The same text for the same figures, however they were reached."""
        expected = [
            (industry, *amount.as_integer_ratio()) for industry, amount in sorted(self.expected.items()) if amount
        ]
        limited = [item for item in sorted(self.limited.items()) if item[1]]
        return to_json([self.members, expected, sorted(self.unrated.items()), limited]).decode()

    @classmethod
    def loads(cls, text: str) -> "Pool":
        members, expected, unrated, limited = from_json(text)
        return cls(members, {industry: Fraction(*ratio) for industry, *ratio in expected}, dict(unrated), dict(limited))


def _add(ours: dict[Any, Any], theirs: dict[Any, Any], sign: int) -> None:
    for key, amount in theirs.items():
        if total := ours.get(key, 0) + (amount if sign > 0 else -amount):
            ours[key] = total
        else:
            ours.pop(key, None)
