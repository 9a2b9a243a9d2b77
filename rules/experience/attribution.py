"""Why two modifiers differ: the first is turned into the second one input at a time."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Experience, Loss, Modification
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
    """What a modifier is made from, short of the cap. `fellows` are the other members of its group, if it has one."""

    plan: Plan
    payroll: Mapping[str, Fraction]
    losses: Sequence[Loss]
    fellows: Experience | None
    break_even_factor: Decimal | None

    def modification(self) -> Modification:
        own = Experience(self.payroll, self.losses)
        return rule.experience(self.plan, *(own.plus(self.fellows) if self.fellows else own))

    def uncapped(self) -> Fraction | None:
        exact = self.modification().exact
        return None if exact is None else exact * Fraction(self.break_even_factor or 1)


class Effect(NamedTuple):
    """More than one cause means that they could not be told apart: one plan cannot rate the other's payroll."""

    causes: tuple[Cause, ...]
    amount: Fraction
    before: Loss | None = None
    after: Loss | None = None


def effects(old: Basis, new: Basis) -> Iterator[Effect]:
    """They add up to the change in `uncapped`, which both must have.

    Claims come last, so that a new claim's effect is the points that the later worksheet gives it.
    """
    with_payroll = old._replace(payroll=new.payroll)
    with_tables = with_payroll._replace(plan=new.plan)
    steps: dict[Cause, Basis] = {
        "payroll": with_payroll,
        "tables": with_tables,
        "group": new._replace(losses=old.losses),
    }
    previous, value = old, old.uncapped()
    pending: list[Cause] = []
    for cause, basis in steps.items():
        if basis != previous:
            pending.append(cause)
        previous = basis
        if pending and value is not None and (reached := basis.uncapped()) is not None:
            yield Effect(tuple(pending), reached - value)
            value, pending = reached, []
    yield from _claim_effects(new, old.losses)


def _as_counted(plan: Plan, loss: Loss) -> tuple[object, ...]:
    reduced = plan.is_split and plan.parameters.medical_only_share is not None and loss.kind == "medical_only"
    return loss.incurred, loss.accident_id, reduced


def _claim_effects(new: Basis, old_losses: Sequence[Loss]) -> Iterator[Effect]:
    rated, factor = new.modification(), Fraction(new.break_even_factor or 1)
    standing, final = ({loss.claim_id: loss for loss in losses} for losses in (old_losses, new.losses))

    short = rated.counted(new.plan, new.losses) - rated.counted(new.plan, old_losses)

    def counted(claim_id: str, accidents: set[str]) -> Fraction | int:
        together = [loss for loss in standing.values() if loss.accident_id in accidents] if accidents else []
        if (own := standing.get(claim_id)) and own not in together:
            together.append(own)
        return rated.counted(new.plan, together)

    for claim_id in sorted(standing.keys() | final.keys()):
        before, after = standing.get(claim_id), final.get(claim_id)
        if before and after and _as_counted(new.plan, before) == _as_counted(new.plan, after):
            continue
        accidents = {loss.accident_id for loss in (before, after) if loss and loss.accident_id is not None}
        was = counted(claim_id, accidents)
        if after:
            standing[claim_id] = after
        else:
            del standing[claim_id]
        # A maximum modifier makes the formula bend, so each step starts from where the last one ended.
        reached = short - (counted(claim_id, accidents) - was)
        amount, short = (rated.without(reached) - rated.without(short)) * factor, reached
        cause: Cause = "claim_changed" if before and after else "claim_entered" if after else "claim_left"
        yield Effect((cause,), amount, before, after)
