"""What is wrong with a plan as a whole, and what a valid one still cannot rate."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

from compledger.rules.plans.plan import Plan


def gaps_in(plan: Plan) -> Iterator[str]:
    """What a valid plan still cannot rate."""
    if unrated := [row.class_code for row in plan.classes if row.class_code not in plan.loss_rates]:
        yield f"{len(unrated)} classes have no expected loss rate or no industry group, such as {unrated[0]}"
    industries = sorted({industry for industry, _ in plan.loss_rates.values()})
    pairs = [(row.credibility_group, industry) for row in plan.credibility for industry in industries]
    if plan.is_split:
        points = {row.split_point for row in plan.split}
        if lacking := sorted({c for c in plan.loss_rates for point in points if (c, point) not in plan.d_ratio_of}):
            yield f"{len(lacking)} classes lack a D-ratio at some split point, such as {lacking[0]}"
    elif not plan.limited_loss_ratios:
        yield "There are no limited loss ratios, so only base rated employers get a modifier"
    elif missing := [pair for pair in pairs if pair not in plan.limited_loss_ratios]:
        group, industry = missing[0]
        yield f"{len(missing)} limited loss ratios are missing, such as credibility group {group}, industry {industry}"
    if not plan.break_even:
        yield "There are no break-even factors, so group members get no modifier"


def inconsistencies(plan: Plan) -> Iterator[str]:
    terms, credibility, ratios, break_even = (
        plan.parameters,
        plan.credibility,
        plan.limited_loss_ratio_rows,
        plan.break_even,
    )
    if not (plan.split if plan.is_split else credibility):
        yield f"{'split' if plan.is_split else 'credibility'}.csv has no rows"
    for row in plan.split if terms.formula == "ncci" else ():
        if row.weighting is None or row.ballast is None:
            yield f"split.csv, the row from {row.expected_losses_from}: NCCI's formula needs its weighting and ballast"
    for choice in plan.retro:
        if (choice.minimum_ratio or 0) > choice.maximum_ratio:
            yield f"retro.csv, minimum_ratio: {choice.minimum_ratio} is above its maximum_ratio"
    if (terms.drug_free_basic or 0) > (terms.drug_free_advanced or 1):
        yield "plan.csv, drug_free_advanced: it is the whole discount, so it cannot be below drug_free_basic"
    for lower, upper in pairwise(credibility):
        if upper.expected_losses_from <= lower.expected_losses_from:
            yield (
                f"credibility.csv, group {upper.credibility_group}, expected_losses_from: "
                f"must be above group {lower.credibility_group}'s {lower.expected_losses_from}"
            )
    for group in sorted({row.credibility_group for row in ratios} - {row.credibility_group for row in credibility}):
        yield f"limited_loss_ratios.csv, credibility_group: {group} is not in credibility.csv"
    for below, above in pairwise(break_even):
        if above.group_em - below.group_em != Decimal("0.01"):
            yield f"break_even.csv, group_em: the rows between {below.group_em} and {above.group_em} are missing"
