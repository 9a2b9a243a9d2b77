"""What a formula makes of some experience, before the cap, a program or a group's factor adjusts it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

from compledger.events.notices import Notice
from compledger.rules.experience.losses import Loss
from compledger.rules.money import Cents, cents, rounded
from compledger.rules.plans.plan import Plan


@dataclass(slots=True, kw_only=True)
class Modification:
    """A formula's result for one employer, or for a pooled group. Amounts are in cents.

    This class itself is of experience that earns no credibility: it is base rated, or it has `problems`. Each formula
    has a subclass for the rest. A figure is None where the formula has no use for it, or a table lacks it.
    """

    # The modifier before rounding.
    exact: Fraction | None = None
    expected: Fraction | None = None
    limited_expected: Fraction | None = None
    limited_loss_ratio: Decimal | None = None
    limited_losses: Fraction | Cents | None = None
    # In dollars, as the plan gives it.
    max_claim_value: Decimal | None = None
    problems: tuple[Notice, ...] = ()
    # Where the problems are about classes, the class of each in turn.
    lacking_classes: tuple[str, ...] = ()

    @classmethod
    def base_rated(cls, expected: Fraction) -> Self:
        """The modification of an employer that is too small to be experience rated."""
        return cls(exact=Fraction(1), expected=expected)

    @classmethod
    def of_unrated_classes(cls, plan: Plan, class_codes: tuple[str, ...]) -> Self:
        """The modification of payroll that the plan cannot put expected losses to."""
        problems = tuple(plan.why_unrated(class_code) for class_code in class_codes)
        return cls(problems=problems, lacking_classes=class_codes)

    @property
    def em(self) -> Decimal | None:
        """The modification rounded to hundredths, or None if the plan lacks a figure for it."""
        if self.exact is None:
            return None
        return rounded(self.exact, 2)

    @property
    def is_base_rated(self) -> bool:
        """Whether the employer is too small to be experience rated."""
        return self.exact is not None

    @property
    def credibility(self) -> Decimal | None:
        """The discount for having no claims."""
        if self.is_base_rated:
            return rounded(0, 3)
        return None

    @property
    def expected_share(self) -> Fraction:
        """How much of each dollar of expected losses the formula counts."""
        return Fraction()

    @property
    def claim_limit_by_size(self) -> Cents | None:
        """The most that one claim counts for, under a formula in which the employer's size sets it."""
        return None

    def limited(self, plan: Plan, losses: Sequence[Loss]) -> Fraction | Cents | None:
        """What some claims come to after the limits. They must hold the whole of any accident among them."""
        return None

    def counted(self, plan: Plan, losses: Sequence[Loss]) -> Fraction | Cents:
        """What some claims come to after the limits, and weighed as the formula weighs them."""
        return self.limited(plan, losses) or 0

    def claim_bends(self, plan: Plan) -> list[Cents]:
        """The values of one claim at which what it counts for changes pace. Between them that is a straight line."""
        return [] if self.max_claim_value is None else [cents(self.max_claim_value)]

    def without(self, counted: Fraction | Cents) -> Fraction:
        """The unrounded modifier if this much less were counted. There must be a modifier."""
        assert self.exact is not None
        return self.exact


def hundredths(em: Decimal | None) -> int | None:
    """A modifier as the views store it."""
    if em is None:
        return None
    return cents(em)
