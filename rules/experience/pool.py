"""A group's pooled experience as the sum of its members' shares, so that one claim moves one share."""

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pydantic_core import from_json, to_json

from compledger.rules.experience import split_plans
from compledger.rules.experience.modification import (
    Expected,
    Loss,
    Modification,
    limited_losses,
    modification,
    split_modification,
)
from compledger.rules.experience.split_plans import Parts
from compledger.rules.money import Cents, cents
from compledger.rules.plans.plan import Plan


@dataclass
class Pool:
    members: int = 0
    expected: dict[int, Fraction] = field(default_factory=dict)
    unrated: dict[str, int] = field(default_factory=dict)
    # The group's maximum claim value is not known until all shares are added, so a share holds each candidate.
    limited: dict[Cents, Cents] = field(default_factory=dict)
    # Likewise for a split plan: each class's payroll, and primary and excess losses at each split point.
    split: dict[str, Fraction] = field(default_factory=dict)

    @classmethod
    def share(cls, plan: Plan, expected: Expected, losses: list[Loss]) -> "Pool":
        share = cls(1, dict(expected.by_industry), dict.fromkeys(expected.unrated, 1))
        if plan.is_split:
            share.split = {f"class {code}": amount for code, amount in expected.payroll.items()}
            for point in {row.split_point for row in plan.split}:
                share.split |= zip(_names(point), split_plans.actual_parts(plan, losses, point), strict=True)
            return share
        limits = plan.max_claim_values
        # Most claims are under every limit, and are added up once.
        large = [loss for loss in losses if loss.incurred > limits[0] or loss.accident_id is not None]
        small = limited_losses(plan, losses, limits[0]) - limited_losses(plan, large, limits[0])
        share.limited = {limit: small + limited_losses(plan, large, limit) if large else small for limit in limits}
        return share

    def add(self, other: "Pool", sign: int = 1) -> None:
        self.members += sign * other.members
        _add(self.expected, other.expected, sign)
        _add(self.unrated, other.unrated, sign)
        _add(self.limited, other.limited, sign)
        _add(self.split, other.split, sign)

    def modification(self, plan: Plan) -> Modification:
        payroll = {key[6:]: amount for key, amount in self.split.items() if key.startswith("class ")}
        expected = Expected(self.expected, tuple(sorted(self.unrated)), payroll)
        if plan.is_split:
            return split_modification(
                plan, expected, lambda point: Parts._make(self.split.get(name, Fraction()) for name in _names(point))
            )
        return modification(plan, expected, lambda limit: self.limited.get(limit, 0))

    def dumps(self) -> str:
        """The same text for the same figures, however they were reached."""
        limited = [item for item in sorted(self.limited.items()) if item[1]]
        parts = [self.members, _ratios(self.expected), sorted(self.unrated.items()), limited, _ratios(self.split)]
        return to_json(parts).decode()

    @classmethod
    def loads(cls, text: str) -> "Pool":
        members, expected, unrated, limited, split = from_json(text)
        return cls(members, _fractions(expected), dict(unrated), dict(limited), _fractions(split))


def _names(split_point: Decimal) -> list[str]:
    return [f"{part} {cents(split_point)}" for part in Parts._fields]


def _ratios(amounts: dict[Any, Fraction]) -> list[tuple[Any, ...]]:
    return [(key, *amount.as_integer_ratio()) for key, amount in sorted(amounts.items()) if amount]


def _fractions(ratios: list[list[Any]]) -> dict[Any, Fraction]:
    return {key: Fraction(*ratio) for key, *ratio in ratios}


def _add(ours: dict[Any, Any], theirs: dict[Any, Any], sign: int) -> None:
    for key, amount in theirs.items():
        if total := ours.get(key, 0) + (amount if sign > 0 else -amount):
            ours[key] = total
        else:
            ours.pop(key, None)
