"""A group's pooled experience as the sum of its members' shares, so that one claim moves one share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self, TypeVar

from pydantic_core import from_json, to_json

from compledger.rules.experience.formulas import formula_of
from compledger.rules.experience.formulas.protocol import Totals
from compledger.rules.experience.losses import ExpectedLosses, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.plans.plan import Plan

_Key = TypeVar("_Key", int, str)
_Amount = TypeVar("_Amount", int, Fraction)


@dataclass
class Pool:
    """The sums that rate a group. One member's share is a pool of one."""

    members: int = 0
    expected_by_industry: dict[int, Fraction] = field(default_factory=dict)
    # For each class that the plan cannot rate, how many members have it.
    unrated_classes: dict[str, int] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)

    @classmethod
    def share(cls, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Self:
        """What one member brings to its group."""
        return cls(
            members=1,
            expected_by_industry=dict(expected.by_industry),
            unrated_classes=dict.fromkeys(expected.unrated_classes, 1),
            totals=formula_of(plan).totals(plan, expected, losses),
        )

    def add(self, share: "Pool") -> None:
        """Puts a member's share into the pool."""
        self._move(share, sign=1)

    def remove(self, share: "Pool") -> None:
        """Takes out a share that was added before."""
        self._move(share, sign=-1)

    def _move(self, share: "Pool", sign: int) -> None:
        self.members += sign * share.members
        _add_into(self.expected_by_industry, share.expected_by_industry, sign)
        _add_into(self.unrated_classes, share.unrated_classes, sign)
        _add_into(self.totals.by_claim_limit, share.totals.by_claim_limit, sign)
        _add_into(self.totals.by_name, share.totals.by_name, sign)

    def modification(self, plan: Plan) -> Modification:
        """The group's modification: the same as from all of its members' payroll and claims."""
        unrated_classes = tuple(sorted(self.unrated_classes))
        expected = ExpectedLosses(self.expected_by_industry, unrated_classes, payroll={})
        return formula_of(plan).modification_of_totals(plan, expected, self.totals)

    def dumps(self) -> str:
        """The pool as a view stores it: the same text for the same figures, however they were reached."""
        by_claim_limit = [(limit, amount) for limit, amount in sorted(self.totals.by_claim_limit.items()) if amount]
        stored = [
            self.members,
            _as_ratios(self.expected_by_industry),
            sorted(self.unrated_classes.items()),
            by_claim_limit,
            _as_ratios(self.totals.by_name),
        ]
        return to_json(stored).decode()

    @classmethod
    def loads(cls, text: str) -> Self:
        """The pool that `dumps` wrote."""
        members, expected_by_industry, unrated_classes, by_claim_limit, by_name = from_json(text)
        totals = Totals(dict(by_claim_limit), _from_ratios(by_name))
        return cls(members, _from_ratios(expected_by_industry), dict(unrated_classes), totals)


def _as_ratios(amounts: dict[_Key, Fraction]) -> list[tuple[_Key, int, int]]:
    return [(key, amount.numerator, amount.denominator) for key, amount in sorted(amounts.items()) if amount]


def _from_ratios(ratios: list[list[Any]]) -> dict[Any, Fraction]:
    return {key: Fraction(numerator, denominator) for key, numerator, denominator in ratios}


def _add_into(sums: dict[_Key, _Amount], amounts: dict[_Key, _Amount], sign: int) -> None:
    """Adds or subtracts, and drops a sum that comes to zero, so that a member who has left leaves no trace."""
    for key, amount in amounts.items():
        change = amount if sign > 0 else -amount
        if total := change + sums.get(key, 0):
            sums[key] = total
        else:
            sums.pop(key, None)
