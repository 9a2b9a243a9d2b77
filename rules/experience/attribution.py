"""Why two modifiers differ: the first is turned into the second, one input at a time."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.rules.experience.formulas import formula_of, modification_of
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.money import Cents
from compledger.rules.plans.plan import Plan

Cause = Literal[
    "published",
    "payroll",
    "tables",
    "group",
    "claim_entered",
    "claim_left",
    "claim_changed",
    "cap",
    "one_claim",
    "rounding",
]


class Basis(NamedTuple):
    """What a modifier is made from, short of the cap."""

    plan: Plan
    payroll: Mapping[str, Fraction]
    losses: Sequence[Loss]
    # The experience of the other members of the policy's group, if it has one.
    fellows: Experience | None
    break_even_factor: Decimal | None

    @property
    def factor(self) -> Fraction:
        """The break-even factor, which is 1 outside a group."""
        return Fraction(self.break_even_factor or 1)

    def modification(self) -> Modification:
        """What the plan's formula makes of this experience."""
        experience = Experience(self.payroll, self.losses)
        if self.fellows:
            experience = experience.plus(self.fellows)
        return modification_of(self.plan, experience)

    def uncapped(self) -> Fraction | None:
        """The modifier before the cap, and before rounding."""
        exact = self.modification().exact
        if exact is None:
            return None
        return exact * self.factor


class Effect(NamedTuple):
    """What one change of input does to a modifier. `before` and `after` are the claim, if it is a claim that changed.

    More than one cause means that they could not be told apart: one plan cannot rate the other's payroll.
    """

    cause: Cause
    amount: Fraction
    other_causes: tuple[Cause, ...] = ()
    before: Loss | None = None
    after: Loss | None = None


def effects(old: Basis, new: Basis) -> Iterator[Effect]:
    """The effects that add up to the change in `uncapped`, which both bases must have.

    Claims come last, so that a new claim's effect is the points that the later worksheet gives it.
    """
    yield from _effects_before_claims(old, new)
    yield from _claim_effects(new, old.losses)


def _effects_before_claims(old: Basis, new: Basis) -> Iterator[Effect]:
    with_payroll = old._replace(payroll=new.payroll)
    stages: dict[Cause, Basis] = {
        "payroll": with_payroll,
        "tables": with_payroll._replace(plan=new.plan),
        "group": new._replace(losses=old.losses),
    }
    previous = old
    modifier = old.uncapped()
    if modifier is None:
        return
    unmeasured: list[Cause] = []
    for cause, basis in stages.items():
        if basis != previous:
            unmeasured.append(cause)
        previous = basis
        if not unmeasured:
            continue
        reached = basis.uncapped()
        if reached is not None:
            first_cause, *other_causes = unmeasured
            yield Effect(first_cause, reached - modifier, tuple(other_causes))
            modifier = reached
            unmeasured = []


def _claim_effects(new: Basis, old_losses: Sequence[Loss]) -> Iterator[Effect]:
    """Swaps each old claim for its new self in turn, on the new plan, payroll and group."""
    plan = new.plan
    modification = new.modification()
    so_far = {loss.claim_id: loss for loss in old_losses}
    final = {loss.claim_id: loss for loss in new.losses}
    # How much less is counted now than will be at the end.
    shortfall = modification.counted(plan, new.losses) - modification.counted(plan, old_losses)

    def counted_with(claim_id: str, accidents: set[str]) -> Fraction | Cents:
        """What one claim counts for so far, with the rest of the accidents that it leaves or joins."""
        together = []
        if accidents:
            together = [loss for loss in so_far.values() if loss.accident_id in accidents]
        if claim_id in so_far and so_far[claim_id] not in together:
            together.append(so_far[claim_id])
        return modification.counted(plan, together)

    for claim_id in sorted(so_far.keys() | final.keys()):
        before = so_far.get(claim_id)
        after = final.get(claim_id)
        if before and after and _count_alike(plan, before, after):
            continue
        accidents = {loss.accident_id for loss in (before, after) if loss and loss.accident_id is not None}
        counted_before = counted_with(claim_id, accidents)
        if after:
            so_far[claim_id] = after
        else:
            del so_far[claim_id]
        # A maximum modifier makes the formula bend, so each step starts from where the last one ended.
        start = modification.without(shortfall)
        shortfall -= counted_with(claim_id, accidents) - counted_before
        amount = (modification.without(shortfall) - start) * new.factor
        yield Effect(_claim_cause(before, after), amount, before=before, after=after)


def _count_alike(plan: Plan, before: Loss, after: Loss) -> bool:
    formula = formula_of(plan)
    return (
        before.incurred == after.incurred
        and before.accident_id == after.accident_id
        and formula.reduces(plan, before) == formula.reduces(plan, after)
    )


def _claim_cause(before: Loss | None, after: Loss | None) -> Cause:
    if before is None:
        return "claim_entered"
    if after is None:
        return "claim_left"
    return "claim_changed"
