"""What every formula compares: an employer's claims, and the losses that its payroll leads one to expect."""

from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction
from functools import reduce
from operator import add
from typing import NamedTuple

from compledger.rules.money import Cents
from compledger.rules.plans.plan import Plan


class Loss(NamedTuple):
    """A claim injured in the experience period, as valued for it."""

    policy_id: str
    claim_id: str
    accident_id: str | None
    injury_date: date
    claim_kind: str
    incurred: Cents


class Experience(NamedTuple):
    """The payroll by class, in cents, and the claims that one modifier rates."""

    payroll: Mapping[str, Fraction]
    losses: Sequence[Loss]

    @property
    def total_payroll(self) -> Fraction:
        """The payroll of every class together."""
        return sum(self.payroll.values(), Fraction())

    def plus(self, other: "Experience") -> "Experience":
        """The two experiences pooled."""
        payroll = self._payroll_with(other, sign=1)
        return Experience(payroll, [*self.losses, *other.losses])

    def less(self, member: "Experience") -> "Experience":
        """This pooled experience without one member's."""
        payroll = self._payroll_with(member, sign=-1)
        members_claims = {loss.claim_id for loss in member.losses}
        losses = [loss for loss in self.losses if loss.claim_id not in members_claims]
        return Experience(payroll, losses)

    def _payroll_with(self, other: "Experience", sign: int) -> dict[str, Fraction]:
        totals = dict(self.payroll)
        for class_code, amount in other.payroll.items():
            totals[class_code] = totals.get(class_code, 0) + sign * amount
        return {class_code: amount for class_code, amount in totals.items() if amount}


class ExpectedLosses(NamedTuple):
    """Expected losses in cents by industry group, the classes that the plan cannot rate, and the payroll itself."""

    by_industry: Mapping[int, Fraction]
    unrated_classes: tuple[str, ...]
    payroll: Mapping[str, Fraction]

    @property
    def total(self) -> Fraction:
        """The expected losses of every class together."""
        if not self.by_industry:
            return Fraction()
        # Most employers have one industry group, and then this adds nothing: each sum of Fractions is slow.
        return reduce(add, self.by_industry.values())


def expected_losses(plan: Plan, payroll: Mapping[str, Fraction]) -> ExpectedLosses:
    """Each class's payroll times its expected loss rate."""
    by_industry: dict[int, Fraction] = {}
    unrated_classes = []
    for class_code, amount in payroll.items():
        if class_code not in plan.loss_rates:
            unrated_classes.append(class_code)
            continue
        industry, loss_rate = plan.loss_rates[class_code]
        expected = amount * loss_rate
        if industry in by_industry:
            expected += by_industry[industry]
        by_industry[industry] = expected
    return ExpectedLosses(by_industry, tuple(sorted(unrated_classes)), payroll)
