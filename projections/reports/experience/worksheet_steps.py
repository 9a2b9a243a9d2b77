"""The steps of a modifier's worksheet: the formula's own, then the group's, then the adjustment."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from compledger.projections.reads.confinement import WHOLE_BOOK, Confinement
from compledger.rules.experience.calculation import EmCalculation, Group
from compledger.rules.experience.formulas import formula_of
from compledger.rules.experience.formulas.protocol import Wording
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.steps import Step, percent


def steps(calculation: EmCalculation, reader: Confinement) -> Iterator[Step]:
    """A worksheet's lines, from expected losses to the EM that applies."""
    inputs = calculation.inputs
    plan = inputs.plan
    if plan is None:
        return
    payroll_source = "each class's payroll x its rate / 100"
    for predecessor in inputs.predecessors:
        payroll_source += f", with that of {predecessor.policy_id}, succeeded on {predecessor.effective_on}"
    wording = Wording(payroll_source, "Individual EM", partial(_accident_name, inputs, WHOLE_BOOK))
    yield from formula_of(plan).steps(plan, calculation.own, inputs.losses, wording)
    if calculation.group:
        yield from _group_steps(plan, inputs, calculation.group, reader)
    if calculation.em is not None:
        yield _em_step(plan, calculation)


def _accident_name(inputs: RatingInputs, reader: Confinement, policy_id: str, accident_id: str) -> str | None:
    """An accident as a worksheet names it. An employer may read its own, so it names no other member."""
    if not reader.sees(policy_id):
        return None
    own_policies = {inputs.policy.policy_id, *(predecessor.policy_id for predecessor in inputs.predecessors)}
    if policy_id in own_policies:
        return f"accident {accident_id} of {policy_id}"
    return "an accident of another member"


def _group_steps(plan: Plan, inputs: RatingInputs, group: Group, reader: Confinement) -> Iterator[Step]:
    if not reader.sees_pool(group.group_id):
        yield Step("Group EM", "that of another sponsor's group, whose working is not shown", group.modification.em, "")
        return
    payroll = dollars(group.experience.total_payroll)
    payroll_source = f"{group.member_count:,} members of {group.group_id}, with payroll of {payroll:,}"
    wording = Wording(payroll_source, "EM", partial(_accident_name, inputs, reader))
    for step in formula_of(plan).steps(plan, group.modification, group.experience.losses, wording):
        yield replace(step, step=f"Group {_in_mid_sentence(step.step)}")


def _in_mid_sentence(name: str) -> str:
    """A name with a small first letter, unless it is an abbreviation."""
    if name.isupper():
        return name
    return name[:1].lower() + name[1:]


def _em_step(plan: Plan, calculation: EmCalculation) -> Step:
    rating = calculation.rating
    if calculation.group:
        working = f"{calculation.group.modification.em} x the break-even factor {rating.break_even_factor}"
        return Step("EM", working, rating.em, plan.cite("break_even"))
    working = _cap_working(plan, calculation)
    if membership := calculation.inputs.membership:
        working += f". Retro group {membership.shown_id} does not change it"
    one_claim = calculation.inputs.one_claim
    if one_claim and rating.is_by_one_claim:
        discount = percent(plan.required("one_claim_discount"))
        program = f"the One Claim Program, for claim {one_claim.claim_id}"
        return Step(
            "EM", f"{program}: the lower of {discount} off base rates and {working}", rating.em, "4123-17-71(E)"
        )
    return Step("EM", working, rating.em, plan.cite("cap_multiple"))


def _cap_working(plan: Plan, calculation: EmCalculation) -> str:
    """How the cap was found, or why there is none."""
    terms = calculation.inputs.cap_terms
    multiple = plan.parameters.cap_multiple
    last_year = calculation.inputs.policy_year - 1
    if calculation.rating.cap is not None:
        published = f"published to {terms.baseline_of}" if terms.baseline_of else "published"
        cap = f"{multiple} x {terms.baseline} ({published} for {last_year}) = {calculation.rating.cap}"
        return f"the lower of {calculation.own.em} and the cap, {cap}"
    if multiple is None:
        return "the individual EM; this plan has no cap"
    if terms.objections:
        return f"the individual EM; no cap, as {'; '.join(terms.objections)}"
    if terms.baseline is None:
        return f"the individual EM; no cap, as none was published for {last_year}"
    return f"the individual EM; the cap applies only from {plan.parameters.cap_threshold}"
