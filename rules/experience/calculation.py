"""The one place where an EM is put together: the formula, then the group or the adjustments, then the status.

The worksheet, the stored modifiers, the history and the path all come through `calculate`. The stored modifiers keep a
group's EM once for all its members, so they also call its last two steps apart: `member_rating` and `status_with`.
"""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.payroll import Stretch
from compledger.rules.experience import adjustments
from compledger.rules.experience.adjustments import Rating
from compledger.rules.experience.formulas import formula_of
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.losses import ExpectedLosses, Experience, Loss, expected_losses
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.period import Status
from compledger.rules.experience.pool import Pool
from compledger.rules.money import rounded
from compledger.rules.plans.plan import Plan


class Group(NamedTuple):
    """An experience group's members of one employer type, pooled. Only `modification` bears on their EM."""

    group_id: str
    # The group's id as an answer gives it to this reader.
    shown_id: str
    modification: Modification
    warnings: Sequence[Notice] = ()
    # The classes that a confined reader's own members have reported. None for any other reader.
    seen_classes: frozenset[str] | None = None
    # A worksheet, a forecast or a what-if needs these three too.
    member_count: int = 0
    reported: Sequence[Stretch] = ()
    experience: Experience = Experience({}, ())

    def problems_of(self, pooled: Modification) -> list[Notice]:
        """The problems of a pooled modification, naming no class that only an unseen member has."""
        if self.seen_classes is None or not pooled.lacking_classes:
            return list(pooled.problems)
        by_class = zip(pooled.lacking_classes, pooled.problems, strict=True)
        problems = [problem for class_code, problem in by_class if class_code in self.seen_classes]
        if len(problems) < len(pooled.problems):
            text = "The plan lacks a figure for a class of another member"
            problems.append(Notice(Code.PLAN_LACKS_CLASS_FIGURE, text))
        return problems


class EmCalculation(NamedTuple):
    """One policy's EM for one year, with all that went into it."""

    inputs: RatingInputs
    # Of its own payroll. None if there is no plan.
    expected: ExpectedLosses | None
    # What the formula makes of its own experience, whether or not it is in a group.
    own: Modification
    group: Group | None
    rating: Rating

    @property
    def em(self) -> Decimal | None:
        """The EM that applies to the policy's premium."""
        return self.rating.em

    @property
    def problems(self) -> list[Notice]:
        """Why a figure is missing."""
        problems = list(self.own.problems)
        if self.group:
            for problem in self.group.problems_of(self.group.modification):
                problems.append(problem.reworded(f"Group {self.group.shown_id}: {problem}"))
        problems += self.rating.problems
        return problems

    @property
    def own_status(self) -> Status:
        """The status of the policy's own modification, whatever its group or its adjustments lack."""
        return self.inputs.period.status(is_complete=self.own.exact is not None)

    @property
    def status(self) -> Status:
        """Whether the EM is projected, final or incomplete."""
        return status_with(self.own_status, has_em=self.em is not None)

    @property
    def applied(self) -> Modification:
        """The modification that the EM comes from: the group's, or else the policy's own."""
        return self.group.modification if self.group else self.own

    @property
    def applied_losses(self) -> Sequence[Loss]:
        """The claims that the EM comes from: the group's, or else the policy's own."""
        return self.group.experience.losses if self.group else self.inputs.losses

    @property
    def fellows(self) -> Experience | None:
        """The experience of the other members of the policy's group."""
        if self.group is None:
            return None
        return self.group.experience.less(self.inputs.experience)

    def share(self) -> Pool:
        """What the policy brings to a group's pool. There must be a plan."""
        assert self.inputs.plan is not None
        assert self.expected is not None
        return Pool.share(self.inputs.plan, self.expected, self.inputs.losses)

    def in_group(self, group: Group | None) -> "EmCalculation":
        """The same policy in another group or in none, without rating its own experience again."""
        return self._replace(group=group, rating=_rating(self.inputs, self.own, group))

    def em_if(self, exact: Fraction) -> Decimal | None:
        """The EM that would apply if the `applied` modification came to `exact`."""
        assert self.inputs.plan is not None
        if self.group:
            return member_rating(self.inputs.plan, Modification(exact=exact)).em
        return rounded(self.unrounded(exact), 2)

    def unrounded(self, exact: Fraction) -> Fraction:
        """A modifier with this policy's adjustments, and not rounded."""
        assert self.inputs.plan is not None
        return adjustments.unrounded(exact, self.inputs.plan, self.inputs.cap_terms, self.rating)


def calculate(inputs: RatingInputs, group: Group | None) -> EmCalculation:
    """A policy's EM. `group` is the pool of its experience group: without one it is rated alone."""
    plan = inputs.plan
    if plan is None:
        expected = None
        own = _without_plan(inputs)
    else:
        expected = expected_losses(plan, inputs.period.payroll(inputs.payroll))
        own = formula_of(plan).modification(plan, expected, inputs.losses)
    return EmCalculation(inputs, expected, own, group, _rating(inputs, own, group))


def member_rating(plan: Plan, pooled: Modification) -> Rating:
    """The rating of every member of a group, from what the formula made of their pool."""
    return adjustments.break_even(plan, pooled.em)


def status_with(own_status: Status, *, has_em: bool) -> Status:
    """An EM's status: that of the policy's own modification, unless the EM that applies is missing."""
    return own_status if has_em else "incomplete"


def _rating(inputs: RatingInputs, own: Modification, group: Group | None) -> Rating:
    if inputs.plan is None:
        return Rating(None)
    if group:
        return member_rating(inputs.plan, group.modification)
    return adjustments.individual_rating(inputs.plan, own, inputs.losses, inputs.cap_terms, inputs.one_claim)


def _without_plan(inputs: RatingInputs) -> Modification:
    employers = f"{inputs.policy.employer_type} employers"
    text = f"There is no plan for {employers} for {inputs.policy_year} or any earlier year"
    return Modification(problems=(Notice(Code.PLAN_MISSING, text),))
