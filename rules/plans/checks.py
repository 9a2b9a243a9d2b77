"""What is wrong with a plan as a whole, and what a valid one still cannot rate."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.experience.formulas import formula_of
from compledger.rules.plans.plan import Plan

_EM_STEP = Decimal("0.01")


def gaps_in(plan: Plan) -> Iterator[Notice]:
    """What a valid plan still cannot rate."""
    unrated = [row.class_code for row in plan.classes if row.class_code not in plan.loss_rates]
    if unrated:
        text = f"{len(unrated)} classes have no expected loss rate or no industry group, such as {min(unrated)}"
        yield Notice(Code.PLAN_LACKS_CLASS_FIGURE, text)
    yield from formula_of(plan).plan_gaps(plan)
    if not plan.break_even:
        yield Notice(Code.PLAN_LACKS_FIGURE, "There are no break-even factors, so group members get no modifier")


def inconsistencies(plan: Plan) -> Iterator[str]:
    """The faults of a plan whose rows are each valid alone."""
    yield from formula_of(plan).plan_faults(plan)
    yield from _program_faults(plan)
    yield from _credibility_faults(plan)
    for below, above in pairwise(plan.break_even):
        if above.group_em - below.group_em != _EM_STEP:
            yield f"break_even.csv, group_em: the rows between {below.group_em} and {above.group_em} are missing"


def _program_faults(plan: Plan) -> Iterator[str]:
    for row in plan.retro:
        if row.minimum_ratio and row.minimum_ratio > row.maximum_ratio:
            yield f"retro.csv, minimum_ratio: {row.minimum_ratio} is above its maximum_ratio"
    basic = plan.parameters.drug_free_basic
    advanced = plan.parameters.drug_free_advanced
    if basic and advanced and basic > advanced:
        yield "plan.csv, drug_free_advanced: it is the whole discount, so it cannot be below drug_free_basic"


def _credibility_faults(plan: Plan) -> Iterator[str]:
    for lower, upper in pairwise(plan.credibility):
        if upper.expected_losses_from <= lower.expected_losses_from:
            yield (
                f"credibility.csv, group {upper.credibility_group}, expected_losses_from: "
                f"must be above group {lower.credibility_group}'s {lower.expected_losses_from}"
            )
    known_groups = {row.credibility_group for row in plan.credibility}
    groups_with_ratios = {row.credibility_group for row in plan.limited_loss_ratio_rows}
    for group in sorted(groups_with_ratios - known_groups):
        yield f"limited_loss_ratios.csv, credibility_group: {group} is not in credibility.csv"
